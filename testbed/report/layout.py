"""Where to draw each router: by geography if the map has it, or else in rings around the source."""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Collection, Iterable
from statistics import fmean
from typing import NamedTuple

from topologies import Topology

Point = tuple[float, float]
_Box = tuple[float, float, float, float]
"""Its middle, and half of its width and of its height."""

MOST_NODES = 2000
"""The most nodes that are drawn.

A larger map is drawn as its tree, and as much around that as fits.
"""
_PLACED_SHARE = 0.8
_MOST_TRUE_TO_SCALE, _LOOSENING, _HEIGHT = 50, 0.7, 0.55
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))
_LETTER_WIDTH, _MARK_RADIUS = 0.62, 0.42
"""As shares of a letter's height."""


class Name(NamedTuple):
    point: Point
    text: str
    prefers_below: bool


class PlacedName(NamedTuple):
    """A text, and the middle of its box."""

    x: float
    y: float
    text: str


def excerpt(topology: Topology, tree: Collection[int]) -> Topology:
    if len(topology.nodes) <= MOST_NODES:
        return topology
    kept = dict.fromkeys(tree)
    for node in sorted(tree, key=topology.degree):
        around = [far for far in topology.neighbours(node) if far not in kept]
        if len(kept) + len(around) <= MOST_NODES // 2:
            kept.update(dict.fromkeys(around))
    links = [link for link in topology.links if link.a in kept and link.b in kept]
    return Topology(topology.name, (topology.nodes[node] for node in kept), links)


def positions(topology: Topology, source: int) -> dict[int, Point]:
    """Return each node's place in a drawing.

    x is to the east and y to the north. The longer side runs from 0 to 1.
    """
    places = {
        node.id: (node.longitude, node.latitude)
        for node in topology.nodes.values()
        if node.longitude is not None and node.latitude is not None
    }
    is_geographic = len(places) >= _PLACED_SHARE * len(topology.nodes)
    points = _fitted(_on_the_map(topology, places) if is_geographic else _rings(topology, source))
    if is_geographic and len(points) > _MOST_TRUE_TO_SCALE:
        points = _loosened(points)
    return _fitted(_spread(topology, points))


def is_crowded_from_above(point: Point, others: Iterable[Point]) -> bool:
    """Return whether a name would be clearer below this point than above it."""
    return any(abs(x - point[0]) < 0.06 and 0 < y - point[1] < 0.025 for x, y in others)


def placed(
    names: Iterable[Name],
    marks: Iterable[Point],
    clutter: Collection[Point],
    height: float,
    edges: tuple[float, float],
) -> list[PlacedName]:
    """Put each name in turn beside its point, on no other name or mark, and on the least clutter.

    y runs downwards. A name with no room is left out, but the first may cover a mark.
    """
    radius, found = _MARK_RADIUS * height, list[PlacedName]()
    taken = [(x, y, radius, radius) for x, y in marks]
    for (x, y), text, prefers_below in names:
        half = _LETTER_WIDTH * height * len(text) / 2
        across, up = half + radius, (height / 2 + radius + 0.1) * (1 if prefers_below else -1)
        shifts = [(side * across, rise) for rise in (up, -up) for side in (1, -1)]
        shifts += [(across + radius, 0), (-across - radius, 0), (0, up), (0, -up)]
        places = [(x + a, y + b) for a, b in shifts if edges[0] + half < x + a < edges[1] - half]
        near = [box for box in taken if abs(box[1] - y) < 2.2 * height]
        specks = [(a, b, 0.0, 0.0) for a, b in clutter if abs(b - y) < 1.5 * height]
        free = [
            (_overlaps((*place, half, height / 2), specks), rank, place)
            for rank, place in enumerate(places)
            if not (found and _overlaps((*place, half, height / 2), near))
        ]
        if free:
            middle = min(free)[-1]
            found.append(PlacedName(round(middle[0], 1), round(middle[1], 1), text))
            taken.append((*middle, half + radius / 2, 0.7 * height))
    return found


def _overlaps(box: _Box, others: Iterable[_Box]) -> int:
    x, y, across, up = box
    return sum(abs(x - a) < across + c and abs(y - b) < up + d for a, b, c, d in others)


def _on_the_map(topology: Topology, places: dict[int, Point]) -> dict[int, Point]:
    """A router with no coordinates goes among its neighbours."""
    squeeze = math.cos(math.radians(fmean(y for _, y in places.values())))
    points = {node: (x * squeeze, y) for node, (x, y) in places.items()}
    for node in topology.nodes.keys() - places.keys():
        known = [points[far] for far in topology.neighbours(node) if far in places]
        points[node] = _centre(known or points.values())
    return points


def _loosened(points: dict[int, Point]) -> dict[int, Point]:
    """Shrink the oceans and widen the crowded parts. What is east or north of what stays so."""
    xs, ys = (sorted(axis) for axis in zip(*points.values(), strict=True))

    def moved(value: float, ordered: list[float], size: float) -> float:
        rank = (bisect_left(ordered, value) + bisect_right(ordered, value)) / 2 / len(ordered)
        return (1 - _LOOSENING) * value + _LOOSENING * size * rank

    return _fitted({n: (moved(x, xs, 1), moved(y, ys, _HEIGHT)) for n, (x, y) in points.items()})


def _rings(topology: Topology, source: int) -> dict[int, Point]:
    """A ring for each hop, and for each branch an angle in proportion to its leaves."""
    hops, children, level = {source: 0}, dict[int, list[int]](), [source]
    while level:
        for node in level:
            children[node] = [far for far in topology.neighbours(node) if far not in hops]
            hops.update(dict.fromkeys(children[node], hops[node] + 1))
        level = sorted(child for node in level for child in children[node])
    leaves: dict[int, int] = {}
    for node in reversed(hops):
        leaves[node] = sum(leaves[child] for child in children[node]) or 1
    points, queue = dict.fromkeys(topology.nodes, (0.0, 0.0)), [(source, 0)]
    for node, first in queue:
        angle, radius = math.tau * (first + leaves[node] / 2) / leaves[source], hops[node]
        points[node] = radius * math.cos(angle), radius * math.sin(angle)
        for child in children[node]:
            queue.append((child, first))
            first += leaves[child]
    return points


def _spread(topology: Topology, points: dict[int, Point]) -> dict[int, Point]:
    """Those that would hide each other, as in one city, spiral around the best connected."""
    gap, cells = min(0.04, 0.2 / math.sqrt(len(points))), defaultdict(list)
    for node in sorted(points, key=lambda node: (-topology.degree(node), node)):
        cells[round(points[node][0] / gap / 3), round(points[node][1] / gap / 3)].append(node)
    spread: dict[int, Point] = {}
    for crowd in cells.values():
        x, y = points[crowd[0]]
        for place, node in enumerate(crowd):
            radius, angle = gap * math.sqrt(place), place * _GOLDEN_ANGLE
            spread[node] = x + radius * math.cos(angle), y + radius * math.sin(angle)
    return spread


def _fitted(points: dict[int, Point]) -> dict[int, Point]:
    xs, ys = zip(*points.values(), strict=True)
    left, bottom = min(xs), min(ys)
    size = max(max(xs) - left, max(ys) - bottom) or 1
    return {n: ((x - left) / size, (y - bottom) / size) for n, (x, y) in points.items()}


def _centre(points: Iterable[Point]) -> Point:
    xs, ys = zip(*points, strict=True)
    return fmean(xs), fmean(ys)
