"""Means with confidence intervals, as text and as plots.

A sweep's workers import this and draw nothing, so the slow imports wait until they are needed.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean, stdev
from typing import TYPE_CHECKING, Any

from testbed.storage.files import give_to_user

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

COLOURS = "#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000"
"""Okabe and Ito's colours, which stay apart for colour-blind readers."""
MARKERS = "osD^vP*"


@dataclass(frozen=True)
class Estimate:
    """A mean with its 95% confidence interval."""

    mean: float
    margin: float
    """Half the 95% confidence interval, by Student's t; 0 from a single sample."""
    samples: int

    @classmethod
    def of(cls, values: Iterable[float | None]) -> Estimate:
        """Return the estimate from those of the values that are known."""
        known = [value for value in values if value is not None]
        if len(known) < 2:
            return cls(known[0] if known else math.nan, 0, len(known))
        from scipy.special import stdtrit

        error = stdev(known) / math.sqrt(len(known))
        return cls(fmean(known), float(stdtrit(len(known) - 1, 0.975)) * error, len(known))

    @classmethod
    def over(cls, rows: Iterable[Mapping[str, Any]], key: str, **wanted: object) -> Estimate:
        """Return the mean of `key`, in the rows that have the `wanted` values.

        Each row counts as independent, so name every varied key: one row for each seed is left.
        """
        return cls.of(row.get(key) for row in rows if wanted.items() <= row.items())

    @property
    def p(self) -> float | None:
        """Return the two-sided p-value of a zero mean by Student's t, if the samples vary."""
        if self.samples < 2 or self.margin <= 1e-9 * abs(self.mean):
            return 1.0 if self.samples > 1 and not self.mean else None
        from scipy.special import stdtr, stdtrit

        error = self.margin / stdtrit(self.samples - 1, 0.975)
        return float(2 * stdtr(self.samples - 1, -abs(self.mean) / error))

    def interval(self) -> dict[str, float | None]:
        """Return the ends of the interval, as columns of a table."""
        low, high = self.mean - self.margin, self.mean + self.margin
        is_known = self.samples > 1
        return {"ci95_low": low if is_known else None, "ci95_high": high if is_known else None}

    def __format__(self, spec: str) -> str:
        if self.samples < 2:
            return f"{self.mean:{spec}}" if self.samples else "-"
        return f"{self.mean:{spec}} ± {self.margin:{spec}}"


def markdown(rows: Sequence[Sequence[object]]) -> str:
    """Return a Markdown table, whose heading is the first row."""
    heading, *body = (f"| {' | '.join(map(str, row))} |" for row in rows)
    return "\n".join([heading, "|---" * len(rows[0]) + "|", *body])


def panels(count: int, title: str, columns: int = 2) -> tuple[Figure, list[Axes]]:
    """Return a matplotlib figure, and its panels."""
    from matplotlib.figure import Figure

    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(max(7.5, 4.6 * columns), 0.4 + 3.3 * rows), layout="constrained")
    if title:
        figure.suptitle(title.replace("$", r"\$"))
    axes = [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(color="0.9")
        panel.set_axisbelow(True)
    return figure, axes


def dots(panel: Axes, samples: Mapping[str, Sequence[float]], label: str) -> None:
    """Draw each name's runs as faint dots, and their mean with its interval."""
    for place, values in enumerate(samples.values()):
        estimate, colour = Estimate.of(values), COLOURS[place % len(COLOURS)]
        panel.plot([place - 0.12] * len(values), values, ".", color=colour, alpha=0.4)
        panel.errorbar(place, estimate.mean, estimate.margin, fmt="o", color=colour, capsize=4)
    panel.set_xticks(range(len(samples)), list(samples))
    panel.set_xlim(-0.6, len(samples) - 0.4)
    panel.set_ylabel(label)


def lines(panel: Axes, series: Mapping[str, Mapping[float, Estimate]], x: str, y: str) -> None:
    """Draw a line for each name, through its means with their intervals."""
    for place, (name, points) in enumerate(series.items()):
        means, margins = zip(*((e.mean, e.margin) for e in points.values()), strict=True)
        style = MARKERS[place % len(MARKERS)] + "-" if len(points) < 20 else "-"
        colour = COLOURS[place % len(COLOURS)]
        panel.errorbar(list(points), means, margins, fmt=style, color=colour, capsize=2, label=name)
    panel.set(xlabel=x, ylabel=y)


def save(
    figure: Figure, stem: Path, suffixes: Sequence[str] = (".png", ".pdf"), dpi: int = 130
) -> None:
    """Write a figure in each format."""
    for suffix in suffixes:
        figure.savefig(stem.with_suffix(suffix), dpi=dpi)
        give_to_user(stem.with_suffix(suffix))
        figure.set_layout_engine(None)  # Laying it out takes longer than drawing it.
