"""Self-contained HTML. The templates escape all that they are given."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import TYPE_CHECKING, Any, Protocol

from testbed.report import layout, pictures
from testbed.report.as_marks import as_marks, links_between_ases
from testbed.report.record import Record, flattened
from topologies import as_name

if TYPE_CHECKING:
    from jinja2 import Environment

MOST_ROWS = 60
"""Of receivers. Those that lost most are shown, and `--csv` has them all."""
_MOST_LABELS = 40
_SAME_DETECTION_MS = 2
"""BFD's time is three whole milliseconds at a time, so it may fall short of `--detect-ms`."""


def _number(value: Any) -> Any:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    return value if isinstance(value, int | str) else "-"


def _ticks(end: float) -> list[float]:
    power = 10.0 ** math.floor(math.log10(end / 4))
    step = max(size * power for size in (1, 2, 5) if size * power <= end / 4 * 1.001)
    return [step * number for number in range(int(end / step) + 1)]


@cache
def _templates() -> Environment:
    from jinja2 import Environment, PackageLoader  # Slow to import.

    environment = Environment(loader=PackageLoader(__package__), autoescape=True, trim_blocks=True)
    environment.filters.update(number=_number, ticks=_ticks)
    return environment


def render(template: str, **values: Any) -> str:
    return _templates().get_template(template).render(values)


def load_templates() -> None:
    """Compiling them takes longer than filling them, and can be done ahead."""
    for name in "parts.html", "viewer.html", "report.html":
        _templates().get_template(name)


def worst_receivers(record: Record) -> list[str]:
    receivers = record.results["receivers"]
    without = {name: r["lost"] + (r.get("missed") or 0) for name, r in receivers.items()}
    return sorted(without, key=lambda name: -without[name])[:MOST_ROWS]


def named(record: Record) -> dict[str, bool]:
    """The ASes that a drawing has room to name, and whether each name goes below."""
    _, points = record.drawn
    failed = {word for event in record.of_kind("failure") for word in event["command"].split()}
    receivers = worst_receivers(record) if len(record.stays) <= _MOST_LABELS else ()
    wanted = {record.results["source"], *failed, *receivers}
    chosen = {n: point for n, point in points.items() if n in wanted or len(points) <= _MOST_LABELS}
    return {n: layout.is_crowded_from_above(point, chosen.values()) for n, point in chosen.items()}


def drawn_protection(tree: Mapping[str, Any]) -> dict[str, Any]:
    """A tree's links, by the way that each is drawn. With no protection, all are `first`."""
    marks = tree.get("protection") or {}
    return {
        "first": marks.get("first_copies", tree["links"]),
        "second": marks.get("second_copies", []),
        "unprotected": marks.get("unprotected_links", []),
        "bridges": marks.get("bridges", []),
        "unprotected_ases": [[name, name] for name in marks.get("unprotected_ases", ())],
    }


def _drawing(record: Record) -> dict[str, Any]:
    part, points = record.drawn
    ases = as_marks(record.topology, part)
    height = max(y for _, y in points.values())
    return {
        "height": 1000 * height,
        "points": {
            n: (round(1000 * x, 1), round(1000 * (height - y), 1)) for n, (x, y) in points.items()
        },
        "links": [(as_name(link.a), as_name(link.b)) for link in part.links],
        "labels": {as_name(node.id): node.label for node in part.nodes.values()},
        "ases": ases,
        "as_of": {router: mark.name for mark in ases for router in mark.routers},
        "between_ases": links_between_ases(part) if ases else [],
        "named": named(record),
        "tree": drawn_protection(record.trees[-1] if record.trees else {"links": []}),
        "broken": [ends for ends in record.broken_links() if set(ends) <= points.keys()],
        "is_excerpt": part is not record.topology,
    }


def _changes(record: Record) -> Iterator[tuple[float, str]]:
    """Yield the time and command of each failure and repair, a whole AS's router by router."""
    topology = record.topology
    for event in record.of_kind("failure", "repair"):
        if match := re.fullmatch(r"node domain:([0-9]{1,10}) (\w+)", event["command"]):
            for router in topology.ases.get(int(match[1]), ()):
                yield event["at_s"], f"node {as_name(router)} {match[2]}"
        else:
            yield event["at_s"], event["command"]


def report(record: Record) -> str:
    drawing = _drawing(record)
    replay = {
        "points": drawing["points"],
        "trees": [tree | drawn_protection(tree) for tree in record.trees],
        "stays": record.stays,
        "outages": record.outages,
        "changes": list(_changes(record)),
    }
    return (
        _templates()
        .get_template("report.html")
        .render(
            run=record,
            drawing=drawing,
            replay=replay,
            rows=worst_receivers(record),
            settings=dict(flattened(record.results["settings"])),
            viewers=sorted(record.viewers, key=lambda n: -(record.viewers[n]["freeze_ms"] or 0))[
                :MOST_ROWS
            ],
            recordings=pictures.recordings(record),
        )
    )


class Detecting(Protocol):
    """A run, or a case of a sweep."""

    @property
    def name(self) -> str: ...
    @property
    def detection_ms(self) -> tuple[float, float] | None: ...


def detection_warning(records: Sequence[Detecting]) -> str | None:
    """Recovery times compare protocols only if each run took as long to notice a failure."""
    known = [times for record in records if (times := record.detection_ms)]
    spreads_ms = [max(column) - min(column) for column in zip(*known, strict=True)]
    if max(spreads_ms, default=0) > _SAME_DETECTION_MS:
        verdict = "These runs differ in how soon they notice a silent failure"
    elif len(known) < len(records):
        verdict = "These runs may differ in how soon they notice a silent failure"
    else:
        return None
    listed = "; ".join(
        "{}: BGP {:g} ms, protocol {:g} ms".format(record.name, *record.detection_ms)
        if record.detection_ms
        else f"{record.name}: not recorded"
        for record in records
    )
    return (
        f"{verdict} ({listed}). Their recovery times then compare timers, not protocols."
        " Give each run the same --detect-ms."
    )


def comparison(records: Sequence[Record]) -> str:
    """Every figure, and the settings in which the runs differ."""

    def side_by_side(columns: list[dict[str, Any]]) -> dict[str, list[Any]]:
        keys = dict.fromkeys(key for column in columns for key in column)
        return {key: [column.get(key) for column in columns] for key in keys}

    settings = side_by_side([dict(flattened(record.results["settings"])) for record in records])
    return (
        _templates()
        .get_template("comparison.html")
        .render(
            runs=[(record, _drawing(record), worst_receivers(record)) for record in records],
            warning=detection_warning(records),
            figures=side_by_side([record.summary() for record in records]),
            settings={k: row for k, row in settings.items() if len(set(row)) > 1 and k != "out"},
        )
    )
