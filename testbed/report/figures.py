"""A run's figures for a paper."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from testbed.report import history
from testbed.report.as_marks import COLOURS
from testbed.report.drawing import MARKS, Drawing, worst_receivers
from testbed.report.record import Record

_BLUE, _LIGHT_BLUE, _VERMILION, _ORANGE = "#0072B2", "#B5D7EC", "#D55E00", "#E69F00"
LINE_STYLES: dict[str, dict[str, Any]] = {
    "bridges": {"colors": "0.7", "linewidths": 6},
    "unprotected": {"colors": _VERMILION, "linewidths": 6, "alpha": 0.6},
    "cut": {"colors": _LIGHT_BLUE, "linewidths": 1.8},
    "tunnels": {"colors": "#CC79A7", "linewidths": 1, "linestyles": "--"},
    "tree": {"colors": _BLUE, "linewidths": 1.8},
    "second": {"colors": "#009E73", "linewidths": 1.4, "linestyles": (0, (4, 1.5))},
    "broken": {"colors": _VERMILION, "linewidths": 1.8, "linestyles": ":"},
}
DOT_STYLES: dict[str, dict[str, Any]] = {
    "source": {"c": "black", "marker": "s", "s": 45},
    "dead-source": {"c": _VERMILION, "marker": "X", "s": 90, "edgecolors": "black"},
    "served": {"c": _BLUE, "s": 30},
    "waiting": {"c": "white", "s": 35, "edgecolors": _ORANGE, "linewidths": 2},
    "out": {"c": _VERMILION, "marker": "v", "s": 50},
    "left": {"c": "white", "s": 25, "edgecolors": "0.45", "linewidths": 0.8},
    "dead-receiver": {"c": "black", "marker": "X", "s": 55},
    "dead": {"c": "black", "marker": "x", "s": 35},
    "unknown": {"c": "0.8", "marker": "D", "s": 25, "edgecolors": "0.45"},
}
_BARS = {
    "served": _LIGHT_BLUE,
    "unknown": "0.88",
    "waiting": _ORANGE,
    "dead-receiver": "black",
    "out": _VERMILION,
}
_NAME_HEIGHT = 18
"""That of 8 points, in the drawing's units."""


def _text(text: str) -> str:
    """Return text that can be drawn. A file's name may not be Unicode."""
    return text.encode(errors="replace").decode()


def _figure(title: str, height: float) -> Figure:
    figure = Figure(figsize=(7, height), layout="constrained")
    figure.suptitle(_text(title), parse_math=False)
    return figure


def tree(record: Record) -> Figure:
    drawing = Drawing(record)
    points, ases, legend = drawing.points, drawing.ases, drawing.legend(is_replayed=False)
    figure = _figure(record.title, 1.6 + 6.2 * drawing.height / 1000)
    panel = figure.add_subplot(aspect="equal", xlim=(-60, 1060), ylim=(drawing.height + 40, -40))
    panel.set_axis_off()

    def lines(pairs: Iterable[Sequence[str]], label: str, **style: Any) -> None:
        if segments := [[points[end] for end in pair] for pair in pairs]:
            panel.add_collection(LineCollection(segments, label=label, **style))

    def dots(names: Iterable[str], label: str, zorder: int = 3, **style: Any) -> None:
        if places := [points[name] for name in names if name in points]:
            xs, ys = zip(*places, strict=True)
            panel.scatter(xs, ys, label=label, zorder=zorder, **style)

    if len(ases) > 1:
        are_few = len(ases) <= len(COLOURS)  # With more, a colour no longer names an AS.
        for mark in ases:
            lines(mark.links, "", colors=mark.colour, linewidths=0.6)
            label = f"AS {mark.asn}" * are_few
            dots(mark.routers, label, 1, c=mark.colour, s=60 if are_few else 25)
        lines(drawing.between_ases, "between ASes", colors="0.45", linewidths=0.6)
    else:
        lines(drawing.links, "link", colors="0.85", linewidths=0.6)
    last = drawing.scenes[-1].lines
    for kind, style in LINE_STYLES.items():
        lines(last[kind], legend.get(kind, ""), **style)
    exposed = (name for name, _ in last["unprotected-ases"])
    dots(exposed, legend.get("unprotected-ases", ""), c=_VERMILION, marker="s", s=70)
    dots(points, drawing.unit, c="0.6", s=4)
    for kind, style in DOT_STYLES.items():
        names = (name for name, state in drawing.states.items() if state == kind)
        dots(names, legend.get(kind, ""), **style)
    halo = [withStroke(linewidth=2, foreground="white")]
    for x, y, text in drawing.names(_NAME_HEIGHT):
        name = panel.text(x, y, _text(text), size=8, ha="center", va="center", parse_math=False)
        name.set(path_effects=halo)
    figure.legend(loc="outside lower center", ncols=4, fontsize=9, frameon=False)
    return figure


def outages(record: Record) -> Figure:
    names, changes = worst_receivers(record), history.states(record)
    figure = _figure(record.title, 1.6 + 0.22 * len(names))
    panel = figure.add_subplot(xlabel="Time since the run began (s)", xlim=(0, record.duration_s))
    spans = [
        (state, row, from_s, to_s - from_s)
        for row, name in enumerate(names)
        for state, from_s, to_s in history.spans(changes[name], record.duration_s)
    ]
    for state, colour in _BARS.items():
        if bars := [span[1:] for span in spans if span[0] == state]:
            rows, starts, widths = zip(*bars, strict=True)
            height = 0.3 if state == "dead-receiver" else 0.7
            style: dict[str, Any] = {"color": colour, "edgecolor": colour, "label": MARKS[state]}
            panel.barh(rows, widths, height, starts, **style)
    for number, event in enumerate(record.of_kind("failure", "repair")):
        label = "" if number else "failure or repair"
        panel.axvline(event["at_s"], color="black", linestyle=":", linewidth=1, label=label)
    panel.set_yticks(range(len(names)), names)
    panel.invert_yaxis()
    if spans:
        figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure
