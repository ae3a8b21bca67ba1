"""The wording of a note on causes, from the sweeps that each change one thing."""

from __future__ import annotations

from collections.abc import Mapping

from testbed.experiments.papers.rules import BySeed, Verdict, estimate, rises


def what_lowers(figure: str, usual: BySeed, tests: Mapping[str, BySeed], spec: str) -> str:
    """Say which changes lower a figure significantly, and that no cause was found if none does.

    The keys of `tests` are phrases such as "without noise". Only seeds that both have count.
    """
    falls: list[str] = []
    stays: list[str] = []
    for change, tested in tests.items():
        seeds = sorted(usual.keys() & tested.keys())
        before, after = (estimate({s: each[s] for s in seeds}).mean for each in (usual, tested))
        found = falls if rises(tested, usual) is Verdict.REPRODUCED else stays
        found.append(f"{change} (from {before:{spec}} to {after:{spec}})")
    sentences = [f"{figure} falls {', and '.join(falls)}." if falls else "No cause was found."]
    if stays:
        subject = "It" if falls else figure
        sentences.append(f"{subject} does not fall significantly {', or '.join(stays)}.")
    return " ".join(sentences)
