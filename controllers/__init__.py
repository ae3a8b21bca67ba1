"""The protocols, each a package of agents, found by name; or a user's own, by its file."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, is_dataclass
from importlib import import_module

from controllers.protocol import DataPlane, ParameterError, Protocol, Role
from controllers.userfile import load_module

__all__ = [
    "PROTOCOLS",
    "DataPlane",
    "NoParameters",
    "ParameterError",
    "Protocol",
    "Role",
    "agent",
    "checks",
    "find_protocol",
    "keepalives",
    "switch",
]

PROTOCOLS = {
    "lcast": "controllers.lcast",
    "unicast": "controllers.unicast",
    "cdn": "controllers.cdn",
    "gcmr": "controllers.gcmr",
    "pim": "controllers.pim",
    "amt": "controllers.amt",
    "bier": "controllers.bier",
    "cim": "controllers.cim",
    "im": "controllers.im",
    "almi": "controllers.im.almi",
    "sm": "controllers.im.sm",
    "sm-mst": "controllers.im.sm_mst",
    "beam": "controllers.beam",
    "mcbt": "controllers.beam.mcbt",
    "multipath": "controllers.multipath",
    "mrt": "controllers.mrt",
    "openflow": "controllers.sdn",
}
"""Each protocol's name, and the module whose `PROTOCOL` describes it."""


@dataclass(frozen=True)
class NoParameters:
    """The parameters of a protocol that has none."""


def find_protocol(name: str) -> Protocol:
    """Return the protocol called `name`, or the one that a user's file of that name defines."""
    if name in PROTOCOLS:
        protocol: Protocol = import_module(PROTOCOLS[name]).PROTOCOL
        return protocol
    if name.endswith(".py"):
        return _users_protocol(name)
    choices = f"{', '.join(PROTOCOLS)}, or give a .py file"
    raise ParameterError(f"unknown protocol {name!r}; choose from {choices}")


def protocols_that(fits: Callable[[Protocol], object]) -> list[str]:
    """List the names of the built-in protocols that fit. It imports them all."""
    return [name for name in PROTOCOLS if fits(find_protocol(name))]


def _users_protocol(path: str) -> Protocol:
    protocol = getattr(load_module(path), "PROTOCOL", None)
    if not isinstance(protocol, Protocol):
        raise ParameterError(f"{path} must define PROTOCOL = Protocol(name, parameters, agents)")
    if not (isinstance(protocol.parameters, type) and is_dataclass(protocol.parameters)):
        raise ParameterError(f"{path}: a protocol's parameters are a dataclass, or NoParameters")
    roles = protocol.agents if isinstance(protocol.agents, Mapping) else {}
    if not roles or not all(isinstance(role, Role) for role in roles):
        raise ParameterError(f"{path}: a protocol's agents are like {{Role.ROUTER: MyRouter}}")
    if Role.ROUTER in roles and Role.XTR in roles:
        raise ParameterError(f"{path}: a protocol has ROUTER agents or XTR agents, not both")
    if not isinstance(plane := protocol.data_plane, DataPlane):
        raise ParameterError(f"{path}: a protocol's data_plane is a DataPlane, not {plane!r}")
    if not plane.is_built_in and plane is not protocol.plane:
        raise ParameterError(
            f"{path}: the data plane {plane.name} is for {plane.role.name} agents,"
            f" but the protocol's stream is forwarded by {protocol.plane.role.name} agents"
        )
    return protocol
