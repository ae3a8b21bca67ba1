"""The reports as self-contained HTML. The templates escape all that they are given."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING, Any

from testbed.report import differences, history, pictures, wording
from testbed.report.differences import Detecting as Detecting
from testbed.report.differences import detection_warning as detection_warning
from testbed.report.drawing import MARKS, Drawing
from testbed.report.drawing import MOST_ROWS as MOST_ROWS
from testbed.report.drawing import drawn_protection as drawn_protection
from testbed.report.drawing import named as named
from testbed.report.drawing import worst_receivers as worst_receivers
from testbed.report.finding import finding, key_figures
from testbed.report.record import Record, flattened

if TYPE_CHECKING:
    from jinja2 import Environment

_FIRST = (
    *("worst recovery_ms", "worst outage_ms", "worst freeze_ms", "mean latency_ms"),
    *("receivers", "served at the end", "lost", "missed", "unexplained", "failures"),
    *("failures not recovered from", "failures with no figure", "repairs that cost packets"),
)
_CONTROL = (
    *("control messages per s", "setup control messages", "control messages", "of them computed"),
)


def _ticks(end: float) -> list[float]:
    power = 10.0 ** math.floor(math.log10(end / 4))
    step = max(size * power for size in (1, 2, 5) if size * power <= end / 4 * 1.001)
    return [step * number for number in range(int(end / step) + 1)]


@cache
def _templates() -> Environment:
    from jinja2 import Environment, PackageLoader  # Slow to import.

    environment = Environment(loader=PackageLoader(__package__), autoescape=True, trim_blocks=True)
    words = wording.number, wording.setting, wording.heading, wording.in_words
    environment.filters.update({each.__name__: each for each in words}, ticks=_ticks)
    environment.globals.update(MARKS=MARKS, spans=history.spans, actions=history.actions)
    environment.globals.update(finding=finding, key_figures=key_figures)
    return environment


def render(template: str, **values: Any) -> str:
    return _templates().get_template(template).render(values)


def load_templates() -> None:
    """Compile the templates ahead of time, which takes longer than filling them."""
    for name in "parts.html", "map.html", "viewer.html", "report.html", "page.css", "replay.js":
        _templates().get_template(name)


def _figures(records: Sequence[Record]) -> dict[str, list[Any]]:
    """Return the figures that some run has. Control messages have a table of their own."""
    columns = [
        {
            **dict.fromkeys(_FIRST),
            **record.summary(),
            "mean latency_ms": record.mean_latency_ms,
            "repairs that cost packets": len(record.costly_repairs) if record.repairs else None,
        }
        for record in records
    ]
    expected = _FIRST[:2] if any(record.results["failures"] for record in records) else ()
    return {
        key: row
        for key, row in differences.side_by_side(columns).items()
        if key in expected or (key not in _CONTROL and any(value is not None for value in row))
    }


def report(record: Record) -> str:
    viewers = sorted(record.viewers, key=lambda name: -(record.viewers[name]["freeze_ms"] or 0))
    return render(
        "report.html",
        run=record,
        drawing=Drawing(record),
        rows=worst_receivers(record),
        figures=_figures([record]),
        settings=dict(flattened(record.results["settings"])),
        viewers=viewers[:MOST_ROWS],
        recordings=pictures.recordings(record),
    )


def comparison(records: Sequence[Record]) -> str:
    """Return the page that compares runs: every figure, what was done, and differing settings."""
    runs = differences.told_apart(records)
    return render(
        "comparison.html",
        runs=runs,
        maps=[(run, Drawing(run), worst_receivers(run)) for run in runs],
        warnings=differences.warnings(runs),
        figures=_figures(runs),
        settings=differences.settings(runs),
        own_parameters=differences.own_parameters(runs),
    )
