"""The resilience experiment's tables and its plot."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path
from statistics import median

from testbed.experiments.resilience.series import Series
from testbed.sweeps import Row
from testbed.sweeps.summary import figures


def rows(every: Sequence[Series]) -> list[Row]:
    return [
        {"protocol": series.name, **row, "fidelity_ok": not series.warnings.get(row["run"])}
        for series in every
        for row in series.rows
    ]


def _survivable(series: Series) -> list[Row]:
    return [row for row in series.rows if row["survivable"] and row["watched"]]


def _outages_ms(some: Sequence[Row], state: str = "") -> list[float]:
    """Of those that cost a packet and were recovered from."""
    chosen = (row for row in some if row["lost"] and row["kind"].endswith(state))
    return sorted(row["outage_ms"] for row in chosen if row["outage_ms"] is not None)


def _spread(times_ms: Sequence[float]) -> str:
    return f"{median(times_ms):.0f} / {max(times_ms):.0f}" if times_ms else "-"


def _outage_row(series: Series) -> list[object]:
    if series.stuck and not series.rows:
        return [series.name, 0, *"-" * 7]
    survivable = _survivable(series)
    hitless = sum(not row["lost"] for row in survivable)
    freezes_ms = [row["freeze_ms"] for row in survivable if row.get("freeze_ms")]
    return [
        series.name,
        len(series.rows),
        len(survivable),
        f"{hitless} ({hitless / len(survivable):.0%})" if survivable else "-",
        len(survivable) - hitless,
        _spread(_outages_ms(survivable, "down")),
        _spread(_outages_ms(survivable, "drop")),
        len(freezes_ms),
        sum(row["duplicates"] for row in series.rows),
    ]


def _price_row(series: Series) -> list[object]:
    price = series.price or {}
    bound = price.get("lower_bound")
    values = [price.get(key) for key in ("link_copies", "entries", "unprotected_links")]
    latency = None if price.get("latency_ms") is None else f"{price['latency_ms']:.1f}"
    ratio = f"{price['cost'] / bound:.2f}" if bound else None
    return [series.name, *("-" if value is None else value for value in (*values, ratio, latency))]


def _remarks(series: Series, was_completed: bool) -> list[str]:
    stuck = [row["failure"] for row in series.rows if row["outage_ms"] is None and row["watched"]]
    others = [row["failure"] for row in series.rows if row["lost"] and not row["survivable"]]
    doubtful = sum(not row["fidelity_ok"] for row in rows([series]))
    remarks = []
    if stuck:
        remarks.append(f"a receiver that could be reached never recovered from {', '.join(stuck)}")
    if others:
        remarks.append(f"{len(others)} failures that cut receivers off cost others packets too")
    if series.stuck:
        remarks.append(series.stuck)
    if series.left:
        cause = ", since no later tree had them" if was_completed and not series.stuck else ""
        remarks.append(f"not tried{cause}: {', '.join(series.left)}")
    if doubtful:
        first = next(warnings[0] for warnings in series.warnings.values() if warnings)
        remarks.append(
            f"{doubtful} failures were in runs with a fidelity warning, such as: {first}"
        )
    return [f"- {series.name}: {remark}." for remark in remarks]


def text(every: Sequence[Series], title: str, was_completed: bool = True) -> str:
    outages = "Protocol", "Failures", "Survivable", "Of those, lost nothing", "Lost packets"
    spreads = (f"Outage {how}, median / worst (ms)" for how in ("by carrier", "if silent"))
    prices = "Link copies", "Forwarding entries", "Unprotected links", "Cost over the bound"
    tables: list[list[Sequence[object]]] = [
        [[*outages, *spreads, "Froze a viewer", "Duplicates"], *map(_outage_row, every)],
        [["Protocol", *prices, "Mean latency (ms)"], *map(_price_row, every)],
    ]
    remarks = "\n".join(remark for series in every for remark in _remarks(series, was_completed))
    return "\n\n".join(filter(None, [title, *map(figures.markdown, tables), remarks]))


def plot(every: Sequence[Series], title: str, stem: Path) -> None:
    figure, panels = figures.panels(3, title, columns=3)
    for panel, state, how in zip(
        panels, ("down", "drop"), ("by carrier", "silently"), strict=False
    ):
        for place, series in enumerate(every):
            tried = [row for row in _survivable(series) if row["kind"].endswith(state)]
            times_ms = sorted(row["outage_ms"] for row in tried if row["outage_ms"] is not None)
            if times_ms:
                shares = [100 * done / len(tried) for done in range(len(times_ms) + 1)]
                end_ms = max(1000, 2 * times_ms[-1])
                panel.step(
                    [0, *times_ms, end_ms],
                    [*shares, shares[-1]],
                    where="post",
                    color=_colour(place),
                    linestyle="-" if (series.price or {}).get("lower_bound") else "--",
                    label=series.name,
                )
        panel.set_xscale("symlog", linthresh=10, linscale=0.5)
        panel.xaxis.set_major_formatter("{x:g}")
        panel.set(xlabel="The worst receiver's outage (ms)", xlim=(-1, None), ylim=(-2, 102))
        panel.set(ylabel="Survivable failures with no longer one (%)", title=f"Failing {how}")
    copies = [(series.price or {}).get("link_copies", math.nan) for series in every]
    names = [series.name for series in every]
    panels[2].bar_label(panels[2].barh(names, copies, color=list(map(_colour, range(len(every))))))
    panels[2].set(xlabel="Copies of each packet on links", title="The price")
    panels[2].invert_yaxis()
    if drawn := next((panel for panel in panels[:2] if panel.lines), None):
        figure.legend(*drawn.get_legend_handles_labels(), loc="outside lower center", ncols=7)
    figures.save(figure, stem)


def _colour(place: int) -> str:
    return figures.COLOURS[place % len(figures.COLOURS)]
