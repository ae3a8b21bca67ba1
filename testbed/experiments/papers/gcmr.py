"""The GCMR paper: its simulations on CAIDA's maps, and its experiment on the Virtual Wall."""

from __future__ import annotations

from collections.abc import Iterator

from testbed.experiments.papers import gcmr_maps, gcmr_virtual_wall
from testbed.experiments.papers.model import Claim, Command, Paper, Runs

_SEEDS = "--first-seed 101"
"""The protocol was written with low seeds at hand."""


def claims(runs: Runs) -> Iterator[Claim]:
    yield from gcmr_maps.claims([*runs["gcmr-table-1"], *runs["gcmr-figure-8"]])
    yield from gcmr_virtual_wall.claims(runs["gcmr-virtual-wall"])


PAPER = Paper(
    "GCMR",
    "simulated-gcmr.md",
    [
        Command(
            "gcmr-figure-8",
            f"gcmr-scale DATA/caida/20131101.as-rel.txt.bz2 {_SEEDS} --without gcmr-ball",
            "This sweep is Figure 8, with 400 to 4,000 leaves on the 46k map.",
            {"20131101-as-rel-txt-bz2": "Stretch, memory, messages and bits sent on the 46k map"},
        ),
        Command(
            "gcmr-table-1",
            "gcmr-scale DATA/caida/20040101.as-rel.txt DATA/caida/as-rel.20080818.a0.01000.txt"
            f" DATA/caida/20110101.as-rel.txt.bz2 --leaves 2000 {_SEEDS}"
            " --without gcmr-ball bier-worst",
            "This sweep adds the other three maps of Table 1, with 2,000 leaves.",
        ),
        Command(
            "gcmr-virtual-wall",
            "virtual-wall --engine simulate --paper-runs 10",
            "This sweep simulates the paper's section 6 on topo207."
            " [The same experiment, emulated](virtual-wall.md), has a page of its own.",
            {"trees": "The trees of GCMR and PIM-SSM on topo207"},
        ),
    ],
    claims,
)
