"""What a reader must know before trusting a run's figures."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from testbed.engine.observations import Stream
from testbed.measure.outages import some_of
from testbed.measure.recovery import CALM_S
from topologies import as_name
from traffic.gaps import Cause

_LEAST_BACKLOG_MS, _BACKLOG_SHARE = 50, 0.25
_FULL_SHARE = 0.98
_LONGEST_JOIN_S = 2.0
"""Under churn, a client may well leave sooner than this without a packet."""


def of_channel(stream: Stream, figures: Mapping[str, Any], now: float) -> Iterator[str]:
    """Yield the warnings of one channel. `figures` are its receivers', as in `results.json`."""
    if not stream.is_sent:
        return
    where = f" on channel {stream.number}" * (stream.number > 1)
    receptions = {as_name(node): r for node, r in stream.receptions.copy().items()}
    members = [
        name
        for name, r in receptions.items()
        if name in figures and r.joined and (r.first_s is not None or now >= r.joined_s + CALM_S)
    ]
    if out := [name for name in members if not figures[name]["served"]]:
        yield (
            f"{len(members) - len(out)} of {len(members)} receivers{where} were served at the"
            f" end; {some_of(out)} had no stream"
        )
    stays = (
        (name, stay)
        for name, reception in receptions.items()
        for stay in reception.stays(now)
        if stay.first_s is None and min(now, stay.until_s) > stay.joined_s + _LONGEST_JOIN_S
    )
    if unserved := list(stays):
        names, missed = dict.fromkeys(n for n, _ in unserved), sum(s.missed for _, s in unserved)
        yield f"{some_of(list(names))} joined{where} and got nothing: {_packets(missed)} missed"
    lost = {name: n for name, r in figures.items() if (n := r["lost_to"][Cause.UNEXPLAINED.value])}
    if lost:
        yield (
            f"{some_of(list(lost))} lost {_packets(sum(lost.values()))}{where} that no failure,"
            " repair, link change or link's drop explains"
        )


def of_backlog(measured: Mapping[str, Any], failures: Iterable[Mapping[str, Any]]) -> Iterator[str]:
    """Yield a fidelity warning for each wait on the machine that may be much of a recovery."""
    if not (worst_ms := max((failure["recovery_ms"] or 0 for failure in failures), default=0)):
        return
    allowed_ms = max(_LEAST_BACKLOG_MS, _BACKLOG_SHARE * worst_ms)
    doubt = f"the longest recovery took {worst_ms:.0f} ms, so that may be the machine's time"
    if (waited_ms := measured.get("longest_agent_backlog_ms", 0)) > allowed_ms:
        yield (
            f"a message waited {waited_ms:.0f} ms for its agent's turn, and {doubt}:"
            " use a larger --slow"
        )
    waited_ms = 1000 * measured.get("longest_cpu_wait_s", 0)
    if measured.get("cpu_busy_share", 0) >= _FULL_SHARE and waited_ms > allowed_ms:
        yield (
            f"the processors were full, {measured['longest_waiter']} waited {waited_ms:.0f} ms"
            f" for them in all, and {doubt}: stop other work, or use a larger --slow"
        )


def _packets(count: int) -> str:
    return f"{count:,} packet{'s' * (count != 1)}"
