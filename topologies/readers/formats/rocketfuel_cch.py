"""Rocketfuel's router maps (.cch): a router to a line, with its neighbours.

7 @Vienna,+Austria + bb (2) &1 -> <8> <9> {-4} =name.example.net r0
-4 =192.0.2.1 r1

Negative ids are addresses outside the ISP, and are left out.
"""

from __future__ import annotations

import re

from topologies.readers import limits
from topologies.readers.draft import Draft
from topologies.readers.text.rows import WHOLE, Rows, Shape

_START = Shape("a router", r"\d+ @\S* [^>]*->.*")
_OUTSIDE = Shape("an outside address", r"-\d+ =\S* r\d+")
_ROUTER = Shape(
    "a router: ID @PLACE (COUNT) -> <ID> ... =NAME rN",
    rf"{WHOLE} @(\S*) (?:\+ )?(?:bb )?\(\d+\) (?:&\d+ )?->"
    r"((?: ?(?:<[0-9]{1,18}>|\{-?\d+\}))*) =(.*) r\d+",
)
_NEIGHBOUR = re.compile(rf"<{WHOLE}>")


def recognises(text: str) -> bool:
    rows = Rows(text)
    return rows.at(_START) or rows.at(_OUTSIDE)


def read(text: str, draft: Draft) -> None:
    limits.check_nodes("its routers", text.count("->"))
    rows = Rows(text)
    routers = []
    while rows:
        if rows.at(_OUTSIDE):
            rows.skip()
            continue
        key, place, neighbours, name = rows.take(_ROUTER)
        location = place.replace("+", " ").strip("?")
        draft.add_node(rows.where, key, {"label": name.rstrip("! "), "location": location})
        routers.append((rows.where, key, neighbours))
    for where, key, neighbours in routers:
        for neighbour in _NEIGHBOUR.findall(neighbours):
            draft.add_link(where, key, neighbour, {})
