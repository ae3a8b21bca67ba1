"""One run of a campaign: steps, each of them checked, until they end or one fails."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from controllers.protocol import Role
from testbed.api.testbed import Testbed
from testbed.experiments.campaign.check import Check, Problem
from testbed.experiments.campaign.model import Expectation, Model
from testbed.experiments.campaign.steps import REST, Step
from testbed.prompt.commands import Commands
from testbed.sweeps import Row
from topologies import Topology, routes_to


@dataclass(frozen=True)
class Limits:
    deadline_s: float = 15.0
    """The most time from a step until delivery is right."""
    calm_s: float = 0.5
    """How long delivery must then stay right."""
    rest_s: float = 8.0
    """How long delivery must stay right in a rest.

    Under `fast` timers, most soft state is held for 7 s.
    """


def _routed(
    topology: Topology,
    needed: Collection[int],
    nodes: Collection[int],
    out: Collection[tuple[int, int]],
) -> set[int]:
    """Return the routers that BGP joins to all of `needed`. It joins no two parts of a split AS."""
    links = [topology.link(*ends) for ends in out]
    routed = {node: routes_to(topology, node, out=links).keys() for node in nodes}
    return {n for n in nodes if all(n in routed[far] and far in routed[n] for far in needed)}


class Trial:
    def __init__(self, t: Testbed, limits: Limits) -> None:
        """`t` has started."""
        experiment = t.experiment
        has_cores = experiment.protocol.plane.is_bidirectional
        is_central = Role.COORDINATOR in experiment.protocol.agents
        needs_routes = experiment.protocol.follows_routes or is_central
        self.t, self.check, self._limits = t, Check(t), limits
        self.model = Model(
            t.topology.graph,
            experiment.source,
            experiment.receivers,
            experiment.settings.hosts,
            experiment.appointed if has_cores else (),
            experiment.source if is_central else None,
            partial(_routed, t.topology) if needs_routes and t.topology.is_router_level else None,
        )
        self.steps: list[Step] = []
        self.rows: list[Row] = []
        self.script: list[str] = []
        """The prompt commands that do the same, at the same times."""
        self._at_s = t.engine.now()
        t.listeners.append(self._note_the_instant)
        self.problem: Problem | None = None
        self._judge("start", "start", limits.calm_s)

    def run(self, steps: Iterable[Step]) -> None:
        for step in () if self.problem else steps:
            self._take(step)
            if self.problem:
                return

    def abort(self, error: Exception) -> None:
        """Record that the run broke down in the latest step, as when an agent raises."""
        if not self.problem:
            self.problem = Problem("error", f"the run ended with {type(error).__name__}: {error}")
            self.script.append(f"wait {self._limits.deadline_s + self._limits.rest_s:g}")

    def _take(self, step: Step) -> None:
        self.steps.append(step)
        alone = [e.channel for e in self.model.expectations() if not e.has_controller]
        self.model.apply(step)
        self._at_s = self.t.engine.now()
        if step != REST:
            self.script.append(str(step))
            Commands(self.t).parse(step.verb, step.arguments)()
        if step.verb == "join" and step.nodes[0] in self.model.expectation(step.channel).excused:
            self._at_s = self.t.engine.now()  # The command has waited in vain for the stream.
        regained = [e for e in self.model.expectations() if e.has_controller and e.channel in alone]
        rest_s = self._limits.rest_s if step == REST else 0
        self._judge(str(step), step.kind, max(self._limits.calm_s, rest_s), regained)
        self.rows[-1]["restart"] = step.kind == "node up" and step.nodes[0] == self.model.controller

    def _judge(
        self, name: str, kind: str, calm_s: float, regained: Sequence[Expectation] = ()
    ) -> None:
        """Check every channel. Those in `regained` have just got their controller back."""
        every, began_s = self.model.expectations(), self.t.engine.now()
        settled_s, problem = self.check.settle(
            every[0], self._at_s, calm_s, self._limits.deadline_s, every[1:]
        )
        if regained and not problem:  # A controller may act only when it has listened for a while.
            self.t.wait(self._limits.rest_s)
        disturbed = (found for e in regained for found in self.check.disturbed(e, self._at_s))
        self.problem = problem or next(disturbed, None)
        recoveries_ms = (
            [] if self.problem else [self.check.recovery_ms(e, self._at_s) for e in every]
        )
        self.script.append(f"wait {round(self.t.engine.now() - began_s, 6)}")
        self.rows.append(
            {
                "step": name,
                "kind": kind,
                "at_s": round(self._at_s, 6),
                "served": sum(len(e.served) for e in every),
                "excused": sum(len(e.excused) for e in every),
                "cut_off": sum(len(e.clients) - len(e.served) - len(e.excused) for e in every),
                "settled_s": None if self.problem else round(settled_s, 3),
                "recovery_ms": max((ms for ms in recoveries_ms if ms is not None), default=None),
                "restart": False,
            }
        )

    def _note_the_instant(self, event: dict[str, Any]) -> None:
        if event["event"] in ("failure", "repair"):
            self._at_s = event["at_s"]
