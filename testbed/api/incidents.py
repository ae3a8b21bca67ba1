"""Failing and repairing links and routers, and following each incident until its outcome shows."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from controllers.relaying import RelaySwitched
from testbed.api.journal import Journal
from testbed.api.run import Run
from testbed.engine.faults import Faults, LinkState
from testbed.engine.interface import LONGEST_STALL_S
from testbed.engine.observations import Stream, Trace
from testbed.engine.shaping import Direction
from testbed.measure.obstacles import servable
from testbed.measure.outages import Incident, Outcome
from testbed.measure.protection import marks
from testbed.measure.recovery import RecoveryMonitor
from topologies import as_name

_ANNOUNCING_S = 0.25
"""The kernel announces that an interface is down some time after it has stopped its packets."""
_ALONE_S = 1.0
"""Closer to an earlier incident than this, a gap that was open already is that one's."""
_LAST_OUTCOMES_S = 5
_TOO_SOON = (
    "a wait for recovery ran out before the latest event could show all its effects,"
    " which takes about a second; the outcome at that moment is incomplete"
)


def named(ends: Direction) -> str:
    return " ".join(map(as_name, ends))


class Incidents:
    """A run's record of what is broken, in `faults`, and what came of it, in `recovery`."""

    def __init__(self, run: Run, journal: Journal, streams: Sequence[Stream]) -> None:
        self._run, self._journal, self._streams = run, journal, streams
        self._topology = topology = run.experiment.topology
        self.faults = Faults(topology)
        self.recovery = RecoveryMonitor(topology, streams, self._announce, run.flows)
        self._latest_s = -math.inf
        self._is_adopting = False

    # Making them

    def set_links(
        self, pairs: Sequence[Direction], state: LinkState, noticed_s: float | None = None
    ) -> None:
        """Change links as one incident. `noticed_s` is its time, if it began inside a router."""
        faults, engine = self.faults, self._run.engine
        links = {self._topology.link(*ends): ends for ends in pairs}
        if state is LinkState.UP and (lossy := [k for k in links if engine.shapings.loses_all(k)]):
            for link in lossy:
                self._journal.note(f"the link {link} carries nothing until its loss is below 100%")
            self.set_links([links.pop(link) for link in lossy], LinkState.DROP, noticed_s)
        links = {k: ends for k, ends in links.items() if faults.links.get(k, LinkState.UP) != state}
        if not links:
            return
        self._run.tree_log.finish()
        faults.links = faults.links | dict.fromkeys(links, state)
        at_s = engine.set_links({link: faults.state(link) for link in links})
        is_repair, names = state is LinkState.UP, list(map(named, links.values()))
        event = f"link {', '.join(names)} {state.value}"
        if noticed_s is None:
            incident = Incident(event, at_s, is_repair)
        else:
            incident = Incident(event, at_s if is_repair else noticed_s, is_repair, _ANNOUNCING_S)
        self.record(incident, [f"link {name} {state.value}" for name in names])

    def set_nodes(self, nodes: Sequence[int], state: str, name: str) -> None:
        """Crash routers (`down` or `drop`), or restart them (`up`), as one incident."""
        faults, engine, is_up = self.faults, self._run.engine, state == "up"
        new = [node for node in nodes if is_up == (node in faults.nodes)]
        changed = [n for n in nodes if n in new or (state == "drop") != (n in faults.silent_nodes)]
        if not changed:
            return
        self._run.tree_log.finish()
        faults.silent_nodes.difference_update(changed)
        faults.silent_nodes.update(changed if state == "drop" else ())
        faults.nodes ^= set(new)
        faults.relays.difference_update(new if is_up else ())  # A router starts with its relay.
        links = {link: now for node in changed for link, now in faults.around(node).items()}
        at_s = engine.set_nodes(new, is_up, links) if new else engine.set_links(links)
        commands = [f"node {as_name(node)} {state}" for node in changed]
        self.record(Incident(f"node {name} {state}", at_s, is_repair=is_up), commands)

    def set_relay(self, node: int, is_up: bool) -> None:
        """Stop or start a relay, as one incident. Its router goes on."""
        if is_up != (node in self.faults.relays):
            return
        self._run.tree_log.finish()
        self.faults.relays ^= {node}
        at_s, state = self._run.engine.now(), "up" if is_up else "down"
        self._run.engine.tell_router(node, RelaySwitched(is_up))
        self.record(Incident(f"relay {as_name(node)} {state}", at_s, is_repair=is_up))

    def adopt_carrier_changes(self) -> None:
        """Treat each `ip link set` inside a router as the `link` command that it amounts to.

        The engine has this called in the background. Whatever depends on the faults calls it too,
        so that a script's next line finds the change made.
        """
        if not (self._run.is_running and (pending := self._run.engine.carrier_changes())):
            return
        with self._run.engine.lock:
            if self._is_adopting:  # A listener has asked about the run.
                return
            self._is_adopting = True
            try:
                while pending:
                    ends, is_up, at_s = pending[0]
                    for dead in map(as_name, self.faults.nodes.intersection(ends) if is_up else ()):
                        self._journal.note(f"{dead} has no link until `node {dead} up`")
                    self.set_links([ends], LinkState.UP if is_up else LinkState.DOWN, at_s)
                    pending.popleft()  # Only now, so that another thread waits for the change.
            finally:
                self._is_adopting = False

    def record(self, incident: Incident, commands: Sequence[str] = ()) -> None:
        """Measure an incident from now on, and log the `commands` that it is made of."""
        is_alone = incident.at_s > self._latest_s + _ALONE_S
        if is_alone and not (incident.is_repair or self._run.experiment.is_simulated):
            # The failure may take packets that the machine had held up.
            incident = replace(incident, doubt_s=max(incident.doubt_s, LONGEST_STALL_S))
        incident = replace(incident, horizon_s=incident.horizon_s + self._routing_wait_s(incident))
        self._latest_s = incident.at_s
        self.recovery.add(incident, self._servable())
        for command in commands or [incident.event]:
            kind = "repair" if incident.is_repair else "failure"
            self._journal.log(kind, at_s=incident.at_s, command=command)

    def _routing_wait_s(self, incident: Incident) -> float:
        """Return how long a timer of the routing protocols may keep an incident's news back."""
        experiment = self._run.experiment
        ospf = experiment.ospf_timers
        ospf_s = ospf.longest_wait_s if ospf and incident.is_repair else 0
        return ospf_s + experiment.advertisement_s

    # What they leave

    def reachable_from(self, source: int) -> set[int]:
        return servable(self._run.experiment, self.faults, source)

    def review_reachable(self) -> None:
        """Tell `recovery` whom each stream can reach now."""
        self.recovery.set_reachable(self._servable())

    def mark_protection(self, trace: Trace) -> dict[str, Any]:
        return marks(trace, self._run.experiment.source, self.faults.working())

    def _servable(self) -> dict[int, set[int]]:
        sources = {stream.source for stream in (*self._streams, *self._run.flows())}
        return {source: self.reachable_from(source) for source in sources}

    # Their outcomes

    def look_for_outcomes(self) -> None:
        if self.recovery.are_open:
            self.recovery.tell(self._run.measured_until())

    def await_recovery(self, timeout_s: float) -> None:
        """Wait until the streams are calm, and announce the outcomes."""
        recovery, now = self.recovery, self._run.measured_until
        self._run.engine.wait(lambda: recovery.is_calm(now()), timeout_s)
        self._run.engine.read_flows()
        if recovery.have_outages_shown(now()):
            recovery.tell(now(), force=True)
        else:
            self._journal.note(_TOO_SOON)

    def conclude(self) -> None:
        """Let the latest incident show its effects before the run ends, and announce them."""
        engine, recovery, now = self._run.engine, self.recovery, self._run.measured_until
        engine.wait_despite_failure(
            lambda: engine.is_overloaded or recovery.have_outages_shown(now()), _LAST_OUTCOMES_S
        )
        recovery.tell(now(), force=True)

    def _announce(self, outcome: Outcome) -> None:
        self._journal.log("outcome", outcome=outcome.as_json())
