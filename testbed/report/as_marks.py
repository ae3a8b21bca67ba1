"""How a drawing shows the ASes of a map that groups its routers."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

from topologies import Topology, as_name
from topologies.names import counted

COLOURS = (
    *("#f2cf5b", "#8fd3b6", "#c7b0ea", "#f5a9a0", "#9fd4f0", "#c3dc7a"),
    *("#f3b4d9", "#d4b896", "#a6b4f2", "#fbbf80", "#7fd6dc", "#bfc5b0"),
)
"""The colours that tell ASes apart.

Pale, since they are a ground for the marks of the tree and the receivers.
"""

_Pair = tuple[str, str]


@dataclass(frozen=True)
class AsMark:
    """An AS in a drawing. `routers` and `links` are those within it that are drawn."""

    asn: int
    name: str
    size: str
    colour: str
    routers: list[str]
    links: list[_Pair]


def as_marks(whole: Topology, drawn: Topology) -> list[AsMark]:
    """Return the ASes with a router in the drawing, largest first. A map of ASes has none."""
    if not whole.is_router_level:
        return []
    marks = {
        asn: AsMark(
            asn,
            whole.shown_as(asn),
            counted(len(whole.ases[asn]), "router"),
            colour,
            [as_name(router) for router in drawn.ases[asn]],
            [],
        )
        for asn, colour in _colours(whole).items()
        if asn in drawn.ases
    }
    for link in filter(drawn.is_internal, drawn.links):
        marks[drawn.asn(link.a)].links.append((as_name(link.a), as_name(link.b)))
    return list(marks.values())


def links_between_ases(drawn: Topology) -> list[_Pair]:
    return [(as_name(k.a), as_name(k.b)) for k in drawn.links if not drawn.is_internal(k)]


def _colours(topology: Topology) -> dict[int, str]:
    """Give each AS, largest first, the colour least used by its neighbours, and then by all."""
    chosen: dict[int, str] = {}
    used: Counter[str] = Counter()
    for asn in sorted(topology.ases, key=lambda asn: -len(topology.ases[asn])):
        near = Counter(chosen.get(far) for far in topology.as_graph.neighbours(asn))
        chosen[asn] = min((near[c], used[c], rank, c) for rank, c in enumerate(COLOURS))[-1]
        used[chosen[asn]] += 1
    return chosen
