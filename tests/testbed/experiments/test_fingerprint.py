"""Whatever resumes does so only with the same inputs and code. `earlier/` is release f9d9362's."""

import csv
import json
import shutil
from pathlib import Path

import pytest

from testbed import BadInput
from testbed.experiments.resilience import sweep
from testbed.sweeps.execution import own_code
from testbed.sweeps.functions import Sweep

EARLIER = Path(__file__).parent / "earlier"
CASES = [{"number": 1}, {"number": 2}]
RESILIENCE = "experiment resilience --engine simulate --kind link-down --jobs 1 --out a"
SWEEP = "[sweep]\nseeds = 1\n[options]\nengine = simulate\ntopology = {}\n[vary]\nprotocol = {}"


@pytest.fixture(autouse=True)
def no_plots(monkeypatch):
    monkeypatch.setattr(sweep, "plot", lambda *_: None)
    monkeypatch.setattr("testbed.sweeps.summary.report._plot", lambda *_: "")


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    """Stands for the testbed's own code, so that a test may edit it."""
    (root := tmp_path / "checkout/controllers").mkdir(parents=True)
    (root / "pim.py").write_text("old")
    monkeypatch.setattr(own_code, "_ROOT", root.parent)
    return root


def figure(case, folder):
    return {"figure": 7}


def never(case, folder):
    raise AssertionError("a run was made")


def append(path, text):
    path.write_text(path.read_text() + text)


def rows(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8-sig").splitlines()))


@pytest.mark.parametrize(
    ("edited", "named"),
    [
        ("ring.txt", "ring.txt"),
        ("mine.py", "mine.py"),
        ("own_base.py", "the module own_base.py (for mine.py)"),
    ],
)
def test_resilience_refuses_an_edited_input(command, own_files, edited, named):
    line = f"{RESILIENCE} ring.txt --protocol mine.py --receivers 1"
    assert command(line)[0] == 0
    figures = rows(own_files / "a/failures.csv")
    append(own_files / edited, "\n2 4\n" if edited == "ring.txt" else "\nOTHER = 1\n")
    status, printed = command(line)
    assert status == 2
    assert f"differs in {named}; to measure again, choose another --out" in printed
    status, printed = command(f"{line} --as-is")
    assert (status, rows(own_files / "a/failures.csv")) == (0, figures)
    assert f"before a change to {named}" in (own_files / "a/table.md").read_text()
    status, printed = command(f"{line} --as-is --protocol pim")
    assert (status, "1 of 2 runs failed" in printed) == (1, True)
    assert rows(own_files / "a/runs.csv")[1]["problem"] == "it was never made"


def test_a_protocol_may_be_added_and_is_remembered_while_left_out(command, own_files):
    line = f"{RESILIENCE} ring.txt --receivers 1 --protocol"
    assert [command(f"{line} {name}")[0] for name in ("mine.py", "pim")] == [0, 0]
    append(own_files / "mine.py", "\nOTHER = 1\n")
    assert [command(f"{line} {name}")[0] for name in ("mine.py", "pim")] == [2, 0]


@pytest.mark.slow
def test_a_sweep_knows_its_paths_in_any_spelling_and_its_modules(command, own_files):
    (own_files / "s.ini").write_text(SWEEP.format("ring.txt", "mine.py"))
    assert command("sweep s.ini --jobs 1")[0] == 0
    (own_files / "link.txt").symlink_to("ring.txt")
    (own_files / "s.ini").write_text(SWEEP.format("./link.txt", own_files / "mine.py"))
    status, printed = command(f"sweep {own_files}/s.ini --jobs 1")
    assert (status, "1 of 1 runs are kept" in printed) == (0, True)
    append(own_files / "own_base.py", " / 2")
    status, printed = command("sweep s.ini --jobs 1")
    assert (status, "differs in the module own_base.py" in printed) == (2, True)


def test_an_experiment_knows_its_map_in_any_spelling(own_files, monkeypatch):
    monkeypatch.chdir(own_files)
    made = Sweep(Path("out"), {"topology": "ring.txt"}).run(CASES, figure)
    for path in "./ring.txt", f"{own_files}/ring.txt", f"../{own_files.name}/ring.txt":
        assert Sweep(Path("out"), {"topology": path}).run(CASES, never) == made
    with pytest.raises(BadInput, match=r"topology \(.*ring.txt then, tiny now\)"):
        Sweep(Path("out"), {"topology": "tiny"})


def test_two_maps_with_one_short_name_are_told_apart(command, tmp_path):
    line = "experiment fault-campaign --protocol pim --faults 0 --receivers 1 --jobs 1 --out a"
    for folder, links in ("one", "1 2\n"), ("other", "3 4\n"):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "map.txt").write_text(links)
    assert command(f"{line} one/map.txt")[0] == 0
    status, printed = command(f"{line} other/map.txt")
    assert (status, "differs in other/map.txt" in printed) == (2, True)


