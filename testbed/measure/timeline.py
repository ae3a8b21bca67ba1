"""The overlay's metrics over a replay: one row for each packet that was followed."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Sequence
from statistics import fmean
from typing import Any, Protocol

from testbed.config.settings import NO_PACKETS
from testbed.engine.interface import AgentControl, RouteReader, Scheduler
from testbed.engine.observations import Stream, Trace
from testbed.measure.statistics import rounded, spread
from testbed.measure.trees import link_stress, measure_overlay

_ROLES = "coordinator", "members"
_AVERAGED = (
    *("latency_stretch", "latency_stretch_p95", "hop_stretch", "tree_cost", "stress", "rdp"),
    *("coordinator_messages_per_s", "member_messages_per_s"),
)


class _Engine(Scheduler, AgentControl, RouteReader, Protocol): ...


class Timeline:
    def __init__(
        self,
        engine: _Engine,
        stream: Stream,
        follow: Callable[..., Trace],
        others: Sequence[Stream] = (),
    ) -> None:
        """With `others`, `follow` is given the number of the stream that has the most clients."""
        self._engine, self._streams, self._follow = engine, [stream, *others], follow
        self.rows: list[dict[str, Any]] = []
        self._previous = engine.now(), Counter(engine.counts().get("handled", {}))

    def sample(self, trace_s: float) -> dict[str, Any]:
        engine, streams = self._engine, self._streams
        stream = max(streams, key=lambda each: each.clients.copy().total())
        tree = self._of_packet(stream) if stream.is_sent else self._of_tables(stream)
        now, handled = engine.now(), Counter(engine.counts().get("handled", {}))
        (then, before), self._previous = self._previous, (now, handled)
        elapsed_s = now - then or math.inf  # A trace may have no length.
        rates = {role: (handled[role] - before[role]) / elapsed_s for role in _ROLES}
        states = engine.agent_states().values()
        tables = {key: sum(s.get(key, 0) for s in states) for key in ("peers", "pairs_measured")}
        members = tables["peers"] or len({node for each in streams for node in each.members})
        row = {
            "trace_s": round(trace_s, 3),
            "at_s": round(now, 3),
            **({"channel": stream.number} if streams[1:] else {}),
            "clients": stream.clients.copy().total(),
            "ases": len(stream.members),
            **tree,
            "rdp": tree["latency_stretch"],
            "coordinator_messages_per_s": rounded(rates["coordinator"]),
            "member_messages_per_s": rounded(rates["members"] / members if members else None),
            "pairs_measured": tables["pairs_measured"],
        }
        self.rows.append(row)
        return row

    def _of_packet(self, stream: Stream) -> dict[str, Any]:
        trace = self._follow(stream.number) if self._streams[1:] else self._follow()
        overlay = measure_overlay(trace, stream, self._engine)
        children = Counter(overlay.pop("parent").values()).values()
        return {
            "ases_reached": len(trace.reached),
            **overlay,
            "most_children": max(children, default=0),
            **link_stress(trace),
        }

    def _of_tables(self, stream: Stream) -> dict[str, Any]:
        from testbed.measure.deliveries import measure_deliveries  # It needs numpy.

        return measure_deliveries(self._engine.deliveries(stream), stream)

    def metrics(self, now: float) -> dict[str, Any]:
        """Return the rows' means, and the service over the whole replay."""
        columns = {key: [r[key] for r in self.rows if r[key] is not None] for key in _AVERAGED}
        pairs = max((row["pairs_measured"] for row in self.rows), default=0)
        means = {key: rounded(fmean(v)) if v else None for key, v in columns.items()}
        return means | {"pairs_measured": pairs} | service(self._streams, now)


def service(streams: Sequence[Stream], now: float) -> dict[str, Any]:
    """Return how well the ASes were served while they had clients, and for how long after."""
    if not all(stream.is_sent for stream in streams):
        unknown = "join_latency_ms", "loss", "unserved_stays_ms", "longest_linger_ms"
        return {**dict.fromkeys(unknown), "withheld": NO_PACKETS}
    receptions = [r for stream in streams for r in stream.receptions.copy().values()]
    waits_ms = [1000 * wait_s for r in receptions for wait_s in r.join_waits_s]
    received = sum(r.received for r in receptions)
    lost = sum(gap.lost for r in receptions for gap in r.gaps(now))
    unserved_ms = [1000 * stay_s for r in receptions for stay_s in r.unserved_stays_s(now)]
    return {
        "join_latency_ms": spread(waits_ms),
        "loss": rounded(lost / (lost + received) if received else None, 6),
        "unserved_stays_ms": spread(unserved_ms),
        "longest_linger_ms": round(1000 * max((r.linger_s for r in receptions), default=0), 3),
    }
