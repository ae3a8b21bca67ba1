"""Putting a run's parts together: its workload, its data plane and its engine."""

from __future__ import annotations

from collections.abc import Collection

from testbed.config import machine
from testbed.config.experiment import Experiment, Providers
from testbed.config.resolve import resolve_with
from testbed.config.settings import Settings
from testbed.dataplanes.registry import half_for, make_plane
from testbed.engine.interface import Engine
from testbed.errors import BadInput
from testbed.workloads.registry import plan_workload


def resolve(settings: Settings, named: Collection[str] = ()) -> Experiment:
    """Check all that can be checked before a network is built."""
    experiment = resolve_with(settings, Providers(plan_workload, _netem_problem, make_plane), named)
    half_for(experiment)  # It refuses a user's plane that is only for the other engine.
    sends_symbols = experiment.is_coded and not experiment.is_simulated
    if sends_symbols and (problem := machine.raptorq_problem()):
        raise BadInput(str(problem))
    return experiment


def engine_for(experiment: Experiment) -> type[Engine]:
    """Return the class of a run's engine, imported only now because the emulator needs Linux."""
    if experiment.is_simulated:
        from testbed.simulator.engine import Simulator

        return Simulator
    from testbed.emulator.engine import Emulator

    return Emulator


def _netem_problem() -> machine.Problem | None:
    if problem := machine.netem_problem():
        return problem
    from testbed.emulator.links.netem import program_problem  # It needs Linux.

    return program_problem()
