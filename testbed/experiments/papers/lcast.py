"""The Lcast paper's sweeps. Its claims are in `lcast_trees`, `lcast_load` and `lcast_cim`."""

from __future__ import annotations

from collections.abc import Iterator

from testbed.experiments.papers import lcast_cim, lcast_load, lcast_replay, lcast_trees
from testbed.experiments.papers.lcast_sweeps import Sweeps
from testbed.experiments.papers.model import Check, Claim, Command, Paper, Runs

_SEEDED = "lcast-scale --control-only --first-seed 1001"
_FULL = f"{_SEEDED} --runs 5 --access-ms 5"
_SMALL = (
    "lcast-scale --control-only --first-seed 1011 --runs 5 --access-ms 5"
    " --topology internet:101 --clients 4700 --fanouts 10"
)
_BATCHES = "--set batch_s=1 --set retry_s=2"
_CIM = (
    "--set-cim spread=true --set-cim source_first=false --set-cim hysteresis=0"
    " --set-cim measure_scale_s=2000"
)
_REPLAY = (
    "lcast-replay --topology internet:61 --clients 2800 --trace tai --speed 180 --fanouts 6"
    " --systems bgp lat"
)


def claims(runs: Runs) -> Iterator[Claim | Check]:
    sweeps = Sweeps(runs)
    yield from lcast_trees.claims(sweeps)
    yield from lcast_load.claims(sweeps)
    yield from lcast_cim.claims(sweeps.small)
    if "lcast-replay" in runs:
        yield from lcast_replay.checks(runs["lcast-replay"], runs["lcast-replay-simulated"])


PAPER = Paper(
    "Lcast",
    "simulated-lcast.md",
    [
        Command(
            "lcast-scale",
            f"{_FULL} {_BATCHES} --traces tli thi --fanouts 10 --systems rnd bgp lat",
            "This sweep and the next two have the paper's size, which is 140,000 clients in 3,000"
            " ASes. This one compares the strategies under the most churn and the least.",
            {"discovery": "Pairs that lat measures, in each second and for each member"},
        ),
        Command(
            "lcast-fanouts",
            f"{_FULL} {_BATCHES} --traces thi --fanouts 2 6 --systems lat",
            "This sweep adds lower fan-outs.",
        ),
        Command(
            "lcast-tai",
            f"{_FULL} {_BATCHES} --traces tai --fanouts 10 --systems rnd",
            "This sweep adds the middle trace, for its tree cost.",
        ),
        Command(
            "lcast-small",
            f"{_SMALL} {_BATCHES} {_CIM} --systems rnd bgp lat cim",
            "This sweep adds CIM on 100 ASes. Each of the next four changes one thing in it.",
        ),
        Command(
            "lcast-small-rtts",
            f"{_SMALL} {_BATCHES} --traces thi --systems rnd bgp lat"
            " --latencies DATA/latency/PlanetLabData_1",
            "This sweep keeps the map's AS hops, and takes the latencies from PlanetLab.",
        ),
        Command(
            "lcast-small-unbatched",
            f"{_SMALL} --set batch_s=0 --set retry_s=2 --traces tli thi --systems rnd lat",
            "In this sweep the Map-Server acts on each message at once.",
        ),
        Command(
            "lcast-small-flatter",
            f"{_SMALL} {_BATCHES} --systems rnd --zipf 0.8",
            "This sweep spreads the clients more evenly.",
        ),
        Command(
            "lcast-small-steeper",
            f"{_SMALL} {_BATCHES} --systems rnd --zipf 1.2",
            "This sweep spreads them less evenly.",
        ),
        Command(
            "lcast-caida",
            f"{_SEEDED} --runs 10 --topology DATA/caida/20110101.as-rel.txt.bz2 --ases 300"
            " --clients 300 --systems rnd --traces thi --fanouts 6",
            "This sweep is for Figure 3 alone, on CAIDA's whole map from the year of the paper's.",
        ),
        Command(
            "lcast-replay-simulated",
            f"{_REPLAY} --engine simulate",
            "This sweep simulates a small replay with its stream, for the checks.",
        ),
        Command("lcast-replay", _REPLAY, "This sweep emulates that replay.", is_emulated=True),
    ],
    claims,
)
