"""The methods of `Testbed` that read a run."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

from testbed.api.incidents import Incidents
from testbed.api.state import Name
from testbed.config.bad_input import as_bad_input
from testbed.engine.observations import LinkCounts, Trace
from testbed.errors import BadInput
from testbed.measure import viewer
from testbed.measure.alarms import Alarm
from testbed.measure.diagnosis import Diagnosis
from testbed.measure.obstacles import policy_of
from testbed.measure.outages import Outcome
from testbed.measure.protection import marks, measure_protection
from testbed.measure.trees import Tree, measure_tree
from testbed.results import sections
from topologies import as_name
from traffic import ffmpeg


class Queries(Incidents):
    def status(self, channel: int = 1) -> dict[str, dict[str, Any]]:
        """Each receiver's figures so far, as in `results.json`."""
        figures = sections.receivers(self._stream(channel), self._now(), self._recovery.causes)
        return sections.labelled(figures, self.topology)

    def failures(self) -> list[Outcome]:
        self._adopt_carrier_changes()
        return self._recovery.outcomes(self._now())

    def viewers(self, channel: int = 1) -> dict[str, dict[str, Any]]:
        """What each receiver's viewer has seen so far, as in `receivers.*.viewer`."""
        stream = self._stream(channel)
        if self._final:
            final = [self._final, *self._final["other_channels"]][channel - 1]
            return {name: figures["viewer"] for name, figures in final["receivers"].items()}
        now, receptions = self._now(), stream.receptions.copy()
        return {as_name(node): viewer.over_run(r, now) for node, r in receptions.items()}

    def failure_viewers(self, failure: int = -1) -> dict[str, Any]:
        """What the viewers saw of one of `failures()`, by default the latest.

        It has the `event`, the worst of each figure, and the figures of all `receivers`.
        """
        self._adopt_carrier_changes()
        indexes = self._recovery.indexes()
        if not -len(indexes) <= failure < len(indexes):
            raise BadInput(f"there is no failure {failure}: the run has had {len(indexes)}")
        return self._recovery.viewers(indexes[failure], self._now())

    def alarms(self) -> list[Alarm]:
        """Each time that BFD, BGP or the protocol has taken a silence for a failure."""
        return sorted(self._alarms.raised, key=lambda alarm: alarm.at_s)

    def tree(self, channel: int = 1) -> Tree:
        """The tree that the next packet takes."""
        stream = self._stream(channel)
        self._adopt_carrier_changes()
        trace = self.follow(channel)
        parts = trace, stream.source, self.topology, self._faults.working()
        protection = measure_protection(*parts) if self.experiment.is_protected else None
        return replace(measure_tree(*parts), protection=protection)

    @property
    def protection_marks(self) -> dict[str, Any] | None:
        """The lists of `Tree.protection`, from the latest packet that was followed."""
        return self._tree_log.protection

    def _mark_protection(self, trace: Trace) -> dict[str, Any]:
        return marks(trace, self.experiment.source, self._faults.working())

    def follow(self, channel: int = 1) -> Trace:
        """Where the next packet goes. A tree that differs from the last is logged."""
        _ = self.engine  # It says so if the run is over.
        return self._tree_log.follow(self._stream(channel))

    def why(self, name: Name, channel: int = 1) -> str:
        """How the stream reaches an AS, or where it stops."""
        node, stream = self.find(name), self._stream(channel)
        self._adopt_carrier_changes()
        parts = self.topology, self._faults, self.engine.shapings, policy_of(self.experiment)
        diagnosis = Diagnosis(self.engine, stream, *parts, self.experiment.protocol.data_plane)
        own = self.engine.explain_user_joins(node)
        is_outside = node != stream.source and not stream.has_member(node)
        lines = own if own and is_outside else [diagnosis.explain(node), *own]
        return self.topology.names.with_labels("\n".join(lines))

    def hosts(self) -> dict[str, dict[str, Any]]:
        """Each client's `as` and `address` and, if it is a peer, its agent's tables."""
        clients, states = self._named_clients().clients.copy(), self.engine.plane.client_states()
        return {
            name: {"as": as_name(c.node), "address": c.address, **states.get(c.address, {})}
            for name, c in clients.items()
        }

    def faults(self) -> tuple[dict[tuple[str, str], str], list[str]]:
        """The links that are `down` or set to `drop`, and the ASes that are down."""
        self._adopt_carrier_changes()
        return self._faults.by_name()

    def messages(self) -> dict[str, int]:
        """How many control messages of each kind the protocol has sent so far."""
        return dict(self.engine.counts()["messages"])

    def metrics(self) -> dict[str, Any]:
        """The figures of the protocol's own paper, as they stand."""
        return self._workload.metrics() if self._workload else {}

    def state(self) -> dict[str, dict[str, int]]:
        """The entries that each AS holds: its agents' tables, and the kernel forwarder's."""
        tables = {node: +counts for node, counts in self.engine.agent_states().items()}
        for node, entry in self.engine.plane.forwarding():
            tables.setdefault(node, Counter()).update(forwarding=1, outputs=len(entry.downstream))
        return {as_name(node): dict(counts) for node, counts in sorted(tables.items()) if counts}

    def counters(self) -> dict[tuple[str, str], LinkCounts]:
        """The kernel forwarder's packets, by router and by its neighbour or `site`."""
        counts = self.engine.plane.link_counts().items()
        return {(as_name(node), as_name(far) if far else "site"): c for (node, far), c in counts}

    def capture(self, a: Name, b: Name | None = None) -> Path:
        """Capture a link or, given one AS, its site. Returns the file, which grows from now on."""
        node, neighbour = self.find(a), None if b is None else self.find(b)
        if neighbour is not None:
            with as_bad_input():
                self.topology.link(node, neighbour)
        return self.engine.capture(node, neighbour)

    def record(self, name: Name, channel: int = 1) -> Path:
        """Save the video that a receiver gets, until it leaves. Returns the MPEG-TS file."""
        node, stream = self._member(name, channel)
        path = self.engine.record(stream, node)
        if self.experiment.video and not ffmpeg.is_installed():
            self._note(f"PSNR and SSIM need ffmpeg, and {ffmpeg.MISSING}")
        return path

    def results(self) -> dict[str, Any]:
        """What `results.json` holds: so far while the run lasts, and final after it."""
        if self._final is not None:
            return self._final
        _ = self.engine  # It says so if the run has not begun.
        self._adopt_carrier_changes()
        return self._collector.gather(self._collector.observe(), self.parameters)
