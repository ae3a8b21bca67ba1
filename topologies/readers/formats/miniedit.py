"""The JSON that Mininet's editor, MiniEdit, saves as `.mn`. Nothing in it is run."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from topologies.mininet.description import Description, Options
from topologies.model import TopologyError
from topologies.readers.draft import Draft

_EDITORS_OWN = frozenset({"hostname", "nodeNum", "controllers", "switchType"})
_DEFAULTS = {"sched": "host", "netflow": "0", "sflow": "0"}


def is_its_document(document: object) -> bool:
    keys = set(document) if isinstance(document, dict) else set()
    return "nodes" not in keys and "links" in keys and bool(keys & {"hosts", "switches"})


def read_document(document: Mapping[str, Any], draft: Draft) -> None:
    from topologies.mininet import convert  # It needs networkx, which the built-in graphs do not.

    found = Description(draft.name)
    for kind, prefix, nodes in ("switches", "s", found.switches), ("hosts", "h", found.hosts):
        for where, item, given in _items(document, kind):
            name = _name(where, given.get("hostname", f"{prefix}{item.get('number', '')}"))
            if name in found.switches or name in found.hosts:
                raise TopologyError(f"{where}: two nodes are called {name!r:.40}")
            nodes[name] = {
                key: value
                for key, value in given.items()
                if key not in _EDITORS_OWN and value != _DEFAULTS.get(key)
            }
    for where, item, given in _items(document, "links"):
        a, b = (_name(f"{where}: {end}", item.get(end)) for end in ("src", "dest"))
        found.links.append((a, b, {k: value for k, value in given.items() if value is not None}))
    if isinstance(controllers := document.get("controllers"), dict):  # The format's version 1.
        found.controllers = list(controllers)
    else:
        items = _items(document, "controllers")
        found.controllers = [str(given.get("hostname", "c0")) for _, _, given in items]
    if document.get("application"):
        found.notes.append("MiniEdit's preferences, such as its IP base, are ignored")
    convert.fill(found, draft)


def _items(document: Mapping[str, Any], kind: str) -> list[tuple[str, Options, Options]]:
    """Each entry's place, the entry, and its `opts`."""
    items = document.get(kind, [])
    if not isinstance(items, list) or not all(
        isinstance(item, dict) and isinstance(item.get("opts", {}), dict) for item in items
    ):
        raise TopologyError(f'a MiniEdit file needs "{kind}", a list of objects with "opts"')
    return [(f"entry {n} of {kind}", item, item.get("opts", {})) for n, item in enumerate(items, 1)]


def _name(where: str, name: object) -> str:
    if not isinstance(name, str) or not name.strip():
        raise TopologyError(f"{where}: expected a node's name, not {name!r:.40}")
    return name.strip()
