"""Repeats, failures, resuming and the summary, with a worker whose answers the test chooses."""

import json
import re

import pytest

from testbed import Testbed
from testbed.sweeps.execution import job
from testbed.sweeps.execution.transfer import pack

FILE = "[sweep]\nseeds = 1-3\n[options]\ntopology = tiny\n"
DISTORTED = {"warnings": ["the machine stalled"]}
KILLED = job.Result("w", "its process was killed by signal 9", was_killed=True)


@pytest.fixture(scope="module")
def run_folder(tmp_path_factory):
    options = {"protocol": "pim", "source": "as2", "receivers": "as7"}
    with Testbed("tiny", engine="simulate", out=tmp_path_factory.mktemp("run"), **options) as t:
        t.link("as1", "as6", "down")
        t.wait_recovered()
    return pack(t.folder)


@pytest.fixture
def answers(monkeypatch, run_folder):
    """A list for the test to fill: each is a `Result`, an exception, or changes to a real run."""

    def perform(order):
        if order.checks:
            return job.Result("w", None)
        if isinstance(answer := queue.pop(0), BaseException):
            raise answer
        if isinstance(answer, job.Result):
            return answer
        results = json.loads(run_folder["results.json"])
        results["fidelity"]["warnings"] = answer.get("warnings", [])
        results["failures"][0]["recovery_ms"] = answer.get("ms", 10)
        results["failures"][0]["unrecovered"] = ["as7"] * (answer.get("ms", 10) is None)
        results["settings"]["detection_ms"]["bgp"] = answer.get("bgp", 3000)
        return job.Result(
            "w", None, folder=run_folder | {"results.json": json.dumps(results).encode()}
        )

    queue = []
    monkeypatch.setattr(job, "perform", perform)
    monkeypatch.setattr(job, "worker_problem", lambda *_: None)
    monkeypatch.setattr("testbed.sweeps.summary.report._plot", lambda *_: "")
    yield queue
    assert queue == []


def recovery(table):
    return next(row for row in table("means.csv") if row["figure"] == "recovery_ms")


def test_the_interval_is_students(sweep, answers, table):
    answers += [{"ms": 0}, {"ms": 10}, {"ms": 20}]
    assert sweep(FILE)[0] == 0
    row = recovery(table)
    found = [float(row[key]) for key in ("mean", "ci95_low", "ci95_high")]
    assert found == pytest.approx([10, 10 - 4.303 * 10 / 3**0.5, 10 + 4.303 * 10 / 3**0.5], 1e-3)


def test_a_run_that_never_recovered_is_not_dropped_in_silence(sweep, answers, table, tmp_path):
    answers += [{"ms": 10}, {"ms": None}, {"ms": 20}]
    _, printed = sweep(FILE)
    for text in printed, (tmp_path / "out/report.html").read_text():
        assert "(seed 2) never recovered" in text
        assert "15.0 ± 63.5 (2 of 3 runs)" in text
    assert [row["status"] for row in table("runs.csv")] == ["finished", "unrecovered", "finished"]
    assert (recovery(table)["runs_in_mean"], recovery(table)["unrecovered_runs"]) == ("2", "1")


def test_a_distorted_run_is_repeated_a_few_times_and_all_are_kept(sweep, answers, table, tmp_path):
    answers += [DISTORTED | {"ms": 999}, DISTORTED, {}, {"ms": 40}, DISTORTED, DISTORTED]
    status, printed = sweep(FILE)
    rows = [(row["attempts"], row["fidelity_ok"], row["recovery_ms"]) for row in table("runs.csv")]
    assert (status, rows) == (0, [("2", "True", "40"), ("3", "False", "10"), ("1", "True", "10")])
    assert len(list(tmp_path.glob("out/runs/*/results.json"))) == 6
    assert "(seed 2) had a fidelity warning" in printed
    assert "3 of 3 runs are kept" in sweep(FILE)[1]


def test_a_simulation_would_only_give_its_warning_again(sweep, answers):
    answers += [DISTORTED] * 3
    assert "had a fidelity warning" in sweep(FILE + "engine = simulate", "--jobs", "1")[1]


def test_a_failed_run_loses_no_other_and_is_tried_again_next_time(sweep, answers, table):
    answers += [job.Result("w", "=bird <died>"), KILLED, KILLED, {}, KILLED, KILLED]
    status, printed = sweep(FILE)
    assert (status, "2 of 3 runs failed" in printed) == (1, True)
    assert [row["problem"] for row in table("runs.csv")] == ["'=bird <died>", "", KILLED.error]
    answers += [{}, {}]
    assert sweep(FILE)[0] == 0
    assert recovery(table)["runs_in_mean"] == "3"


def test_a_sweep_in_which_nothing_finished_has_a_report(sweep, answers, tmp_path):
    answers += [
        job.Result("w", "<b>"),
        job.Result("w", None),
        job.Result("w", None, folder={"../x": b""}),
    ]
    assert sweep(FILE)[0] == 1
    page = (tmp_path / "out/report.html").read_text()
    assert all(text in page for text in ("No run finished", "&lt;b&gt;", "refusing to write"))


def test_it_resumes_only_with_the_same_file_and_inputs(sweep, answers, tmp_path):
    (script := tmp_path / "steps").write_text("wait 1")
    text = FILE + "script = steps\n"
    answers += [{}, KeyboardInterrupt()]
    assert "interrupted" in sweep(text)[0]
    status, printed = sweep(text + "rate = 1M")
    assert (status, "differs in [options] rate (not given then, 1M now);" in printed) == (2, True)
    script.write_text("wait 2")
    assert "differs in steps;" in sweep(text)[1]
    script.write_text("wait 1")
    answers += [{}, {}]
    status, printed = sweep(text + "# a comment")
    assert (status, "1 of 3 runs are kept" in printed) == (0, True)


def test_a_folder_of_other_things_is_left_alone(sweep, tmp_path):
    (tmp_path / "out/mine").mkdir(parents=True)
    assert "holds no sweep" in sweep(FILE)[1]


def test_engines_are_shown_apart_and_unequal_timers_warned_of(sweep, answers, tmp_path):
    answers += [{"ms": 11}] * 3 + [{"ms": 77, "bgp": 300}] * 3
    sweep(FILE + "[vary]\nengine = emulate simulate", "--jobs", "1")
    page = (tmp_path / "out/report.html").read_text()
    means = re.findall(r"<h2>(\w+)</h2>.*?engine=\w+<td>([\d.]+)", page, re.DOTALL)
    assert means == [("Emulated", "77.0"), ("Simulated", "11.0")]
    assert "differ in how soon they notice" in page


def test_a_capture_that_does_not_fit_costs_the_sweep_no_result(
    sweep, answers, run_folder, tmp_path
):
    resource = pytest.importorskip("resource")
    answers += [job.Result("w", None, folder={"a.pcap": bytes(2 << 20)} | run_folder)]
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1 << 20, before[1]))
    try:
        assert "a.pcap" in sweep(FILE)[0]
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert not list(tmp_path.glob("out/runs/*/a.pcap"))
    answers += [{}, {}]
    assert "1 of 3 runs are kept" in sweep(FILE)[1]
    assert "lacks its largest files" in (tmp_path / "out/report.html").read_text()
