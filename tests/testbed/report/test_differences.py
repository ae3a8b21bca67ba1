"""What a comparison says of how its runs differ."""

import csv
from dataclasses import replace

import pytest

from testbed.cli.report import main as report
from testbed.report import differences
from testbed.report.record import Record
from tests.testbed.report.conftest import simulation

ENDS = {"protocol": "pim", "source": 2, "receivers": [3, 7]}


@pytest.fixture
def failed(simulated):
    def run(*link, **options):
        with simulated(**ENDS | options) as t:
            if link:
                t.link(*link)
        return Record.read(t.folder)

    return run


def test_different_failures_are_warned_of_and_the_same_are_not(failed):
    down = failed(1, 6, "down")
    assert differences.warnings([down, failed(6, 1, "down")]) == []
    (warning,) = differences.warnings([down, failed(1, 6, "drop")])
    assert "0: link as1 as6 down; 2: link as1 as6 drop" in warning
    assert "a drop only when a timer runs out" in warning
    for other, words in (failed(2, 3, "down"), "link as2 as3 down"), (failed(), ": none"):
        (warning,) = differences.warnings([down, other])
        assert words in warning and "timer" not in warning


def test_other_conditions_are_warned_of(failed):
    first = failed()
    (warning,) = differences.warnings([first, failed(receivers=[4], rate="1M")])
    assert "different receivers and stream rates" in warning
    rewired = replace(first, topology=first.topology.without(links=[(4, 5)]))
    assert "different networks" in differences.warnings([first, rewired])[0]
    assert list(differences.settings([first, rewired])) == ["topology.size"]
    settings = first.results["settings"] | {"engine": "emulate", "slow": 4}
    slowed = replace(first, name="slow", results=first.results | {"settings": settings})
    assert (
        "0: simulated; slow: emulated, slowed 4 times" in differences.warnings([first, slowed])[0]
    )


def test_folders_of_one_name_are_told_apart(tmp_path, capsys):
    folders = [tmp_path / path for path in ("a/x/run", "b/x/run", "c/run", "other")]
    for folder in folders:
        with simulation(folder, **ENDS) as t:
            t.link(1, 6, "drop" if folder == folders[0] else "down")
    assert report([*map(str, folders), str(folders[-1]), "--csv", "--out", str(tmp_path)]) == 0
    names = ["a/x/run", "b/x/run", "c/run", "other (1)", "other (2)"]
    with (tmp_path / "comparison.csv").open() as table:
        assert [row["run"] for row in csv.DictReader(table)] == names
    assert "a/x/run: link as1 as6 drop; b/x/run: link as1 as6 down" in capsys.readouterr().err
    assert all(f"<th>{name}<" in (tmp_path / "comparison.html").read_text() for name in names)
