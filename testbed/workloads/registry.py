"""Finding the workload that a protocol names. It is imported on use, since some are slow to."""

from __future__ import annotations

from importlib import import_module

from testbed.config.experiment import Experiment
from testbed.workloads.interface import Workload


def plan(name: str, experiment: Experiment) -> Workload:
    """Return the `WORKLOAD` of a module of this package, made for an experiment."""
    workload: Workload = import_module(f"{__package__}.{name}").WORKLOAD(experiment)
    return workload


def plan_workload(experiment: Experiment) -> Workload | None:
    return plan(name, experiment) if (name := experiment.protocol.workload) else None


def workload_of(experiment: Experiment) -> Workload | None:
    """Return an experiment's workload, with the methods that `config` does not know of."""
    return experiment.workload if isinstance(experiment.workload, Workload) else None
