"""A sweep's plots: one overview for its page, and figures that fit a paper's column."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from testbed.report.wording import in_words
from testbed.sweeps import each
from testbed.sweeps.own_python import python_name, typed
from testbed.sweeps.summary import figures
from testbed.sweeps.summary.figures import COLOURS, Estimate
from testbed.sweeps.summary.means import Sample

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_PLOTTED = 100
MOST_CURVES = 14
_MOST_SIDE_BY_SIDE = 8
_COLUMN_IN = 3.3, 2.2
_COLUMN_DPI = 220
_FOR_PRINT: Any = {"font.size": 8, "pdf.fonttype": 42, "text.parse_math": False}
"""Publishers refuse the Type 3 fonts that matplotlib embeds by default."""
_DASHES = "-", "--", "-.", ":"
_LEAST_POINTS = 3
_MOST_INSIDE, _LONGEST_INSIDE = 4, 12
"""A legend with more labels, or longer ones, goes below the plot."""


def overview(kind: str, samples: Sequence[Sample], names: Sequence[str], stem: Path) -> None:
    """Draw a panel for each figure, with every case's runs and their mean."""
    is_wide = len(samples) > _MOST_SIDE_BY_SIDE
    title = f"{kind} runs, with their means and 95% confidence intervals"
    figure, panels = figures.panels(len(names), title, columns=1 if is_wide else 2)
    figure.set_figwidth(max(figure.get_figwidth(), 0.35 * len(samples)))
    for panel, name in zip(panels, names, strict=True):
        _dots(panel, samples, name)
    figures.save(figure, stem)


def in_a_column(kind: str, samples: Sequence[Sample], name: str, stem: Path) -> None:
    """Draw one figure, against the key that has several numbers if there is one."""
    key = next(filter(lambda key: _is_an_axis(key, samples), reversed(samples[0].case.values)), "")
    curves: dict[str, dict[float, Estimate]] = {}
    for sample in sorted(samples, key=lambda s: typed(s.case.values[key])) if key else ():
        others = ", ".join(v for k, v in sample.case.values.items() if v and k != key)
        point = typed(sample.case.values[key])
        curves.setdefault(others, {})[point] = Estimate.of(sample.values(name))
    is_whole = not any(sample.coverage(name) for sample in samples)
    with _column(kind, stem, ".pdf") as panel:
        if key and is_whole and len(curves) <= len(COLOURS):
            figures.lines(panel, curves, in_words(python_name(key)), in_words(name))
            if len(curves) > 1:
                panel.legend(frameon=False)
        else:
            _dots(panel, samples, name)


def cdf(kind: str, samples: Sequence[Sample], stem: Path, name: str = "outage_ms") -> None:
    """Draw each case's failures as a CDF, in a band that is its 95% interval over the seeds."""
    seeds_of = {sample.short_label: _failures_by_seed(sample, name) for sample in samples}
    every = [v for seeds in seeds_of.values() for values in seeds for v in values if v < math.inf]
    end = 1.05 * max(every, default=0) or 1
    with _column(kind, stem, ".pdf", ".png") as panel:
        for place, (label, seeds) in enumerate(seeds_of.items()):
            if not seeds:
                continue
            xs = sorted({0, end, *(v for values in seeds for v in values if v < math.inf)})
            shares = shares_within(seeds, xs)
            means, margins = np.array([(e.mean, e.margin) for e in shares]).T
            colour = COLOURS[place % len(COLOURS)]
            dashes = _DASHES[place % len(_DASHES)]
            panel.step(xs, means, dashes, where="post", color=colour, linewidth=1.1, label=label)
            low, high = np.clip([means - margins, means + margins], 0, 1)
            panel.fill_between(xs, low, high, step="post", color=colour, alpha=0.15, linewidth=0)
        panel.set(xlabel=f"The worst receiver's {in_words(name).lower()}", xlim=(-end / 100, end))
        panel.set(ylabel="Share of failures (CDF)", ylim=(0, 1.02))
        if panel.lines:
            labels = [label for label, seeds in seeds_of.items() if seeds]
            below = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.25), "ncols": 2}
            is_long = len(labels) > _MOST_INSIDE or max(map(len, labels)) > _LONGEST_INSIDE
            where: Any = below if is_long else {}
            panel.legend(panel.lines, labels, frameon=False, **where)
            panel.figure.set_figheight(_COLUMN_IN[1] + is_long * 0.09 * len(labels))  # type: ignore[union-attr]


def shares_within(seeds: Sequence[Sequence[float]], bounds: Sequence[float]) -> list[Estimate]:
    """Return the share of failures within each bound. The seed is the unit of its interval."""
    shares = [np.searchsorted(sorted(values), bounds, "right") / len(values) for values in seeds]
    return [Estimate.of(column) for column in np.transpose(shares).tolist()]


def _failures_by_seed(sample: Sample, name: str) -> list[list[float]]:
    """Return the figures of each seed's failures. An unknown one exceeds every bound."""
    rows = (each.measurable(attempt.failures) for attempt in sample.attempts.values())
    return [[math.inf if r[name] is None else r[name] for r in some] for some in rows if some]


def _dots(panel: Axes, samples: Sequence[Sample], name: str) -> None:
    values: Mapping[str, Sequence[float]] = {str(s.case.number): s.values(name) for s in samples}
    figures.dots(panel, values, in_words(name))
    labels = [f"{sample.short_label}\n{sample.coverage(name)}".strip() for sample in samples]
    panel.set_xticklabels(labels, parse_math=False, fontsize="small")
    if max(map(len, labels)) * len(labels) > 45:
        for label in panel.get_xticklabels():
            label.set(rotation=30, horizontalalignment="right", rotation_mode="anchor")


def _is_an_axis(key: str, samples: Sequence[Sample]) -> bool:
    values = {typed(sample.case.values[key]) for sample in samples}
    return len(values) >= _LEAST_POINTS and all(type(v) in (int, float) for v in values)


@contextmanager
def _column(kind: str, stem: Path, *suffixes: str) -> Iterator[Axes]:
    import matplotlib

    with matplotlib.rc_context(_FOR_PRINT):
        figure, (panel,) = figures.panels(1, "")
        figure.set_size_inches(*_COLUMN_IN)
        panel.set_title(kind, loc="right", fontsize="small", color="0.4", pad=2)
        yield panel
        figures.save(figure, stem, suffixes, _COLUMN_DPI)
