"""The resilience experiment's tables and its plot."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import starmap
from pathlib import Path
from statistics import fmean, median

from testbed.experiments.resilience.series import Measured
from testbed.sweeps import Row
from testbed.sweeps.summary import figures


def rows(every: Sequence[Measured]) -> list[Row]:
    return [
        {"protocol": series.name}
        | ({} if series.seed is None else {"seed": series.seed})
        | {**row, "fidelity_ok": not series.warnings.get(row["run"])}
        for series in every
        for row in series.rows
    ]


def survivable_in(every: Sequence[Measured]) -> list[Row]:
    return [row for row in rows(every) if row["survivable"] and row["watched"]]


def _pooled(every: Sequence[Measured]) -> dict[str, list[Measured]]:
    """Return each protocol's series, of which it has one for each seed."""
    return {one.name: [series for series in every if series.name == one.name] for one in every}


def _price(own: Sequence[Measured], key: str) -> float | None:
    """Return the mean over the seeds, if it is known for each."""
    values = [(series.price or {}).get(key) for series in own]
    known = [value for value in values if value is not None]
    return fmean(known) if known == values else None


def _outages_ms(some: Sequence[Row], state: str = "") -> list[float]:
    """Return the outages of the failures that cost a packet and were recovered from."""
    chosen = (row for row in some if row["lost"] and row["kind"].endswith(state))
    return sorted(row["outage_ms"] for row in chosen if row["outage_ms"] is not None)


def _spread(times_ms: Sequence[float]) -> str:
    return f"{median(times_ms):.0f} / {max(times_ms):.0f}" if times_ms else "-"


def _outage_row(name: str, own: Sequence[Measured]) -> list[object]:
    survivable = survivable_in(own)
    hitless = sum(not row["lost"] for row in survivable)
    freezes_ms = [row["freeze_ms"] for row in survivable if row.get("freeze_ms")]
    return [
        name,
        len(rows(own)),
        len(survivable),
        f"{hitless} ({hitless / len(survivable):.0%})" if survivable else "-",
        len(survivable) - hitless,
        _spread(_outages_ms(survivable, "down")),
        _spread(_outages_ms(survivable, "drop")),
        len(freezes_ms),
        sum(row["duplicates"] for row in rows(own)),
    ]


def _price_row(name: str, own: Sequence[Measured]) -> list[object]:
    def shown(value: float | None, spec: str) -> str:
        return "-" if value is None else f"{value:{spec}}"

    counts = (_price(own, key) for key in ("link_copies", "entries", "unprotected_links"))
    cost, bound = _price(own, "cost"), _price(own, "lower_bound")
    return [
        name,
        *(shown(count and round(count, 1), "g") for count in counts),
        shown(cost / bound if bound and cost is not None else None, ".2f"),
        shown(_price(own, "latency_ms"), ".1f"),
    ]


def _remarks(series: Measured) -> list[str]:
    stuck = [row["failure"] for row in series.rows if row["outage_ms"] is None and row["watched"]]
    others = [row["failure"] for row in series.rows if row["lost"] and not row["survivable"]]
    doubtful = sum(not row["fidelity_ok"] for row in rows([series]))
    remarks = []
    if stuck:
        remarks.append(f"a receiver that could be reached never recovered from {', '.join(stuck)}")
    if others:
        remarks.append(f"{len(others)} failures that cut receivers off cost others packets too")
    if series.left:
        cause = ", since no later tree had them" if series.is_complete else ""
        remarks.append(f"not tried{cause}: {', '.join(series.left)}")
    if doubtful:
        first = next(warnings[0] for warnings in series.warnings.values() if warnings)
        remarks.append(
            f"{doubtful} failures were in runs with a fidelity warning, such as: {first}"
        )
    seed = "" if series.seed is None else f", seed {series.seed}"
    return [f"- {series.name}{seed}: {remark}." for remark in remarks]


def text(every: Sequence[Measured], title: str) -> str:
    pooled = _pooled(every).items()
    outages = "Protocol", "Failures", "Survivable", "Of those, lost nothing", "Lost packets"
    spreads = (f"Outage {how}, median / worst (ms)" for how in ("by carrier", "if silent"))
    prices = "Link copies", "Forwarding entries", "Unprotected links", "Cost over the bound"
    tables: list[list[Sequence[object]]] = [
        [[*outages, *spreads, "Froze a viewer", "Duplicates"], *starmap(_outage_row, pooled)],
        [["Protocol", *prices, "Mean latency (ms)"], *starmap(_price_row, pooled)],
    ]
    remarks = "\n".join(remark for series in every for remark in _remarks(series))
    return "\n\n".join(filter(None, [title, *map(figures.markdown, tables), remarks]))


def plot(every: Sequence[Measured], title: str, stem: Path) -> None:
    pooled = _pooled(every)
    figure, panels = figures.panels(3, title, columns=3)
    for panel, state, how in zip(
        panels, ("down", "drop"), ("by carrier", "silently"), strict=False
    ):
        for place, (name, own) in enumerate(pooled.items()):
            tried = [row for row in survivable_in(own) if row["kind"].endswith(state)]
            times_ms = sorted(row["outage_ms"] for row in tried if row["outage_ms"] is not None)
            if times_ms:
                shares = [100 * done / len(tried) for done in range(len(times_ms) + 1)]
                end_ms = max(1000, 2 * times_ms[-1])
                panel.step(
                    [0, *times_ms, end_ms],
                    [*shares, shares[-1]],
                    where="post",
                    color=_colour(place),
                    linestyle="-" if _price(own, "lower_bound") else "--",
                    label=name,
                )
        panel.set_xscale("symlog", linthresh=10, linscale=0.5)
        panel.xaxis.set_major_formatter("{x:g}")
        panel.set(xlabel="The worst receiver's outage (ms)", xlim=(-1, None), ylim=(-2, 102))
        panel.set(ylabel="Survivable failures with no longer one (%)", title=f"Failing {how}")
    copies = [round(_price(own, "link_copies") or math.nan, 1) for own in pooled.values()]
    names = list(pooled)
    panels[2].bar_label(panels[2].barh(names, copies, color=list(map(_colour, range(len(names))))))
    panels[2].set(xlabel="Copies of each packet on links", title="The price")
    panels[2].invert_yaxis()
    if drawn := next((panel for panel in panels[:2] if panel.lines), None):
        figure.legend(*drawn.get_legend_handles_labels(), loc="outside lower center", ncols=8)
    figures.save(figure, stem)


def _colour(place: int) -> str:
    colours = *figures.COLOURS, "#999999"
    return colours[place % len(colours)]
