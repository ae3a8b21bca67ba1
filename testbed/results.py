"""`results.json`: its schema, and its parts from the run's measurements."""

from __future__ import annotations

import dataclasses
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from statistics import fmean
from typing import Any

from controllers.igmp import QUERIER_TIMERS
from testbed.engine import Stream
from testbed.settings import BGP_TIMERS, Experiment
from testbed.trees import rounded
from topologies import as_name
from traffic.reception import Reception

SCHEMA = 1
_MOST_GAPS = 1000


def _ms(seconds: float | None) -> float | None:
    return None if seconds is None else round(seconds * 1000, 3)


def spread(values: Sequence[float]) -> dict[str, float | None]:
    ordered = sorted(values)
    figures = (
        (fmean(ordered), ordered[int(0.95 * len(ordered))], ordered[-1]) if ordered else [None] * 3
    )
    named = zip(("mean", "p95", "max"), figures, strict=True)
    return {"count": len(ordered), **{name: rounded(value, 3) for name, value in named}}


def settings(
    experiment: Experiment, parameters: Any, versions: Mapping[str, str]
) -> dict[str, Any]:
    """Every option and timer in force. `parameters` are the protocol's, after any `set`."""
    given, name = experiment.settings, experiment.topology.name
    options = {k: str(v) if isinstance(v, Path) else v for k, v in vars(given).items()}
    return options | {
        "topology": str(given.topology) if isinstance(given.topology, str | Path) else name,
        "apps": [str(app) for app in given.apps],
        "source": as_name(experiment.source),
        "receivers": [as_name(node) for node in experiment.receivers],
        "trace": str(given.trace) if isinstance(given.trace, str | Path) else None,
        "xtr": experiment.xtr,
        "rate_bps": experiment.rate_bps,
        "parameters": dataclasses.asdict(parameters),
        "bgp_timers": dataclasses.asdict(BGP_TIMERS[given.timers]),
        "igmp_timers": dataclasses.asdict(QUERIER_TIMERS[experiment.igmp_timers]),
        "versions": dict(versions),
    }


def topology(experiment: Experiment) -> dict[str, Any]:
    used = experiment.topology
    return {
        "name": used.name,
        "nodes": len(used.nodes),
        "links": len(used.links),
        "delay_model": "none" if experiment.settings.no_delay else used.delay_model,
    }


def join_ms(reception: Reception) -> float | None:
    return None if reception.first_s is None else _ms(reception.first_s - reception.joined_s)


def receiver(reception: Reception, now: float) -> dict[str, Any]:
    gaps = reception.gaps(now)
    return {
        "received": reception.received,
        "lost": sum(gap.lost for gap in gaps),
        "duplicates": reception.duplicates,
        "latency_ms": _ms(reception.latency_s),
        "unicast_latency_ms": _ms(reception.unicast_latency_s),
        "mean_latency_ms": _ms(reception.mean_latency_s),
        "max_latency_ms": _ms(reception.worst_latency_s if reception.received else None),
        "join_ms": join_ms(reception),
        "joined": reception.joined,
        "served": reception.is_served(now),
        "gaps": [
            {"from_s": rounded(gap.began_s, 6), "to_s": rounded(gap.ended_s, 6), "lost": gap.lost}
            for gap in sorted(
                sorted(gaps, key=lambda gap: -gap.lost)[:_MOST_GAPS], key=lambda gap: gap.began_s
            )
        ],
    }


def receivers(stream: Stream, now: float) -> dict[str, dict[str, Any]]:
    return {as_name(node): receiver(r, now) for node, r in stream.receptions.items()}


def control(counts: Mapping[str, Counter[str]]) -> dict[str, Any]:
    tables = {name: dict(sorted(counter.items())) for name, counter in counts.items()}
    by_type = tables.pop("messages")
    return {"messages": sum(by_type.values()), "by_type": by_type, **tables}
