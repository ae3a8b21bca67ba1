"""Collecting `results.json` from the parts of a run, at any moment of it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

from testbed.config.experiment import Experiment
from testbed.engine.faults import Faults
from testbed.engine.interface import (
    AgentControl,
    FlowReader,
    Health,
    HostControl,
    RouteReader,
    Scheduler,
)
from testbed.engine.observations import Stream, Trace
from testbed.errors import RunFailed
from testbed.measure.alarms import Alarms
from testbed.measure.recovery import RecoveryMonitor
from testbed.measure.timeline import Timeline, service
from testbed.measure.tree_log import TreeLog
from testbed.measure.zapping import zap_figures
from testbed.results import flows, sections, video, warnings
from testbed.results.schema import SCHEMA
from testbed.workloads.registry import workload_of
from testbed.workloads.replay import Replay

_MOST_VIEWERS = 10_000
"""Incidents times receivers. Above it, writing those that saw nothing would hold up the results."""


class _Engine(Scheduler, HostControl, AgentControl, FlowReader, RouteReader, Health, Protocol): ...


@dataclass(frozen=True)
class Flow:
    """The figures that have to be read while the streams flow."""

    traces: Mapping[Stream, Trace]
    metrics: dict[str, Any]
    control: dict[str, Any]


@dataclass
class Collector:
    experiment: Experiment
    engine: _Engine
    streams: Sequence[Stream]
    tree_log: TreeLog
    faults: Faults
    recovery: RecoveryMonitor
    ready_s: float | None = None
    replayed: tuple[Replay, Timeline] | None = None
    alarms: Alarms | None = None
    notes: Sequence[str] = ()
    link_changes: list[dict[str, Any]] = field(default_factory=list)
    folder: Path | None = None
    _setup: tuple[int, float] | None = field(default=None, init=False)
    """How many control messages the set-up took, and when it ended."""

    def end_setup(self) -> None:
        """Note that the run is ready, and what it has sent so far."""
        self._setup = self.engine.counts()["messages"].total(), self.engine.now()
        self.ready_s = round(self._setup[1], 3)

    def observe(self) -> Flow:
        traces, metrics = {}, {}
        # Following a packet takes a second or so, and a trace may have hundreds of channels.
        for stream in (*self.streams[:1], *self.streams[len(self.experiment.audiences) :]):
            with suppress(RunFailed):  # If the source has died, there is no packet to follow.
                traces[stream] = self.tree_log.follow(stream)
        if self.ready_s is not None and (workload := workload_of(self.experiment)):
            with suppress(RunFailed):
                metrics = workload.metrics()
        counts, (setup_messages, setup_s) = self.engine.counts(), self._setup or (None, 0)
        control = sections.control(counts, setup_messages, self.engine.now() - setup_s)
        return Flow(traces, metrics, control)

    def fidelity(self) -> dict[str, Any]:
        """Return the engine's `fidelity`, with what the alarms, a replay and the failures add."""
        fidelity = self.engine.fidelity()
        if self.alarms:
            fidelity = self.alarms.judge(fidelity)
        if self.replayed:
            fidelity["warnings"] += self.replayed[0].warnings()
        fidelity["warnings"] += self.engine.read_flows()
        if not fidelity["warnings"]:  # A longer wait has a warning of its own.
            outcomes = self.recovery.outcomes(self.engine.measured_until())
            failures = (outcome.as_json() for outcome in outcomes)
            fidelity["warnings"] += warnings.of_backlog(fidelity["measured"], failures)
        fidelity["ok"] = not fidelity["warnings"]
        return fidelity

    def flows(self) -> list[dict[str, Any]]:
        self.engine.read_flows()
        parts = self.recovery.causes, self.experiment.topology
        return [flows.entry(flow, *parts) for flow in list(self.engine.flows)]

    def gather(self, flow: Flow, parameters: Any) -> dict[str, Any]:
        """Return the run's results. `parameters` are the protocol's, after any `set`."""
        engine, experiment = self.engine, self.experiment
        now, fidelity, working = engine.measured_until(), self.fidelity(), self.faults.working()
        first, *others = [
            sections.channel(stream, now, self.recovery.causes)
            | sections.traced(experiment, flow.traces.get(stream), stream, engine, working)
            for stream in self.streams
        ] or [sections.unstarted(experiment)]
        for channel in first, *others:
            channel["receivers"] = sections.labelled(channel["receivers"], experiment.topology)
        replay = None
        if self.replayed:
            replay, timeline = self.replayed
            zaps = replay.zaps
            for stream, channel in zip(self.streams[1:], others, strict=True):
                own = zap_figures(experiment, zaps.get(stream, []), now)
                channel["metrics"] |= service([stream], now) | own
            every = [zap for each in zaps.values() for zap in each]
            first["metrics"] = timeline.metrics(now) | zap_figures(experiment, every, now)
        users_flows = self.flows()
        failures = self._incidents(now, repairs=False)
        return {
            "schema": SCHEMA,
            **sections.description(experiment, parameters, engine.versions()),
            **first,
            "metrics": first["metrics"] | flow.metrics,
            "other_channels": others,
            "flows": users_flows,
            "control": flow.control,
            "failures": failures,
            "repairs": self._incidents(now, repairs=True),
            "link_changes": list(self.link_changes),
            "replay": replay.as_json() if replay else None,
            "video": video.section(experiment, self.folder),
            "programs": [program.as_json() for program in engine.programs()],
            "labels": sections.labels(experiment.topology),
            "notes": list(self.notes),
            "warnings": [
                warning
                for stream, channel in zip(self.streams, (first, *others), strict=False)
                for warning in warnings.of_channel(stream, channel["receivers"], now)
            ]
            + list(flows.warnings(users_flows))
            + [program.ending for program in engine.programs() if program.status],
            "fidelity": fidelity,
            "ready_s": self.ready_s,
            "duration_s": round(now, 3),
        }

    def _incidents(self, now: float, repairs: bool) -> list[dict[str, Any]]:
        entries = [outcome.as_json() for outcome in self.recovery.outcomes(now, repairs)]
        is_large = len(entries) * sum(len(s.receptions) for s in self.streams) > _MOST_VIEWERS
        for entry, index in zip(entries, self.recovery.indexes(repairs), strict=False):
            entry["viewer"] = seen = self.recovery.viewers(index, now)
            del seen["event"]
            if is_large:
                everyone = seen["receivers"]
                seen["receivers"] = {
                    name: v for name, v in everyone.items() if v["freezes"] or v["out_of_order"]
                }
                seen["unlisted"] = len(everyone) - len(seen["receivers"])
        return entries
