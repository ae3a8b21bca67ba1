"""The protocols, each a package of agents, found by name."""

from __future__ import annotations

from importlib import import_module

from controllers.protocol import ParameterError, Protocol

__all__ = ["PROTOCOLS", "ParameterError", "Protocol", "find_protocol"]

PROTOCOLS = {
    "lcast": "controllers.lcast",
    "unicast": "controllers.unicast",
}
"""Each protocol's name, and the module whose `PROTOCOL` describes it."""


def find_protocol(name: str) -> Protocol:
    """The protocol called `name`."""
    if name not in PROTOCOLS:
        raise ParameterError(f"unknown protocol {name!r}; choose from {', '.join(PROTOCOLS)}")
    protocol: Protocol = import_module(PROTOCOLS[name]).PROTOCOL
    return protocol
