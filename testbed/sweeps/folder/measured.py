"""What a sweep keeps of a run's results."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from statistics import fmean
from typing import Any

from testbed.measure.outages import some_of
from testbed.report.record import Record
from testbed.results import video

MEASURED = "measured.json"
"""Where a run that takes its own figures leaves them, as fields of an `Attempt`."""


def figures_of(record: Record) -> dict[str, float | None]:
    """Return a run's numbers. It has no recovery time unless its worst is known."""
    summary = record.summary()
    latencies_ms = [each.get("mean_latency_ms") for *_, each in record.members()]
    known_ms = [latency for latency in latencies_ms if latency is not None]
    repairs_ms = [repair.get("outage_ms") for repair in record.results.get("repairs") or ()]
    figures = {
        "recovery_ms": summary.pop("worst recovery_ms"),
        "outage_ms": summary.pop("worst outage_ms"),
        "unrecovered_failures": summary.pop("failures not recovered from"),
        "receiver_count": summary.pop("receivers"),
        "served": summary.pop("served at the end"),
        "freeze_ms": summary.pop("worst freeze_ms"),
        "repair_outage_ms": None if None in repairs_ms else max(repairs_ms, default=None),
        "mean_latency_ms": round(fmean(known_ms), 3) if known_ms else None,
    }
    figures |= _pictures(record) | _link_rate(record)
    return figures | {key.replace(" ", "_"): value for key, value in numbers_in(summary).items()}


def _link_rate(record: Record) -> dict[str, float | None]:
    """Return the flows' rate on all links together, by which runs of different lengths compare."""
    if not (flows := record.flows):
        return {}
    sizes = [flow["link_bytes"] for flow in flows]
    span_s = max(flow["last_s"] for flow in flows) - min(flow["first_s"] for flow in flows)
    is_known = span_s > 0 and None not in sizes
    return {"flow_link_mbps": round(8 * sum(sizes) / span_s / 1e6, 3) if is_known else None}


def _pictures(record: Record) -> dict[str, float | None]:
    """Return the scored viewers' figures. They are unknown if any viewer could not be scored."""
    scored = [viewer["video"] for viewer in record.viewers.values() if viewer.get("video")]

    def over(key: str, combine: Callable[[list[float]], float]) -> float | None:
        values = [each.get(key) for each in scored]
        return None if None in values else round(combine(values), 3)

    if not scored or video.is_pending(record.results):
        return {}
    figures = {"frames": over("frames", sum), "damaged_frames": over("damaged_frames", sum)}
    if record.results["settings"].get("player"):
        figures["player_latency_ms"] = over("latency_ms", fmean)
        freezes = [viewer["freezes"] for viewer in record.viewers.values()]
        figures["freezes"] = None if None in freezes else sum(freezes)
    return figures


def numbers_in(row: Mapping[str, Any]) -> dict[str, float | None]:
    """Return the values that are numbers, or are unknown."""
    return {key: v for key, v in row.items() if v is None or type(v) in (int, float)}


def usual_fields(record: Record) -> dict[str, Any]:
    """Return a recorded run as fields of an `Attempt`."""
    return {"figures": figures_of(record), **caveat_fields(record.results)}


def own_fields(row: Mapping[str, Any], warnings: Sequence[str] = ()) -> dict[str, Any]:
    """Return what a sweep's own `measure` gave as fields of an `Attempt`."""
    said = ["its measure gave fidelity_ok as false"] * (row.get("fidelity_ok") is False)
    return {"own": dict(row), "figures": numbers_in(row), "warnings": list(warnings) or said}


def caveat_fields(results: Mapping[str, Any]) -> dict[str, Any]:
    """Return what a reader of a run's figures must know, as fields of an `Attempt`."""
    withheld = (
        f"{failure['event']} has no recovery time, since {reason}"
        for failure in results["failures"]
        if (reason := failure.get("recovery_withheld")) and not failure["unrecovered"]
    )
    settings, missed = results["settings"], (results.get("tree") or {}).get("missed") or []
    passed_over = [name for name in missed if results["receivers"].get(name, {}).get("served")]
    changing = f"its last tree missed {some_of(passed_over)}, and may have been changing"
    times = settings.get("detection_ms")
    return {
        "warnings": results["fidelity"]["warnings"],
        "problems": [
            *(results.get("warnings") or ()),
            *dict.fromkeys(withheld),
            *[changing] * bool(passed_over),
        ],
        "notes": results.get("notes") or [],
        "detection_ms": [times["bgp"], times["protocol"] or times["bgp"]] if times else None,
        "rate_bps": settings.get("rate_bps"),
        "events": [failure["event"] for failure in results["failures"]],
        "has_ospf": bool(settings.get("ospf_timers")),
        "slow": int(settings.get("slow") or 1),
    }
