"""The manual's page of claims, against the figures that are kept beside it."""

import json
import shutil

import pytest

from testbed.experiments.papers import command, kept
from testbed.experiments.papers.model import Claim
from testbed.experiments.papers.rules import Verdict
from tests.support.runs import CHECKOUT

RESULTS = CHECKOUT / "docs/results"
PAPERS = [command._paper(name, is_simulated=False) for name in command.PAPERS]


def test_every_verdict_on_the_page_is_recomputed_from_the_kept_figures(tmp_path):
    shutil.copytree(RESULTS / "papers", tmp_path / "papers")
    command.main(["--recompute", "--page", str(tmp_path / "papers.md")])
    assert (tmp_path / "papers.md").read_text() == (RESULTS / "papers.md").read_text()


def test_the_figures_are_of_one_commit_and_none_is_left_over():
    files = sorted((RESULTS / "papers").glob("*.json"))
    assert {file.stem for file in files} == {c.name for p in PAPERS for c in p.commands}
    (commit,) = {json.loads(file.read_text())["commit"] for file in files}
    assert not commit.endswith("-dirty")


@pytest.mark.parametrize("paper", PAPERS, ids=command.PAPERS)
def test_no_claim_is_decided_without_a_rule_or_by_four_seeds(paper):
    def first_seeds(runs):
        seeds = sorted({run["seed"] for run in runs})[:4]
        return [run for run in runs if run["seed"] in seeds]

    runs = {c.name: first_seeds(kept.read(RESULTS / "papers", c)) for c in paper.commands}
    verdicts = {each.says: each.holds for each in paper.claims(runs) if isinstance(each, Claim)}
    assert all(isinstance(verdict, Verdict) for verdict in verdicts.values())
    assert [says for says, verdict in verdicts.items() if verdict is Verdict.REPRODUCED] == []
