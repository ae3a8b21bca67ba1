"""Differences, checks, more seeds, tables for a paper, and a sweep's own Python."""

import json
import shutil

import pytest
from scipy import stats

from tests.testbed.sweeps.conftest import command_status

CODE = """\
from random import Random

def measure(run):
    noise = Random(run["seed"]).gauss(0, 30) + run["seed"] * run["mean"] % 7
    return {"y_ms": run["mean"] + noise, "maybe": None if run["seed"] == 2 else 1, "more": [1]}
"""
START = (
    "[sweep]\nseeds = {}\ncode = own.py\n{}\n[options]\nengine = simulate\n[vary]\nown mean = {}\n"
)


@pytest.fixture(autouse=True)
def code(tmp_path, monkeypatch, in_this_process):
    (tmp_path / "own.py").write_text(CODE)
    monkeypatch.setattr("testbed.sweeps.summary.report._plot", lambda *_: "")


def text(seeds="1-5", sweep="", means="100 101 110"):
    return START.format(seeds, sweep, means)


def test_differences_are_paired_by_seed_and_corrected_for_their_number(sweep, table):
    _, printed = sweep(text(sweep="figures = y_ms"))
    values = [[float(r["y_ms"]) for r in table("runs.csv") if r["case"] == c] for c in "123"]
    tests = [stats.ttest_rel(values[a], values[b]) for a, b in ((0, 1), (0, 2), (1, 2))]
    rows = table("differences.csv")
    for row, test in zip(rows, tests, strict=True):
        found = [float(row[key]) for key in ("p", "ci95_low", "ci95_high")]
        assert found == pytest.approx([test.pvalue, *test.confidence_interval()])
    least = min(rows, key=lambda row: float(row["p"]))
    assert float(least["adjusted_p"]) == pytest.approx(3 * float(least["p"]))
    assert [row["significant"] for row in rows] == ["False", "True", "True"]
    assert stats.ttest_ind(values[0], values[2]).pvalue > 0.05  # Only the pairing shows it.
    assert "Y (ms): mean=100 is below mean=110 by " in printed
    assert "No other difference is significant" in printed


@pytest.mark.parametrize(
    ("line", "status", "said"),
    [
        ("y_ms > 0", 0, "holds: y_ms > 0 (in 15 runs)"),
        ("y_ms > 1000 where mean=110", 1, "in 5 of 5 runs; with mean=110, seed 1, it is"),
        ("maybe == 1", 1, "in 3 of 15 runs; with mean=100, seed 2, it is not known"),
        ("maybe == 1 where seed=1 and mean = 100", 0, "(in 1 run)"),
        ("mean y_ms < 140", 0, "(in 3 cases)"),
        ("y_ms < 140", 1, "FAILS"),
        ("mean maybe == 1", 1, "it is not known"),
        ("y_m > 0", 1, "did you mean y_ms?"),
        ("y_ms > 0 where mean=7", 2, "no run has those values"),
        ("y_ms > 0 where maen=100", 2, "did you mean mean?"),
        ("y_ms = 0", 2, "write FIGURE OP NUMBER"),
        ("y_ms > low", 2, "'low' is not a number"),
    ],
)
def test_an_expectation_gives_the_status_and_the_figures_stay(sweep, tmp_path, line, status, said):
    found, printed = sweep(text(sweep=f"expect = {line}"))
    assert (found, said in printed) == (status, True), printed
    assert (tmp_path / "out/means.csv").exists() == (status != 2)


def test_seeds_cases_and_checks_can_be_added_to_a_folder(sweep, table):
    sweep(text("1-2", means="110"))
    before = table("runs.csv")
    status, printed = sweep(text("1-3", "expect = y_ms > 0", means="100 110"))
    assert (status, "2 of 6 runs are kept" in printed) == (0, True)
    assert [r["y_ms"] for r in table("runs.csv")[3:5]] == [r["y_ms"] for r in before]


def test_seeds_are_added_until_the_intervals_are_tight_or_the_limit_is_reached(sweep, table):
    def row():
        return next(row for row in table("means.csv") if row["figure"] == "y_ms")

    _, printed = sweep(text("1-6 until 12%", "figures = y_ms", "100"))
    assert ("not within 12% at the limit of 6 seeds" in printed, row()["runs"]) == (True, "6")
    _, printed = sweep(text("until 12%", "figures = y_ms", "100"))
    assert "is within 12% of its mean" in printed
    assert 6 < int(row()["runs"]) < 50
    assert float(row()["ci95_high"]) <= 1.12 * float(row()["mean"])


