"""Whatever resumes does so only with the same inputs and code. `earlier/` is release f9d9362's."""

import csv
import json
import shutil
from pathlib import Path

import pytest

from testbed.experiments.resilience import sweep
from testbed.sweeps.execution import job, own_code
from testbed.sweeps.execution.workers import Workers
from testbed.sweeps.functions import Sweep

EARLIER = Path(__file__).parent / "earlier"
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


@pytest.fixture
def own_sweep(command, own_files, monkeypatch):
    """Runs a sweep whose second run may append to a file. Its jobs see the `checkout` too."""
    monkeypatch.setattr(Workers, "run", lambda _, jobs, **__: ((n, j()) for n, j in jobs.items()))
    monkeypatch.setattr("testbed.sweeps.execution.running.check", lambda *_: None)

    def perform_in(scratch, order, held):
        if "--seed=2" in order.run and run.edited:
            append(own_files / run.edited, "\n")
        run.made += 1
        return job.Result("here", None, folder={"measured.json": b'{"figures": {"figure": 7}}'})

    def run(options="topology = ring.txt", seeds="1-2", more=""):
        text = f"[sweep]\nseeds = {seeds}\ncode = own.py\n[options]\nengine = simulate\n{options}"
        (own_files / "s.ini").write_text(text)
        return command(f"sweep s.ini --out out {more}")

    (own_files / "own.py").write_text("import own_base\ndef measure(run): return {'figure': 7}")
    monkeypatch.setattr(job, "_perform_in", perform_in)
    run.made, run.edited = 0, None
    return run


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


def test_an_experiment_knows_its_map_in_any_spelling(own_sweep, own_files):
    for path in "ring.txt", "./ring.txt", f"{own_files}/ring.txt", f"../{own_files.name}/ring.txt":
        assert (own_sweep(f"topology = {path}")[0], own_sweep.made) == (0, 2)
    status, printed = own_sweep("topology = tiny")
    assert (status, "ring.txt then, tiny now)" in printed) == (2, True)


def test_two_maps_with_one_short_name_are_told_apart(command, tmp_path):
    line = "experiment fault-campaign --protocol pim --faults 0 --receivers 1 --jobs 1 --out a"
    for folder, links in ("one", "1 2\n"), ("other", "3 4\n"):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "map.txt").write_text(links)
    assert command(f"{line} one/map.txt")[0] == 0
    status, printed = command(f"{line} other/map.txt")
    assert (status, "differs in other/map.txt" in printed) == (2, True)


def test_a_change_to_the_testbed_is_refused_and_named(own_sweep, tmp_path, checkout):
    assert own_sweep()[0] == 0
    made = rows(tmp_path / "out/runs.csv")
    (checkout / "pim.py").write_text("mended")
    status, printed = own_sweep()
    assert (status, "the testbed's code (controllers/pim.py)" in printed) == (2, True)
    assert (own_sweep(more="--as-is")[0], rows(tmp_path / "out/runs.csv")) == (0, made)
    assert "(2 of 3 runs)" in own_sweep(seeds="1-3", more="--as-is")[1]
    (checkout / "pim.py").write_text("old")
    assert (own_sweep()[0], own_sweep.made, rows(tmp_path / "out/runs.csv")) == (0, 2, made)


@pytest.mark.parametrize("edited", ["own_base.py", "checkout/controllers/pim.py"])
def test_a_run_that_meets_an_edit_is_not_kept(own_sweep, own_files, checkout, edited):
    own_sweep.edited = edited
    status, printed = own_sweep()
    assert (status, Path(edited).name in printed) == (2, True)
    assert [path.name for path in own_files.glob("out/runs/*.json")] == ["1-seed1.json"]


def test_a_folder_with_no_finished_run_takes_any_sweep(own_sweep, tmp_path):
    own_sweep("rate = 1M")
    shutil.rmtree(tmp_path / "out/runs")
    assert (own_sweep("rate = 2M")[0], own_sweep.made) == (0, 4)


@pytest.mark.parametrize("record", [None, "", "[]", '{"fingerprint": {"code": 3}}'])
def test_runs_of_unknown_origin_are_refused(own_sweep, tmp_path, record):
    own_sweep()
    (tmp_path / "out/sweep.json").unlink()
    if record is not None:
        (tmp_path / "out/sweep.json").write_text(record)
    status, printed = own_sweep()
    assert (
        status,
        ("missing or damaged" if record is not None else "holds no sweep") in printed,
    ) == (2, True)


def test_a_releases_program_adds_runs_to_the_folder_that_it_left(tmp_path):
    shutil.copytree(EARLIER / "campaign", tmp_path, dirs_exist_ok=True)
    sweep = Sweep(tmp_path, json.loads((tmp_path / "sweep.json").read_text()))
    cases = [{"name": "lcast-tiny-tree-1"}, {"name": "new"}]
    old, new = sweep.run(cases, lambda case, folder: {"figure": 7})
    assert (old["plan"], new) == ("tree", {"name": "new", "figure": 7})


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
