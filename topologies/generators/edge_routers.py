"""A backbone with an edge router on each of its own, as in the BEAM paper."""

from __future__ import annotations

from topologies.model import Link, Node, Topology

_ACCESS_MS = 0.1


def with_edge_routers(backbone: Topology) -> Topology:
    """Return a backbone with an edge router added to each of its routers.

    Each edge router is a stub domain, so hosts go there by default.
    """
    offset, cores = max(backbone.nodes), backbone.nodes.values()
    edges = [
        Node(offset + n.id, n.label and f"{n.label} edge", n.latitude, n.longitude, domain=n.id)
        for n in cores
    ]
    access = [Link(core.id, offset + core.id, _ACCESS_MS) for core in cores]
    delay_model = f"{backbone.delay_model}; {_ACCESS_MS} ms to an edge router"
    return Topology(backbone.name, [*cores, *edges], [*backbone.links, *access], delay_model)
