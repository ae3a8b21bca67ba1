"""Failing and repairing a run's links, and recording each failure and repair for measurement."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

from testbed.api.state import State
from testbed.engine.faults import LinkState
from testbed.engine.interface import LONGEST_STALL_S
from testbed.engine.shaping import Direction
from testbed.measure.obstacles import policy_of
from testbed.measure.outages import Incident
from topologies import as_name

_ANNOUNCING_S = 0.25
"""The kernel announces that an interface is down some time after it has stopped its packets."""
_ALONE_S = 1.0
"""Closer to an earlier incident than this, a gap that was open already is that one's."""


def named(ends: Direction) -> str:
    return " ".join(map(as_name, ends))


class Incidents(State):
    _is_adopting = False
    _latest_incident_s = -math.inf

    def _set_states(
        self, pairs: Sequence[Direction], state: LinkState, noticed_s: float | None = None
    ) -> None:
        """One incident. `noticed_s` is its time, if it began inside a router."""
        faults, engine = self._faults, self.engine
        links = {self.topology.link(*ends): ends for ends in pairs}
        if state is LinkState.UP and (lossy := [k for k in links if engine.shapings.loses_all(k)]):
            for link in lossy:
                self._note(f"the link {link} carries nothing until its loss is below 100%")
            self._set_states([links.pop(link) for link in lossy], LinkState.DROP, noticed_s)
        links = {k: ends for k, ends in links.items() if faults.links.get(k, LinkState.UP) != state}
        if not links:
            return
        self._tree_log.finish()
        faults.links = faults.links | dict.fromkeys(links, state)
        at_s = engine.set_links({link: faults.state(link) for link in links})
        is_repair, names = state is LinkState.UP, list(map(named, links.values()))
        event = f"link {', '.join(names)} {state.value}"
        if noticed_s is None:
            incident = Incident(event, at_s, is_repair)
        else:
            incident = Incident(event, at_s if is_repair else noticed_s, is_repair, _ANNOUNCING_S)
        self._record(incident, [f"link {name} {state.value}" for name in names])

    def _incident(self, command: str, at_s: float, state: str) -> None:
        self._record(Incident(command, at_s, is_repair=state == "up"), [command])

    def _record(self, incident: Incident, commands: Sequence[str]) -> None:
        is_alone = incident.at_s > self._latest_incident_s + _ALONE_S
        if is_alone and not (incident.is_repair or self.experiment.is_simulated):
            # The failure may take packets that the machine had held up.
            incident = replace(incident, doubt_s=max(incident.doubt_s, LONGEST_STALL_S))
        self._latest_incident_s = incident.at_s
        self._recovery.add(incident, self._servable())
        for command in commands:
            kind = "repair" if incident.is_repair else "failure"
            self._log(kind, at_s=incident.at_s, command=command)

    def _servable(self) -> dict[int, set[int]]:
        """For each source, the ASes that its stream can still reach."""
        policy = policy_of(self.experiment)
        return {s.source: self._faults.reachable_from(s.source, policy) for s in self.streams}

    def _adopt_carrier_changes(self) -> None:
        """Treat each `ip link set` inside a router as the `link` command that it amounts to.

        The engine has this called in the background. Whatever depends on the faults calls it too,
        so that a script's next line finds the change made.
        """
        if not self._running or self._final is not None:
            return
        if not (pending := self.engine.carrier_changes()):
            return
        with self.lock:
            if self._is_adopting:  # A listener has asked about the run.
                return
            self._is_adopting = True
            try:
                while pending:
                    ends, is_up, at_s = pending[0]
                    for dead in self._faults.nodes.intersection(ends) if is_up else ():
                        self._note(f"{as_name(dead)} has no link until `node {as_name(dead)} up`")
                    self._set_states([ends], LinkState.UP if is_up else LinkState.DOWN, at_s)
                    pending.popleft()  # Only now, so that another thread waits for the change.
            finally:
                self._is_adopting = False
