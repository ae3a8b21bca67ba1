"""What the map of a report shows: its lines at each moment, its marks, its names and its legend."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

from testbed.report import history, layout
from testbed.report.as_marks import as_marks, links_between_ases
from testbed.report.record import Record
from topologies import as_name
from topologies.names import printable

MOST_ROWS = 60
"""The most receivers that a report lists.

Those that lost most are shown, and `--csv` has them all.
"""
_MOST_NUMBERS, _MOST_NAMES, _MOST_TIDY = 40, 50, 300
_LONGEST_NAME, _LONGEST_ROW_NAME = 22, 14
_SIZE, _ROOM_FOR_NAMES = 1000, 800
_FONTS = {"wide": 14, "medium": 22, "narrow": 34}
"""The names' height on a map of each width, in units of which the map is `_SIZE` wide."""

LINES = {
    "bridges": "no way around",
    "unprotected": "unprotected",
    "cut": "tree before it was cut",
    "tunnels": "tunnel",
    "tree": "tree",
    "second": "second copy",
    "unprotected-ases": "unprotected {unit}",
    "broken": "failed link",
}
"""The layers of lines from the bottom up, with their words in the legend."""
MARKS = {
    "source": "source",
    "dead-source": "crashed source",
    "served": "served",
    "waiting": "joined, no packet yet",
    "out": "lost the stream",
    "left": "left",
    "dead-receiver": "crashed receiver",
    "dead": "crashed {unit}",
    "unknown": "receiver, state not recorded",
}
_DEPLOYMENT = {"capable": "has multicast", "relays": "relay"}

_Pairs = Sequence[Sequence[str]]


class Scene(NamedTuple):
    """The map's lines from `at_s` on, by layer. The tree in them was observed at `seen_s`."""

    at_s: float
    seen_s: float | None
    lines: Mapping[str, _Pairs]


def worst_receivers(record: Record) -> list[str]:
    receivers = record.results["receivers"]
    without = {name: (r["lost"] or 0) + (r.get("missed") or 0) for name, r in receivers.items()}
    return sorted(without, key=lambda name: -without[name])[:MOST_ROWS]


def named(record: Record) -> dict[str, bool]:
    """Return the nodes to name even without a label, by rank, and whether each name goes below."""
    _, points = record.drawn
    failed = [word for event in record.of_kind("failure") for word in event["command"].split()]
    receivers = worst_receivers(record) if len(record.stays) <= _MOST_NUMBERS else ()
    others = points if len(points) <= _MOST_NUMBERS else ()
    wanted = dict.fromkeys([record.results["source"], *failed, *receivers, *others])
    chosen = {name: points[name] for name in [n for n in wanted if n in points][:_MOST_NAMES]}
    return {n: layout.is_crowded_from_above(point, chosen.values()) for n, point in chosen.items()}


def drawn_protection(tree: Mapping[str, Any]) -> dict[str, Any]:
    """Return a tree's links, by the way that each is drawn. With no protection, all are `first`."""
    marks = tree.get("protection") or {}
    return {
        "first": marks.get("first_copies", tree["links"]),
        "second": marks.get("second_copies", []),
        "unprotected": marks.get("unprotected_links", []),
        "bridges": marks.get("bridges", []),
        "unprotected_ases": [[name, name] for name in marks.get("unprotected_ases", ())],
    }


