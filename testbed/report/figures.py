"""A run's figures for a paper."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from testbed.report.as_marks import COLOURS, as_marks, links_between_ases
from testbed.report.pages import drawn_protection, named, worst_receivers
from testbed.report.record import Record
from topologies import as_name

_BLUE, _LIGHT_BLUE, _VERMILION, _PURPLE = "#0072B2", "#A9D2EC", "#D55E00", "#CC79A7"


def _figure(title: str, height: float) -> Figure:
    figure = Figure(figsize=(7, height), layout="constrained")
    figure.suptitle(title.encode(errors="replace").decode(), parse_math=False)  # A file's name.
    return figure


def tree(record: Record) -> Figure:
    part, points = record.drawn
    figure = _figure(record.title, 1.2 + 6.4 * max(y for _, y in points.values()))
    panel = figure.add_subplot(aspect="equal")
    panel.set_axis_off()

    def lines(pairs: Iterable[Sequence[str]], label: str, colour: str, **style: Any) -> None:
        drawn = [pair for pair in pairs if all(end in points for end in pair)]
        if segments := [[points[end] for end in pair] for pair in drawn]:
            panel.add_collection(LineCollection(segments, colors=colour, label=label, **style))

    def dots(
        names: Iterable[str], label: str, colour: str, marker: str, size: float, zorder: int = 3
    ) -> None:
        if places := [points[name] for name in names if name in points]:
            xs, ys = zip(*places, strict=True)
            panel.scatter(xs, ys, size, colour, marker=marker, label=label, zorder=zorder)

    last = record.trees[-1] if record.trees else {"links": [], "parent": {}}
    ases = as_marks(record.topology, part)
    unit = "router" if ases else "AS"
    if len(ases) > 1:
        for mark in ases:
            lines(mark.links, "", mark.colour, linewidths=0.6)
            if len(ases) <= len(COLOURS):  # With more, a colour no longer names an AS.
                dots(mark.routers, f"AS {mark.asn}", mark.colour, "o", 60, zorder=1)
            else:
                dots(mark.routers, "", mark.colour, "o", 25, zorder=1)
        lines(links_between_ases(part), "between ASes", "0.45", linewidths=0.6)
    else:
        lines(((as_name(k.a), as_name(k.b)) for k in part.links), "link", "0.85", linewidths=0.6)
    lines(last["parent"].items(), "tunnel", _PURPLE, linewidths=1, linestyles="--")
    marks = drawn_protection(last)
    lines(marks["unprotected"], "unprotected", "#D55E00", linewidths=6, alpha=0.6)
    lines(marks["bridges"], "no way around", "0.7", linewidths=6)
    lines(marks["first"], "tree", _BLUE, linewidths=1.8)
    lines(marks["second"], "second copy", "#009E73", linewidths=1.4, linestyles=(0, (4, 1.5)))
    dots((name for name, _ in marks["unprotected_ases"]), f"unprotected {unit}", "#D55E00", "s", 70)
    lines(record.broken_links(), "failed", "black", linewidths=1.8, linestyles=":")
    dots(points, unit, "0.6", "o", 4)
    dots(record.stays, "receiver", _BLUE, "o", 30)
    dots([record.results["source"]], "source", "black", "s", 45)
    halo = {"path_effects": [withStroke(linewidth=2, foreground="white")]}
    for name, is_below in named(record).items():
        offset = 4, -10 if is_below else 4
        panel.annotate(name, points[name], offset, textcoords="offset points", size=8).set(**halo)
    figure.legend(loc="outside lower center", ncols=5, fontsize=9, frameon=False)
    return figure


def outages(record: Record) -> Figure:
    names = worst_receivers(record)
    figure = _figure(record.title, 1.6 + 0.22 * len(names))
    panel = figure.add_subplot(xlabel="Time since the run began (s)", xlim=(0, record.duration_s))
    for label, colour, spans in (
        ("joined", _LIGHT_BLUE, record.stays),
        ("no stream", _VERMILION, record.outages),
    ):
        bars = [(row, a, b - a) for row, name in enumerate(names) for a, b in spans[name]]
        if bars:
            rows, starts, widths = zip(*bars, strict=True)
            panel.barh(rows, widths, 0.7, starts, color=colour, edgecolor=colour, label=label)
    for number, event in enumerate(record.of_kind("failure", "repair")):
        label = "" if number else "failure or repair"
        panel.axvline(event["at_s"], color="black", linestyle=":", linewidth=1, label=label)
    panel.set_yticks(range(len(names)), names)
    panel.invert_yaxis()
    if names:
        figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure
