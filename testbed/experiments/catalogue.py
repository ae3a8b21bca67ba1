"""The experiments, by the names that `testbed experiment` knows them by."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple


class Listed(NamedTuple):
    module: str
    """The experiment's module under `testbed.experiments`. It has a `main`."""
    summary: str


EXPERIMENTS = {
    name: Listed(module, summary)
    for name, module, summary in [
        (
            "virtual-wall",
            "gcmr.virtual_wall_command",
            "GCMR against PIM-SSM and Lcast (either engine)",
        ),
        ("gcmr-scale", "gcmr.scale_command", "GCMR, PIM-SSM and BIER on large maps (simulated)"),
        ("gcmr-repair", "gcmr.repair_command", "GCMR's two ways to repair a tree (simulated)"),
        ("lcast-scale", "lcast.scale_command", "Lcast with 140,000 clients (simulated)"),
        (
            "lcast-replay",
            "lcast.replay_command",
            "Lcast against CIM under client traces (emulated)",
        ),
        ("island-multicast", "island_multicast.command", "IM against ALMI and SM (either engine)"),
        ("beam", "beam.command", "BEAM's aggregated trees against M-CBT (either engine)"),
        ("multipath", "multipath.command", "three sources balance their load (either engine)"),
        ("resilience", "resilience.command", "fail all that carries the stream (either engine)"),
        ("deployment", "deployment.command", "what each AS that has multicast saves (simulated)"),
        ("fault-campaign", "campaign.command", "check delivery after each fault (either engine)"),
        ("papers", "papers.command", "every paper's experiments, and a page of their claims"),
    ]
}


def sweep_path(name: str) -> Path:
    """Return the sweep's file of an experiment, which lies beside its command."""
    return Path(__file__).parent / EXPERIMENTS[name].module.partition(".")[0] / f"{name}.ini"
