"""The maps in the `topohub` package, by key."""

from __future__ import annotations

import re

from topologies.model import Topology, TopologyError
from topologies.readers.draft import Draft
from topologies.readers.formats import node_link

_KEY = re.compile(r"[\w-]+(/\w[\w.-]*)+")


def read_topohub(key: str, name: str) -> Topology:
    import topohub

    unknown = TopologyError(
        f"no topohub map {key!r}; keys look like topozoo/Geant2012, sndlib/polska or gabriel/25/0"
    )
    if not _KEY.fullmatch(key):
        raise unknown
    try:
        document = topohub.get(key)
    except KeyError:
        raise unknown from None

    # `pos` is (longitude, latitude), except in the maps that are drawn on a plane.
    places = [node.get("pos") for node in document["nodes"]]
    if all(place and abs(place[0]) <= 180 and abs(place[1]) <= 90 for place in places):
        for node in document["nodes"]:
            node["longitude"], node["latitude"] = node["pos"]
    draft = Draft(name)
    draft.is_known = True
    node_link.read_document(document, draft)
    return draft.finish()
