"""Making the data plane that a protocol names, for either engine."""

from __future__ import annotations

from importlib import import_module
from typing import Any

from controllers.planes.declaration import Half
from controllers.protocol import Protocol
from testbed.config.experiment import Experiment
from testbed.engine.plane import Plane
from testbed.errors import BadInput


def kind_of(protocol: Protocol, is_protected: bool = False) -> str:
    """Return the name of a protocol's plane. A built-in plane's folder has that name."""
    return protocol.plane.variant(is_protected).name.lower()


def half_for(experiment: Experiment) -> Half:
    """Return the part of the run's plane that its engine needs, or refuse the run."""
    protocol = experiment.protocol
    plane = protocol.plane.variant(protocol.needs_merging(experiment.parameters))
    needed = "simulated" if experiment.is_simulated else "emulated"
    half: Half | None = getattr(plane, needed)
    if half is None:
        raise BadInput(
            f"--engine {experiment.settings.engine} cannot run {experiment.protocol.name}:"
            f" its data plane, {plane.name}, has no `{needed}` class"
        )
    return half


def make_plane(parts: Any) -> Plane:
    """Make the plane from the emulator's `Parts` or the simulator's."""
    half = half_for(parts.experiment)
    plane: Plane = (import_module(half).PLANE if isinstance(half, str) else half)(parts)
    return plane
