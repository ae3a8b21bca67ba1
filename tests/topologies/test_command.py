import io
import json

import pytest

from topologies import load
from topologies.__main__ import main


def test_info(capsys):
    assert main(["info", "topo207", "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert (facts["nodes"], facts["links"], facts["components"]) == (207, 296, 1)
    assert main(["info", "topo207", "--sample", "20"]) == 0
    assert "nodes              20\n" in capsys.readouterr().out


def test_a_name_that_the_locale_cannot_spell(tmp_path, monkeypatch):
    (tmp_path / "Köln").write_text("1 2\n")
    with (tmp_path / "out").open("wb") as out, io.TextIOWrapper(out, "ascii") as stdout:
        monkeypatch.setattr("sys.stdout", stdout)
        assert main(["info", str(tmp_path / "Köln")]) == 0
    assert "K\\xf6ln" in (tmp_path / "out").read_text()


def test_export_never_overwrites_its_input(tmp_path):
    out = str(tmp_path / "out.json")
    assert main(["export", "internet:30", out, "--seed", "4"]) == 0
    assert main(["export", out, out, "--sample", "5"]) == 2
    assert load(out) == load("internet:30", seed=4)


def test_steiner(capsys):
    assert main(["steiner", "tiny", "--terminals", "as2,h7", "--weight", "delay_ms", "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == {
        "cost": 9,
        "lower_bound": 9,
        "exact": True,
        "links": [["as1", "as2"], ["as1", "as6"], ["as6", "as7"]],
    }


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("", "required"),
        ("info nowhere", "'nowhere'"),
        ("info tiny --sample many", "'many'"),
        ("export tiny /no/such/folder/out.json", "cannot write"),
        ("steiner tiny", "--terminals"),
        ("steiner tiny --terminals as1,as99", "no as99"),
        ("steiner tiny --terminals as1,as2 --time-limit nan", "--time-limit"),
    ],
)
def test_bad_input_is_one_line_and_status_2(capsys, command, cause):
    assert main(command.split()) == 2
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert cause in err