class Drawing:
    """The drawing of a run's map. `points` are in the units of its SVG, with y downwards."""

    def __init__(self, record: Record) -> None:
        self._record = record
        self.part, places = record.drawn
        width, height = (max(axis) for axis in zip(*places.values(), strict=True))
        self.height = round(_SIZE * height)
        self.points = {
            name: (round(_SIZE * (x + (1 - width) / 2), 1), round(_SIZE * (height - y), 1))
            for name, (x, y) in places.items()
        }
        self.ases = as_marks(record.topology, self.part)
        self.unit = "router" if self.ases else "AS"
        self.as_of = {router: mark.name for mark in self.ases for router in mark.routers}
        self.links = [(as_name(link.a), as_name(link.b)) for link in self.part.links]
        self.between_ases = links_between_ases(self.part) if self.ases else []
        self.is_excerpt = self.part is not record.topology
        self.deployment = {
            kind: drawn
            for kind in _DEPLOYMENT
            if (drawn := [n for n in record.results["topology"].get(kind, ()) if n in self.points])
        }
        self.changes = history.states(record)
        self.states = history.final_states(self.changes)

    @cached_property
    def scenes(self) -> list[Scene]:
        """Return the scenes that the drawing can show.

        The first is empty, and the last is the end of the run.
        """
        faults = dict(history.faults(self._record))
        trees = {tree["at_s"]: tree for tree in self._record.trees}
        scenes, known = [Scene(0, None, dict.fromkeys(LINES, ()))], {}
        failed, seen_s = frozenset[tuple[str, ...]](), None
        for at_s in sorted(faults.keys() | trees.keys()):
            failed, seen_s = faults.get(at_s, failed), at_s if at_s in trees else seen_s
            if (seen_s, failed) not in known:
                known[seen_s, failed] = self._lines(trees.get(seen_s), failed)
            scenes.append(Scene(at_s, seen_s, known[seen_s, failed]))
        return scenes

    def _lines(
        self, tree: Mapping[str, Any] | None, failed: Collection[tuple[str, ...]]
    ) -> dict[str, _Pairs]:
        """Return the layers. What a fault has cut off since the tree was seen is not the tree."""
        tree, source = tree or {"links": [], "parent": {}}, self._record.results["source"]

        def works(a: str, b: str) -> bool:
            return not any(fault in failed for fault in ((a,), (b,), tuple(sorted((a, b)))))

        cut = {fault[0] for fault in failed if len(fault) == 1}
        if failed:
            working = (ends for ends in tree["links"] if works(*ends))
            cut |= _reached(source, tree["links"]) - _reached(source, working)

        def whole(pairs: Iterable[Sequence[str]]) -> _Pairs:
            return [(a, b) for a, b in pairs if works(a, b) and a not in cut and b not in cut]

        marks = drawn_protection(tree)
        first = whole(marks["first"])
        lost = set(map(tuple, marks["first"])).difference(first)
        lines = {
            **{kind: whole(marks[kind]) for kind in ("bridges", "unprotected", "second")},
            "cut": [ends for ends in sorted(lost) if tuple(sorted(ends)) not in failed],
            "tunnels": [ends for ends in tree["parent"].items() if cut.isdisjoint(ends)],
            "tree": first,
            "unprotected-ases": whole(marks["unprotected_ases"]),
            "broken": sorted(fault for fault in failed if len(fault) == 2),
        }
        return {k: [ends for ends in lines[k] if set(ends) <= self.points.keys()] for k in LINES}

    def legend(self, is_replayed: bool) -> dict[str, str]:
        """Return the words for each mark and line that the map has at the end, or at any time."""
        drawn = (each for name, each in self.changes.items() if name in self.points)
        used = {change.state for each in drawn for change in each[0 if is_replayed else -1 :]}
        for scene in self.scenes[0 if is_replayed else -1 :]:
            used.update(kind for kind, pairs in scene.lines.items() if pairs)
        used.update(self.deployment)
        every = MARKS | _DEPLOYMENT | dict(reversed(LINES.items()))
        return {kind: words.format(unit=self.unit) for kind, words in every.items() if kind in used}

    def name(self, node: str, longest: int = _LONGEST_NAME) -> str:
        """Return a node's label, such as its city, or else our name for it."""
        text = printable(self._record.label(node) or node)
        return text if len(text) <= longest else f"{text[: longest - 1]}…"

    def row_names(self, nodes: Iterable[str]) -> dict[str, str]:
        """Return short names that tell the nodes apart, though several may be in one city."""
        names = {node: self.name(node, _LONGEST_ROW_NAME) for node in nodes}
        uses = Counter(names.values())
        return {node: name if uses[name] == 1 else node for node, name in names.items()}

    @cached_property
    def _wanted(self) -> list[layout.Name]:
        """The names by rank: those of `named`, then labels on the tree, then the best linked."""
        record, below = self._record, named(self._record)
        on_tree = [end for ends in self.scenes[-1].lines["tree"] for end in ends]
        hubs = map(as_name, sorted(self.part.nodes, key=self.part.degree, reverse=True))
        rest = (n for n in (*self.states, *on_tree, *hubs) if n in self.points)
        wanted = list(dict.fromkeys([*below, *filter(record.label, rest)]))[:_MOST_NAMES]
        return [layout.Name(self.points[n], self.name(n), below.get(n, False)) for n in wanted]

    def names(self, height: float) -> list[layout.PlacedName]:
        """Return the names that there is room for, if their letters have this height."""
        marks = [self.points[name] for name in self.changes if name in self.points]
        wanted = self._wanted[: round(_ROOM_FOR_NAMES / height)]
        return layout.placed(wanted, marks, self._clutter, height, (-60, _SIZE + 60))

    @cached_property
    def _clutter(self) -> list[layout.Point]:
        """The nodes, and points along the last tree. A large map is cluttered everywhere."""
        if len(self.points) > _MOST_TIDY:
            return []
        found = list(self.points.values())
        for a, b in self.scenes[-1].lines["tree"]:
            (x, y), (far_x, far_y) = self.points[a], self.points[b]
            count = int(math.hypot(far_x - x, far_y - y) / _FONTS["medium"]) + 1
            shares = (step / count for step in range(1, count))
            found += [(x + share * (far_x - x), y + share * (far_y - y)) for share in shares]
        return found

    def names_by_width(self) -> dict[str, list[layout.PlacedName]]:
        return {width: self.names(height) for width, height in _FONTS.items()}

    def path(self, pairs: _Pairs, kind: str = "") -> str:
        """Return an SVG path. A tunnel is an arc, so that the link under it can be seen."""
        steps = []
        for a, b in pairs:
            (x, y), (far_x, far_y) = self.points[a], self.points[b]
            mid_x, mid_y = (x + far_x) / 2, (y + far_y) / 2
            if kind == "tunnels":
                bend = f"{mid_x + (far_y - y) / 7:.1f} {mid_y - (far_x - x) / 7:.1f}"
                steps.append(f"M{x} {y}Q{bend} {far_x} {far_y}")
            elif kind == "broken":  # The middle takes a cross.
                steps.append(f"M{x} {y}L{mid_x:.1f} {mid_y:.1f}L{far_x} {far_y}")
            else:
                steps.append(f"M{x} {y}L{far_x} {far_y}")
        return "".join(steps)

    def replay(self) -> dict[str, Any]:
        """Return what the slider needs. Scenes refer to `paths` by number, since many repeat."""
        paths: dict[str, int] = {}

        def numbers(scene: Scene) -> list[int]:
            drawn = (self.path(pairs, kind) for kind, pairs in scene.lines.items())
            return [paths.setdefault(path, len(paths)) for path in drawn]

        return {
            "layers": list(LINES),
            "scenes": [(scene.at_s, scene.seen_s, numbers(scene)) for scene in self.scenes],
            "paths": list(paths),
            "changes": self.changes,
            "steps": history.steps(self._record, self.changes),
        }


def _reached(source: str, links: Iterable[Sequence[str]]) -> set[str]:
    below = defaultdict(list)
    for upstream, downstream in links:
        below[upstream].append(downstream)
    queue = [source]
    for node in queue:
        queue += below.pop(node, ())
    return set(queue)
