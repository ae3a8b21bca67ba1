"""Alarms: the moments at which BGP, OSPF, BFD or the protocol took a silence for a failure."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from controllers.protocol import Protocol
from topologies import Topology


@dataclass(frozen=True)
class Alarm:
    at_s: float
    by: str
    """What raised it: `bfd`, `bgp` (its hold timer), `ospf` (its dead interval) or `protocol`."""
    node: str
    """The node at which it was raised, such as `as1`."""
    neighbour: str | None
    """The far end of the silent link. `None` for an overlay's keep-alives, which cross many."""


class Alarms:
    """The alarms among a run's events, and those of them that no injected fault explains."""

    def __init__(self, topology: Topology, protocol: Protocol) -> None:
        self.raised: list[Alarm] = []
        self._reports = protocol.keep_alives.alarms if protocol.keep_alives else ()
        self._topology = topology
        self._failed: dict[frozenset[str], float] = {}
        """When each link, AS or host first failed, by the names in its command."""
        self._changed: set[frozenset[str]] = set()
        self._began_s = float("inf")

    def note(self, event: Mapping[str, Any]) -> None:
        match event["event"]:
            case "channel":  # The first stream starts once routing has converged.
                self._began_s = min(self._began_s, event["at_s"])
            case "failure":
                self._failed.setdefault(frozenset(event["command"].split()[1:-1]), event["at_s"])
            case "link-change":
                self._changed.add(frozenset((event["from"], event["to"])))
            case "session-lost":
                self._add(Alarm(event["at_s"], event["by"], event["node"], event["neighbour"]))
            case "report" if event["what"] in self._reports:
                far = event["detail"] if re.fullmatch(r"as\d+", event["detail"]) else None
                self._add(Alarm(event["at_s"], "protocol", event["node"], far))

    def _add(self, alarm: Alarm) -> None:
        if alarm.at_s >= self._began_s:
            self.raised.append(alarm)

    def false_alarms(self) -> list[Alarm]:
        return [alarm for alarm in self.raised.copy() if not self._follows_a_fault(alarm)]

    def _follows_a_fault(self, alarm: Alarm) -> bool:
        """A fault's effects outlast its repair, so any that came earlier may be the cause."""
        ends = {alarm.node, alarm.neighbour}
        return any(
            at_s <= alarm.at_s and (alarm.neighbour is None or names <= ends)
            for names, at_s in self._failed.copy().items()
        )

    def judge(self, fidelity: Mapping[str, Any]) -> dict[str, Any]:
        """Add the false alarms to an engine's `fidelity`."""
        false = self.false_alarms()
        warnings = list(fidelity["warnings"])
        if unexplained := [alarm for alarm in false if not self._may_lose_packets(alarm)]:
            warnings.append(_warning(unexplained))
        measured = {**fidelity["measured"], "false_alarms": len(false)}
        return {"ok": not warnings, "warnings": warnings, "measured": measured}

    def _may_lose_packets(self, alarm: Alarm) -> bool:
        """Keep-alives that a lossy, full or changed link holds up are part of the experiment."""
        topology, ends = self._topology, (alarm.node, alarm.neighbour or "")
        if frozenset(ends) in self._changed or (self._changed and not alarm.neighbour):
            return True
        links = topology.stream_links
        if alarm.neighbour:
            links = (topology.link(*map(topology.find, ends)),)
        return any(link.loss or link.bandwidth_mbps for link in links)


def _warning(alarms: list[Alarm]) -> str:
    names = {"bfd": "BFD", "bgp": "BGP's hold timer", "protocol": "the protocol"}
    names["ospf"] = "OSPF's dead interval"
    counts = Counter(alarm.by for alarm in alarms)
    raisers = " and ".join(f"{names[by]} raised {count}" for by, count in counts.items())
    return (
        f"false alarms with no fault injected: {raisers}, first at {alarms[0].node} after"
        f" {alarms[0].at_s:.1f} s: raise --detect-ms, or lighten the run"
    )
