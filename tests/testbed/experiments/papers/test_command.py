"""`testbed experiment papers`, on a paper small enough to run."""

import json
import shutil

import pytest

from testbed import BadInput
from testbed.experiments.papers import command, gcmr, rules
from testbed.experiments.papers.model import Check, Claim, Command, Paper, agrees
from testbed.sweeps.summary.figures import Estimate

LINE = "gcmr-scale DATA/ring.txt --leaves 2 --runs 2 --systems gcmr pim steiner"


def claims(runs):
    costs = [run["points"][0]["cost"] for run in runs["ring"] if run["system"] == "gcmr"]
    cost = Estimate.of(costs)
    yield Claim("Figure 1", "A tree has links", f"{cost:.1f}", cost.mean > 0)
    yield Claim("Figure 2", "It has 100", f"{cost:.1f}", cost.mean > 90, "The ring is small.")
    yield Claim("Figure 2", "It has 3", "", rules.equals({1: 3, 2: 3}, 3), "This is no cause.")
    yield Check("The engines agree", "they do not", False)
    yield Claim("Figure 3", "It is pretty", "-", None, "Nobody measures that.")


@pytest.fixture
def rebuild(tmp_path, monkeypatch):
    commands = [
        Command("ring", LINE, "This is a ring.", {"ring-txt": "The trees"}, series=["points"]),
        Command("real", "virtual-wall", "This needs root.", is_emulated=True),
    ]
    monkeypatch.setattr(gcmr, "PAPER", Paper("GCMR", "method.md", commands, claims))
    words = "--only gcmr --simulated --jobs 1 --data {0} --out {0}/sweeps --page {0}/doc/page.md"
    return lambda *more: command.main([*words.format(tmp_path).split(), *more])


@pytest.mark.slow
def test_one_command_runs_the_sweeps_once_and_writes_the_page(rebuild, tmp_path, capsys):
    (tmp_path / "ring.txt").write_text("".join(f"{n} {n % 6 + 1}\n" for n in range(1, 7)))
    rebuild()
    page = (tmp_path / "doc/page.md").read_text()
    assert "| GCMR | 1 | 1 | 1 | 1 |" in page
    assert "**differs** (note 1)" in page
    assert "1. The ring is small.\n2. Nobody measures that." in page
    assert "It makes 6 simulated runs on 2 seeds" in page
    assert LINE in page
    assert str(tmp_path) not in page
    files = sorted(path.name for path in (tmp_path / "doc/papers").iterdir())
    assert files == ["ring-ring-txt.png", "ring.json"]
    assert "| The engines agree | they do not | **fails** |" in page
    assert "no cause" not in page
    capsys.readouterr()
    rebuild()
    assert "testbed experiment" not in capsys.readouterr().out
    assert (tmp_path / "doc/page.md").read_text() == page
    (plot := tmp_path / "sweeps/ring/ring-txt.png").unlink()
    rebuild()
    assert "6 of 6 runs are kept" in capsys.readouterr().out
    assert plot.exists()

    shutil.rmtree(tmp_path / "sweeps")
    (tmp_path / "ring.txt").unlink()
    (tmp_path / "doc/page.md").unlink()
    rebuild("--recompute")
    assert (tmp_path / "doc/page.md").read_text() == page


@pytest.mark.slow
def test_stale_sweeps_are_never_published_as_todays(rebuild, tmp_path):
    (ring := tmp_path / "ring.txt").write_text("1 2\n2 3\n3 4\n4 1\n")
    rebuild()
    ring.write_text((text := ring.read_text()) + "1 3\n")
    with pytest.raises(BadInput, match=r"differs in .*ring\.txt"):
        rebuild()
    ring.write_text(text)
    record = json.loads((file := tmp_path / "sweeps/ring/sweep.json").read_text())
    record["fingerprint"]["code"]["controllers/gcmr/__init__.py"] = "before a fix"
    file.write_text(json.dumps(record))
    with pytest.raises(BadInput, match=r"the testbed's code \(controllers/gcmr/__init__.py\)"):
        rebuild()
    del record["fingerprint"]  # As earlier releases left it.
    file.write_text(json.dumps(record))
    rebuild()
    rebuild("--recompute")
    assert "measured by an earlier release" in (tmp_path / "doc/page.md").read_text()
    gcmr.PAPER.commands.append(Command("new", LINE, "This has not been run."))
    with pytest.raises(BadInput, match="never mixed"):
        rebuild()


def test_a_missing_map_is_named_before_anything_runs(rebuild, tmp_path):
    with pytest.raises(BadInput, match=r"ring\.txt; name its folder with --data"):
        rebuild()
    assert not (tmp_path / "sweeps").exists()


def test_the_released_agrees_needs_the_whole_interval_within_a_tenth():
    assert agrees(Estimate(95, 4, 10), 100)
    assert not agrees(Estimate(10, 24, 10), 30)
    assert agrees(Estimate(125, 0, 1), 100, 120)
