"""The deployment experiment's plot and tables."""

from __future__ import annotations

from collections.abc import Sequence

from testbed.experiments.command import case_names
from testbed.sweeps import Estimate, Row, SweepResults, lines, markdown, panels, save
from testbed.sweeps.planning.variants import short_name
from topologies.names import counted

_FIGURES = {
    "link_mbps": "On all links (Mbit/s)",
    "source_mbps": "Out of the source's AS (Mbit/s)",
    "worst_link_mbps": "On the worst link (Mbit/s)",
    "latency_ms": "Mean latency (ms)",
    "recovery_ms": "Recovery (ms)",
    "served_percent": "Viewers served (%)",
}
_WAYS = {
    "none": "None",
    "random": "{} at random",
    "largest": "The {} largest",
    "joined": "{} in turn, each the largest neighbour",
    "chosen": "The {} chosen",
    "optimum": "The best {}, by proof",
    "all": "All",
}


def report(results: SweepResults) -> list[str]:
    names = case_names(results, "percent", "choose", "tunnels")
    rows = [results.options | row | {"name": n} for row, n in zip(results.rows, names, strict=True)]
    runs = [row for row in rows if "link_mbps" in row]
    texts = _growth(runs, results) if runs else []
    choices = [row for row in rows if "chosen" in row]
    for case in dict.fromkeys((row["name"], row["choose"]) for row in choices):
        texts += _choice([row for row in choices if (row["name"], row["choose"]) == case])
    return texts


def _growth(rows: Sequence[Row], results: SweepResults) -> list[str]:
    """Draw each figure against the deployment. A case with no `percent` is the same at each."""
    percents = sorted({row.get("percent", "") for row in rows} - {""}) or [0]
    stages = {
        name: {
            percent: [
                r for r in rows if r["name"] == name and r.get("percent", "") in (percent, "")
            ]
            for percent in percents
        }
        for name in dict.fromkeys(row["name"] for row in rows)
    }
    first, seeds = rows[0], counted(len({row["seed"] for row in rows}), "seed")
    title = (
        f"{first['engine'].capitalize()}d on {short_name(str(first['topology']))}, with a viewer in"
        f" each of {first['viewer_ases']} ASes: means and 95% intervals of {seeds}"
    )
    figure, axes = panels(len(_FIGURES), title, columns=3)
    order = "the largest first" if first["order"] == "largest" else "at random"
    for panel, (key, label) in zip(axes, _FIGURES.items(), strict=True):
        curves = {
            name: {percent: Estimate.over(own, key) for percent, own in stage.items()}
            for name, stage in stages.items()
        }
        lines(panel, curves, f"ASes that deploy, {order} (%)", label)
        panel.set_xscale("symlog", linthresh=3, linscale=0.5)  # Most is gained early.
        panel.set_xticks(percents, list(map(str, percents)))
        panel.minorticks_off()
        panel.set_ylim(0, 1.05 * panel.get_ylim()[1])
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    save(figure, results.folder / "deployment")
    body = [
        (name, f"{percent}%", *(_cell(own, key) for key in _FIGURES))
        for name, stage in stages.items()
        for percent, own in stage.items()
    ]
    texts = [f"{title}.", markdown([("Protocol", "Deployed", *_FIGURES.values()), *body])]
    if unrecovered := sorted({row["name"] for row in rows if row.get("unrecovered")}):
        texts.append(f"Under {', '.join(unrecovered)}, some viewers never got the stream back.")
    if first["viewer_count"] > first["viewer_ases"]:
        texts.append(f"Only the choice counts all {first['viewer_count']:,} viewers.")
    return [*texts, f"Plot: {results.folder / 'deployment.png'}"]


def _cell(rows: Sequence[Row], key: str) -> str:
    mean = Estimate.over(rows, key)
    return f"{mean:,.1f}" + f" ({mean.samples} of {len(rows)})" * (0 < mean.samples < len(rows))


def _choice(rows: Sequence[Row]) -> list[str]:
    first, body = rows[0], []
    for way, words in _WAYS.items():
        key = f"{way}_mbps"
        saved = [
            {key: None if row[key] is None else 100 * (1 - row[key] / row["none_mbps"])}
            for row in rows
        ]
        body.append((words.format(first["choose"]), _cell(rows, key), _cell(saved, key)))
    heading = "ASes with multicast, beside the source's", _FIGURES["link_mbps"], "Saved (%)"
    gaps = [row["chosen_mbps"] / row["optimum_mbps"] - 1 for row in rows if row["optimum_mbps"]]
    verdict = "The map is too large to prove which ASes are the best."
    if gaps:
        verdict = (
            f"The choice is the best in {gaps.count(0)} of the {counted(len(gaps), 'seed')} with a"
            f" proof, and at worst loads the links {max(gaps):.1%} more."
        )
    return [
        f"Computed for AMT, with a gateway at each of {first['viewer_count']:,} viewers.",
        markdown([heading, *body]),
        verdict,
        f"With seed {first['seed']}, the choice is --source {first['source_as']} --capable"
        f" {first['chosen'] or 0}. runs.json has each seed's.",
    ]
