"""Whether the machine, rather than the emulated network, delayed or dropped packets."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace
from typing import Any

_LATE_SHARE = 0.02
_STALL_MS = 100
_CLOCK_STEP_MS = 5
_LIGHTEN = "lower --rate or the number of receivers, or stop other work on this machine"


@dataclass
class Strain:
    """What was counted between the end of start-up and now."""

    link_packets: int = 0
    late_link_packets: int = 0
    worst_link_lateness_ms: float = 0
    source_packets: int = 0
    late_source_packets: int = 0
    worst_source_lateness_ms: float = 0
    timers: int = 0
    late_timers: int = 0
    link_drops: int = 0
    switch_drops: int = 0
    receiver_drops: int = 0
    clock_step_ms: float = 0

    def since(self, start: Strain) -> Strain:
        """Take off what `start` held of the counts that cannot be reset."""
        names = "source_packets", "link_drops", "switch_drops", "receiver_drops"
        return replace(self, **{n: max(0, getattr(self, n) - getattr(start, n)) for n in names})


def judge(strain: Strain, failure: str | None) -> dict[str, Any]:
    s = strain
    warnings = [failure] if failure else []
    for what, late, total, limit in (
        ("packets left their links", s.late_link_packets, s.link_packets, "2 ms"),
        ("packets left the source", s.late_source_packets, s.source_packets, "2 ms"),
        ("protocol timers fired", s.late_timers, s.timers, "50 ms"),
    ):
        # In a very short run, one hiccup would be a large share.
        if late > _LATE_SHARE * max(total, 1000):
            warnings.append(f"{late} of {total} {what} over {limit} late: {_LIGHTEN}")
    if (stall_ms := max(s.worst_link_lateness_ms, s.worst_source_lateness_ms)) > _STALL_MS:
        warnings.append(f"the machine stalled the traffic for {stall_ms:.0f} ms: {_LIGHTEN}")
    for where, drops in (
        ("the delay line", s.link_drops),
        ("Open vSwitch", s.switch_drops),
        ("the receivers' sockets", s.receiver_drops),
    ):
        if drops:
            warnings.append(f"{where} fell behind and dropped {drops} packets: {_LIGHTEN}")
    if abs(s.clock_step_ms) > _CLOCK_STEP_MS:
        warnings.append(f"the machine's clock jumped by {s.clock_step_ms:.0f} ms: run again")
    return {"ok": not warnings, "warnings": warnings, "measured": asdict(strain)}