def test_users_text_stays_text_in_latex(sweep, tmp_path):
    sweep(text("1-2", means="100") + "own name = 'a&b_%' '\\input{x}'")
    for name in "simulated.tex", "simulated-differences.tex":
        latex = (tmp_path / "out" / name).read_text()
        assert r"a\&b\_\%" in latex and r"\textbackslash{}input\{x\}" in latex
    assert "(1 of 2 runs)" in (tmp_path / "out/simulated.tex").read_text()


def test_sections_of_cases_have_their_own_keys_and_seeds(sweep, table):
    sweep(text("1-2", means="1") + "[cases a]\nown k = x y\n[cases b]\nseeds = 7\nown j = z")
    rows = [(row["own k"], row["own j"], row["seed"]) for row in table("runs.csv")]
    assert rows == [("x", "", "1"), ("x", "", "2"), ("y", "", "1"), ("y", "", "2"), ("", "z", "7")]


def test_an_own_report_gets_the_rows_and_its_mistake_costs_no_run(sweep, tmp_path):
    report = "def report(results):\n    return [str([r['mean'] for r in results.rows]), 1 / {}]"
    (tmp_path / "own.py").write_text(CODE + report.format(2))
    assert "[1, 2.5, 1, 2.5]\n\n0.5\n\n0 of 4 runs" in sweep(text("1-2", means="1 2.5"))[1]
    assert json.loads((tmp_path / "out/runs.json").read_text())[0]["more"] == [1]
    (tmp_path / "own.py").write_text(CODE + report.format(0))
    status, printed = sweep(text("1-2", means="1 2.5"), "--as-is")
    assert (status, "own.py, line 7: ZeroDivisionError" in printed) == (1, True)


@pytest.mark.parametrize(
    ("sweep_keys", "code", "cause"),
    [
        ("", "x = 1", "defines neither"),
        ("", "def measure(run): return 3", "must return a dictionary"),
        ("", "def measure(run): return {'a': {1}}", "a set, which JSON cannot hold"),
        ("", "def measure(:", "own.py, line 1: SyntaxError"),
        ("commands = tree", CODE, "so there can be no commands"),
        ("each = link-down", CODE, "so there can be no each"),
        ("on = tree", CODE, "on limits the failures of each"),
        ("each = link-flap", CODE, "unknown value of each"),
        ("cross-check = some", CODE, "how many runs to emulate"),
    ],
)
def test_a_mistake_is_named(sweep, tmp_path, sweep_keys, code, cause):
    (tmp_path / "own.py").write_text(code)
    status, printed = sweep(text("1", sweep_keys))
    assert (status, cause in printed) == (2, True), printed


def test_a_folder_alone_repeats_its_sweep_and_a_changed_figure_is_seen(sweep, tmp_path, capfd):
    (tmp_path / "means").mkdir()
    (tmp_path / "means/offset").write_text("5")
    (tmp_path / "own.py").write_text("def measure(run): return {'y': int(open(run['f']).read())}")
    assert sweep(text("1-2", means="1") + f"own f = {tmp_path}/means/offset")[0] == 0
    shutil.rmtree(tmp_path / "means")
    (tmp_path / "own.py").unlink()
    moved = shutil.move(tmp_path / "out", tmp_path / "moved")

    def again(out):
        status = command_status("sweep", moved, "--again", "--out", tmp_path / out)
        return status, "".join(capfd.readouterr())

    status, printed = again("second")
    assert (status, "all 2 simulated runs are the same" in printed) == (0, True), printed
    record = next(moved.glob("runs/*seed2.json"))
    record.write_text(record.read_text().replace('"y": 5', '"y": 6'))
    status, printed = again("third")
    assert (status, "seed 2: y was 6 then, 5 now" in printed) == (1, True)
    assert again("moved")[0] == 2


def test_seeds_that_vary_nothing_prove_nothing_and_no_old_table_stays(sweep, tmp_path, table):
    (tmp_path / "own.py").write_text("def measure(run): return {'y': run['mean'] * 1e-5}")
    _, printed = sweep(text("1-3", means="1 2"))
    assert "mean=2  0.000020 ± 0.000000" in printed
    assert "mean=1: every seed gave the same figures" in printed
    assert [row["significant"] for row in table("differences.csv")] == [""]
    sweep(text("1-3", means="1"))
    assert not list(tmp_path.glob("out/*differences*"))
