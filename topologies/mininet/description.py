"""A network as Mininet sees it, in plain data that can pass between processes."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from importlib.util import find_spec
from inspect import getclosurevars, isfunction
from numbers import Real
from typing import Any

from topologies.errors import TopologyError

Options = dict[str, Any]
MOST_MBPS = 1000
"""The greatest bandwidth that Mininet takes. Mininet ignores a greater `bw`."""
OWN_CLASS = "has its own class"
"""The key that marks a link to which Mininet does not apply `--link`."""
PORTS = "port1", "port2"

_STRUCTURE = frozenset({"isSwitch", "node1", "node2"})
_CLASS_OPTIONS = "cls", "intf", "cls1", "cls2"
_PLAIN_CLASSES = frozenset(
    {"Host", "OVSSwitch", "Link", "TCLink", "TCULink", "Intf", "TCIntf"},
)
"""Naming one of these asks for nothing that the testbed does not do anyway."""


@dataclass
class Description:
    """A network's nodes and links, with the keywords of `addSwitch`, `addHost` and `addLink`."""

    name: str
    switches: dict[str, Options] = field(default_factory=dict)
    hosts: dict[str, Options] = field(default_factory=dict)
    links: list[tuple[str, str, Options]] = field(default_factory=list)
    controllers: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    remotes: list[tuple[str, str | None]] = field(default_factory=list)
    """The `ip` and `port` of each `RemoteController`."""


def require_mininet() -> None:
    if find_spec("mininet") is None:
        raise TopologyError(
            f"this needs Mininet's Python classes: run {sys.executable} -m pip install mininet"
        )


def is_topo(value: object) -> bool:
    """Return whether a value is a Mininet `Topo`.

    One cannot exist unless its module has been imported.
    """
    module = sys.modules.get("mininet.topo")
    return module is not None and isinstance(value, module.Topo)


def describe(topo: Any, name: str) -> Description:
    if not hasattr(topo, "g"):
        raise TopologyError(f"{type(topo).__name__}.__init__ must call Topo.__init__(self)")
    found = Description(name)
    for node in topo.nodes():
        kind = found.switches if topo.isSwitch(node) else found.hosts
        kind[str(node)] = _plain_options(topo.nodeInfo(node))

    def host_port(link: tuple[str, str, Options]) -> int:
        """So that a host's first link is the one that Mininet gives its address."""
        a, b, options = link
        ports = (a, options["port1"]), (b, options["port2"])
        return max((port for end, port in ports if not topo.isSwitch(end)), default=0)

    for a, b, options in sorted(topo.links(withInfo=True), key=host_port):
        given = {**options, OWN_CLASS: options.get("cls") is not None}
        found.links.append((str(a), str(b), _plain_options(given)))
    return found


def _unwrapped(kind: object) -> tuple[object, Options]:
    """The class behind a `partial`, or behind Mininet's `custom`, and the options bound to it."""
    if isinstance(kind, partial):
        return kind.func, kind.keywords
    if isfunction(kind) and kind.__qualname__ == "custom.<locals>.customized":
        bound = getclosurevars(kind).nonlocals
        return bound["cls"], bound["params"]
    return kind, {}


def _plain_options(options: Mapping[Any, Any]) -> Options:
    given = dict(options)
    for key in _CLASS_OPTIONS:
        kind, bound = _unwrapped(given.get(key))
        # A `partial` gives defaults, while `custom` overrides.
        given = bound | given if isinstance(given.get(key), partial) else given | bound
        given[key] = kind
        is_mininets = getattr(kind, "__module__", "").startswith("mininet.")
        if is_mininets and getattr(kind, "__name__", "") in _PLAIN_CLASSES:
            del given[key]
    return {str(k): _plain(v) for k, v in given.items() if v is not None and k not in _STRUCTURE}


def _plain(value: object) -> object:
    if isinstance(value, str | bool | int):
        return value
    if isinstance(value, Real):
        return float(value)
    if isinstance(value, Mapping):
        return _plain_options(value)
    return getattr(value, "__name__", None) or str(value)
