"""How a run's stream is coded. Both engines and the workload take it from here."""

from __future__ import annotations

from testbed.config.experiment import Experiment
from traffic.blocks import REDUNDANCY, Blocks


def redundancy_of(experiment: Experiment) -> float:
    """Return the run's share of repair symbols, or the default.

    A user's own protocol may forward by labels and have no such parameter.
    """
    return float(getattr(experiment.parameters, "redundancy", REDUNDANCY))


def blocks_of(experiment: Experiment) -> Blocks:
    return Blocks.at(experiment.rate_bps, redundancy_of(experiment))
