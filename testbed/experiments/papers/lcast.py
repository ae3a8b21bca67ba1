"""The Lcast paper: its sweeps. The claims are in `lcast_trees`, `lcast_load` and `lcast_replay`."""

from __future__ import annotations

from collections.abc import Iterator

from testbed.experiments.papers import lcast_load, lcast_replay, lcast_trees
from testbed.experiments.papers.lcast_sweeps import Sweeps
from testbed.experiments.papers.model import Claim, Command, Paper, Runs

_FULL = "lcast-scale --control-only"
_SCALE = f"{_FULL} --first-seed 101"
"""The strategies were written with small maps of low seeds at hand."""
_STRATEGIES = "--systems rnd bgp lat"
_SMALL = f"{_SCALE} --topology internet:201 --clients 9400"
_SEEDED = f"{_SMALL} --traces tai --fanouts 6 --runs 10"
_PLANETLAB = "DATA/latency/PlanetLabData_1"
_REPLAY = "lcast-replay --trace tai --fanouts 6 --systems bgp lat cim"


def claims(runs: Runs) -> Iterator[Claim]:
    sweeps = Sweeps.of(runs)
    yield from lcast_trees.claims(sweeps)
    yield from lcast_load.claims(sweeps)
    if "lcast-replay" in runs:
        yield from lcast_replay.claims(runs["lcast-replay"], runs["lcast-replay-simulated"])


PAPER = Paper(
    "Lcast",
    "simulated-lcast.md",
    [
        Command(
            "lcast-scale",
            f"{_FULL} {_STRATEGIES}",
            "This sweep has the paper's size, which is 140,000 clients in 3,000 ASes, under its"
            " three traces and five fan-outs. A figure above is from it unless it names another"
            " size, and a range is over its runs.",
            {
                "traces": "Stretch, tree cost and the coordinator's load on 3,000 ASes",
                "discovery": "Pairs that lat measures, in each second and for each member",
            },
        ),
        Command(
            "lcast-fanouts",
            f"{_SMALL} {_STRATEGIES} cim",
            "This sweep adds CIM, whose controller would take hours at the paper's size. It has 200"
            " ASes, and the paper's 47 clients for each.",
            {"traces": "Lcast's strategies and CIM on 200 ASes"},
        ),
        Command(
            "lcast-planetlab",
            f"{_SCALE} --topology {_PLANETLAB} --clients 23000 {_STRATEGIES}",
            "This sweep runs on the RTTs that Zhu, Liu, Niu, Li and Zhao measured between 490"
            " PlanetLab nodes. Every tunnel is one hop there, so hop stretch is the tree's depth.",
            {"traces": "The three strategies on PlanetLab's measured RTTs"},
        ),
        Command(
            "lcast-small",
            f"{_SEEDED} {_STRATEGIES} cim",
            "This sweep gives the intervals, and is the baseline of the next three. A seed draws"
            " the map, the source and the trace.",
        ),
        Command(
            "lcast-small-rtts",
            f"{_SEEDED} {_STRATEGIES} --latencies {_PLANETLAB}",
            "This sweep keeps the map's AS hops, and takes the latencies from PlanetLab.",
        ),
        Command(
            "lcast-small-unbatched",
            f"{_SEEDED} --systems rnd lat --set batch_s=0 --set retry_s=1 --set count_delay_s=0",
            "In this sweep the Map-Server acts on each message at once.",
        ),
        Command(
            "lcast-small-crowded",
            f"{_SEEDED} {_STRATEGIES} --ases 100",
            "This sweep has the same clients in half as many ASes.",
        ),
        Command(
            "lcast-caida",
            f"{_SCALE} --topology DATA/caida/20110101.as-rel.txt.bz2 --ases 300 --clients 300"
            " --systems rnd --traces thi --fanouts 6 --runs 10",
            "This sweep is for Figure 3 alone, on CAIDA's map from the year of the paper's.",
        ),
        Command(
            "lcast-replay-simulated",
            f"{_REPLAY} --engine simulate",
            "This sweep simulates the emulated replay, with its stream.",
        ),
        Command(
            "lcast-replay",
            _REPLAY,
            "This sweep replays 10,000 clients on topo207 at 60 times real speed.",
            is_emulated=True,
        ),
    ],
    claims,
)
