"""Whether the machine, rather than the emulated network, delayed or dropped packets."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace
from typing import Any

from testbed.engine.interface import LONGEST_STALL_S

_LATE_SHARE = 0.02
_STOLEN_SHARE = 0.05
_CLOCK_STEP_MS = 5
_LONGEST_BACKLOG_MS = 250
_WAITING_SHARE, _SHORTEST_RUN_S = 0.25, 4
_LIGHTEN = "lower --rate or the number of receivers, or stop other work on this machine"
_DROPPERS = {
    "link_drops": "the links",
    "switch_drops": "Open vSwitch",
    "receiver_drops": "the receivers' sockets",
    "agent_drops": "the agents' sockets",
    "relay_drops": "the peers' sockets",
    "backlog_drops": "the kernel's input queues",
}


@dataclass
class Overload:
    """What was counted between the end of start-up and now. Times are the network's."""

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
    agent_drops: int = 0
    relay_drops: int = 0
    backlog_drops: int = 0
    clock_step_ms: float = 0
    controller_restarts: int = 0
    refusing_switches: int = 0
    watched_s: float = 0
    cpu_busy_share: float = 0
    """The busy share of the whole machine's processors, with other work.

    It shows how much room is left.
    """
    cpu_stolen_share: float = 0
    longest_cpu_wait_s: float = 0
    longest_waiter: str = ""
    """The run's process that spent longest ready to run with no processor free."""
    routes: int = 0
    """The changes to routes on the ways between announced prefixes, under `--bgp model`."""
    late_routes: int = 0
    worst_route_lateness_ms: float = 0
    longest_agent_backlog_ms: float = 0
    """The longest that a message is known to have waited while other agents had the processor."""

    def since(self, start: Overload) -> Overload:
        """Take off what `start` held of the counts that cannot be reset."""
        names = "source_packets", *_DROPPERS
        return replace(self, **{n: max(0, getattr(self, n) - getattr(start, n)) for n in names})


def judge(overload: Overload, failure: str | None, slow: int | str = "auto") -> dict[str, Any]:
    """Return `fidelity`. Its warnings advise the factor `slow`, unless that is 0."""
    s, lighten = overload, f"use --slow {slow}, {_LIGHTEN}" if slow else _LIGHTEN
    warnings = [failure] if failure else []
    for what, late, total, limit in (
        ("packets left their links", s.late_link_packets, s.link_packets, "2 ms"),
        ("packets left the source", s.late_source_packets, s.source_packets, "2 ms"),
        ("protocol timers fired", s.late_timers, s.timers, "50 ms"),
    ):
        # In a very short run, one hiccup would be a large share.
        if late > _LATE_SHARE * max(total, 1000):
            warnings.append(f"{late} of {total} {what} over {limit} late: {lighten}")
    if s.late_routes > _LATE_SHARE * s.routes:
        warnings.append(
            f"{s.late_routes} of {s.routes} modelled routes were written over 50 ms late, and one"
            f" by {s.worst_route_lateness_ms:.0f} ms: use --slow {slow}, fewer receivers, or a"
            " smaller map"
        )
    if s.longest_agent_backlog_ms > _LONGEST_BACKLOG_MS:
        warnings.append(
            f"a message waited {s.longest_agent_backlog_ms:.0f} ms for its agent's turn, which join"
            f" and recovery times may include: use --slow {slow}, more cores, or a smaller map"
        )
    stall_ms = max(s.worst_link_lateness_ms, s.worst_source_lateness_ms)
    if stall_ms > 1000 * LONGEST_STALL_S:
        warnings.append(f"the machine stalled the traffic for {stall_ms:.0f} ms: {lighten}")
    for name, where in _DROPPERS.items():
        if drops := getattr(s, name):
            warnings.append(f"{where} fell behind and dropped {drops} packets: {lighten}")
    if s.longest_cpu_wait_s > _WAITING_SHARE * max(s.watched_s, _SHORTEST_RUN_S):
        warnings.append(
            f"the processors were {s.cpu_busy_share:.0%} busy, and {s.longest_waiter} waited for"
            f" one for {s.longest_cpu_wait_s:.1f} s of {s.watched_s:.1f}: {lighten}"
        )
    if warnings and s.cpu_stolen_share > _STOLEN_SHARE:
        warnings.append(
            f"this virtual machine's host took {s.cpu_stolen_share:.0%} of its processors' time,"
            " which may be the cause"
        )
    if s.controller_restarts:
        warnings.append(
            "the controller was killed and restarted: what needed it meanwhile had to wait"
        )
    if s.refusing_switches:
        warnings.append(
            "a switch refused a change to its tables, and may not have forwarded as its agent"
            " asked: see openflow-error in events.jsonl"
        )
    if abs(s.clock_step_ms) > _CLOCK_STEP_MS:
        warnings.append(f"the machine's clock jumped by {s.clock_step_ms:.0f} ms: run again")
    return {"ok": not warnings, "warnings": warnings, "measured": asdict(overload)}