def test_a_change_to_the_testbed_is_refused_and_named(tmp_path, checkout):
    made = Sweep(tmp_path / "out", {}).run(CASES, figure)
    (checkout / "pim.py").write_text("mended")
    with pytest.raises(BadInput, match=r"the testbed's code \(controllers/pim.py\)"):
        Sweep(tmp_path / "out", {})
    assert Sweep(tmp_path / "out", {}, as_is=True).run(CASES, never) == made
    with pytest.raises(BadInput, match="never mixed"):
        Sweep(tmp_path / "out", {}, as_is=True).run([*CASES, {"number": 3}], never)
    (checkout / "pim.py").write_text("old")
    assert Sweep(tmp_path / "out", {}).run(CASES, never) == made


@pytest.mark.parametrize("edited", ["ring.txt", "checkout/controllers/pim.py"])
def test_a_run_that_meets_an_edit_is_not_kept(own_files, checkout, edited):
    def editing(case, folder):
        append(own_files / edited, "\n" * (case["number"] == 2))
        return figure(case, folder)

    with pytest.raises(BadInput, match=Path(edited).name):
        Sweep(own_files / "out", {"topology": f"{own_files}/ring.txt"}).run(CASES, editing)
    assert [path.name for path in own_files.glob("out/runs/*.json")] == ["1.json"]


def test_a_folder_with_no_finished_run_takes_any_sweep(tmp_path):
    Sweep(tmp_path, {"rate": 1})
    assert len(Sweep(tmp_path, {"rate": 2}).run(CASES, figure)) == 2


@pytest.mark.parametrize("record", [None, "", "[]", '{"fingerprint": {"code": 3}}'])
def test_runs_of_unknown_origin_are_refused(tmp_path, record):
    Sweep(tmp_path, {}).run(CASES, figure)
    (tmp_path / "sweep.json").unlink()
    if record is not None:
        (tmp_path / "sweep.json").write_text(record)
    with pytest.raises(BadInput, match="missing or damaged"):
        Sweep(tmp_path, {})


def test_an_earlier_releases_sweep_opens_and_takes_no_new_run(command, tmp_path):
    shutil.copytree(EARLIER, tmp_path, dirs_exist_ok=True)
    status, printed = command("sweep small.ini --out sweep")
    assert (status, "measured by an earlier release" in printed) == (0, True)
    assert "measured by an earlier release" in (tmp_path / "sweep/report.html").read_text()
    means = {(r["case"], r["figure"]): r["mean"] for r in rows(tmp_path / "sweep/means.csv")}
    for row in rows(EARLIER / "sweep/means.csv"):
        assert means[row["case"], row["figure"]] == row["mean"]
    (tmp_path / "sweep/runs/1-pim-seed2.json").unlink()
    status, printed = command("sweep small.ini --out sweep")
    assert (status, "lacks 1 of the runs" in printed) == (2, True)
    assert "(1 of 2 runs)" in command("sweep small.ini --out sweep --as-is")[1]
    assert "fingerprint" not in json.loads((tmp_path / "sweep/sweep.json").read_text())


def test_an_earlier_releases_experiment_opens_and_takes_no_new_run(command, tmp_path):
    shutil.copytree(EARLIER / "resilience", tmp_path / "a")
    line = f"{RESILIENCE} tiny --source as2 --receivers as7 --protocol pim"
    status, printed = command(line)
    assert (status, "measured by an earlier release" in printed) == (0, True)
    assert rows(tmp_path / "a/failures.csv") == rows(EARLIER / "resilience/failures.csv")
    status, printed = command(f"{line} --protocol gcmr")
    assert (status, "never mixed" in printed) == (2, True)


def test_an_earlier_releases_campaign_opens_without_the_runs_that_it_lacks(command, tmp_path):
    shutil.copytree(EARLIER / "campaign", tmp_path / "a")
    line = "experiment fault-campaign tiny --protocol lcast --receivers 1 --faults 2 --out a"
    status, printed = command(line)
    assert (status, "note: the folder lacks 2 of the runs" in printed) == (0, True)
    assert rows(tmp_path / "a/runs.csv") == rows(EARLIER / "campaign/runs.csv")
    assert "measured by an earlier release" in (tmp_path / "a/table.md").read_text()
    assert "differs in rate" in command(f"{line} --rate 1M")[1]
