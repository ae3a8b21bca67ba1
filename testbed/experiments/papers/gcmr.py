"""The GCMR paper: its simulations on CAIDA's maps, and its experiment on the Virtual Wall."""

from __future__ import annotations

from collections.abc import Iterator

from testbed.experiments.papers import gcmr_maps, gcmr_virtual_wall
from testbed.experiments.papers.model import Claim, Command, Paper, Runs

_SYSTEMS = "--first-seed 1001 --runs 5 --systems gcmr pim bier-best steiner spt-random"
_MAPS = "gcmr-ties", "gcmr-table-1", "gcmr-figure-8"
"""In the order of their maps' sizes."""


def claims(runs: Runs) -> Iterator[Claim]:
    yield from gcmr_maps.claims([run for name in _MAPS for run in runs[name]])
    yield from gcmr_virtual_wall.claims(runs["gcmr-virtual-wall"])


PAPER = Paper(
    "GCMR",
    "simulated-gcmr.md",
    [
        Command(
            "gcmr-figure-8",
            "gcmr-scale DATA/caida/20131101.as-rel.txt.bz2 --leaves 400 1200 2000 3000 4000"
            f" {_SYSTEMS} bier-worst bier-sorted greedy-hubs greedy-away",
            "This sweep is Figure 8, on the 46k map.",
            {"20131101-as-rel-txt-bz2": "Stretch, memory, messages and bits sent on the 46k map"},
            series=["points"],
        ),
        Command(
            "gcmr-table-1",
            f"gcmr-scale DATA/caida/as-rel.20080818.a0.01000.txt --leaves 2000 {_SYSTEMS}",
            "This sweep adds the 26k map of Table 1. The 36k map is left out, to save time.",
            series=["points"],
        ),
        Command(
            "gcmr-ties",
            f"gcmr-scale DATA/caida/20040101.as-rel.txt --leaves 2000 {_SYSTEMS}"
            " gcmr-hubs gcmr-away",
            "This sweep adds the 16k map, with GCMR's other ways of breaking ties.",
            series=["points"],
        ),
        Command(
            "gcmr-virtual-wall",
            "virtual-wall --engine simulate --first-seed 1001 --paper-runs 8"
            " --cases equal-detection improving random-ties paper-timers frr",
            "This sweep simulates [the paper's section 6](virtual-wall.md) on topo207.",
            {"trees": "The trees of GCMR and PIM-SSM on topo207"},
        ),
    ],
    claims,
)
