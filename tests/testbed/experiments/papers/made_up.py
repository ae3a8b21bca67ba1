"""Made-up runs, for the tests of a paper's claims."""

from testbed.experiments.papers.model import Check
from testbed.experiments.papers.rules import Verdict


def on_five_seeds(rows):
    return [row | {"seed": seed} for row in rows for seed in range(5)]


def alter(rows, figures, **wanted):
    chosen = [row for row in rows if wanted.items() <= row.items()]
    assert chosen
    for row in chosen:
        row.update(figures)


def scatter(rows, key, by, **wanted):
    """Add noise to a figure, whose mean over the five seeds stays as it was."""
    offsets = [-by, -by / 2, 0, by / 2, by]
    for row in rows:
        if wanted.items() <= row.items():
            row[key] += offsets[row["seed"]]


def objections(paper, runs):
    """Return the claims that were tested and not reproduced, and the checks that fail."""
    fine = Verdict.REPRODUCED, Verdict.UNTESTABLE
    found = paper.claims(runs)
    return [c for c in found if not (c.passes if isinstance(c, Check) else c.verdict in fine)]


def objection(paper, runs, says):
    (found,) = (each for each in objections(paper, runs) if says in each.says)
    return found


def is_refuted(paper, runs, says):
    found = objection(paper, runs, says)
    return isinstance(found, Check) or found.verdict is Verdict.DIFFERS
