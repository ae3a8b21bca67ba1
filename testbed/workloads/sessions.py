"""The multipath paper's sessions, and the network's cost and loss from the links' counters."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cache, partial
from itertools import count
from random import Random
from statistics import fmean
from typing import Any, NamedTuple

from testbed.config.experiment import Experiment
from testbed.dataplanes.labels.coding import blocks_of
from testbed.engine.interface import Task
from testbed.engine.observations import LinkCounts
from testbed.engine.shaping import Shapings
from testbed.errors import BadInput, RunFailed
from testbed.measure.statistics import rounded
from testbed.workloads.allocation import Allocation, Arc, Route, Session
from testbed.workloads.interface import Run, Workload
from topologies import as_name, path_from, routes_to
from traffic.blocks import FRAME_BITS

Counts = Mapping[tuple[int, int], LinkCounts]
_FIRST_BLOCK_S = 3
_TOO_SOON = "no sample has been taken since the start, or since the network last changed"
_RECENT_SHARE, _FEWEST_RECENT = 0.1, 3


class Sample(NamedTuple):
    """A sample of two periods: one with the sources' rates, and one with those perturbed."""

    at_s: float
    cost: float
    loss: float
    """The share lost of the packets offered to links.

    It and `cost` are at the sources' own rates.
    """
    running_cost: float
    running_loss: float
    """The loss over all of both periods, with what perturbing and changing rates adds.

    `running_cost` is the cost over the same time.
    """


def recent_means(samples: Sequence[Sample], from_s: float = -math.inf) -> dict[str, float | None]:
    """Average the samples of the run's last tenth, but for those taken before `from_s`."""
    last = samples[-max(_FEWEST_RECENT, int(_RECENT_SHARE * len(samples))) :]
    recent = [sample for sample in last if sample.at_s >= from_s]

    def mean(field: str) -> float | None:
        return rounded(fmean(getattr(s, field) for s in recent) if recent else None)

    return {
        "network_cost": mean("cost"),
        "running_cost": mean("running_cost"),
        "link_loss": mean("loss"),
        "running_loss": mean("running_loss"),
    }


class Sessions(Workload):
    def __init__(self, experiment: Experiment) -> None:
        self._experiment, self._parameters = experiment, experiment.parameters
        self._wire_bps = blocks_of(experiment).wire_bps
        self._others = list(self._draw())
        self.sites = [node for s in self._others for node in (s.source, *s.receivers)]
        self._shapings = Shapings(experiment.topology)
        self.may_overload = any(link.bandwidth_mbps for link in experiment.topology.links)
        self.samples: list[Sample] = []
        self._task: Task | None = None
        self.planned = [Session(experiment.source, experiment.receivers), *self._others]
        self._check_capacity(self.planned)

    def _draw(self) -> Iterator[Session]:
        experiment, parameters = self._experiment, self._parameters
        random, sites = (
            Random(f"{experiment.settings.seed}/sessions"),
            experiment.topology.host_sites,
        )
        sizes = [len(experiment.receivers)] * (parameters.sessions - 1)
        sizes += [1] * parameters.unicast_sessions
        free = sorted(sites - {experiment.source})
        if sizes and experiment.has_clients:
            raise BadInput("a run with a trace or --hosts has one session")
        if len(sizes) > len(free):
            raise BadInput(f"there are ASes for {len(free)} more sources, not {len(sizes)}")
        for source, size in zip(random.sample(free, len(sizes)), sizes, strict=True):
            others = sorted(sites - {source})
            yield Session(source, tuple(random.sample(others, min(size, len(others)))))

    def _check_capacity(self, sessions: Sequence[Session]) -> None:
        topology, policy = self._experiment.topology, self._experiment.settings.policy
        if not (self.may_overload and any(session.receivers for session in sessions)):
            return
        routes = cache(partial(routes_to, topology, policy=policy))
        best = self._allocation(sessions, "NM-III", lambda a, b: path_from(routes(b), a), math.inf)
        if (peak := best.least_peak()) > 1 + 1e-6:
            raise BadInput(
                f"no allocation can carry this rate: at best a link would need {peak:.0%} of its"
                f" bandwidth, with each stream at {self._wire_bps / 1e6:.3g} Mbit/s on the wire"
            )

    def _allocation(
        self, sessions: Sequence[Session], model: str, route: Route, unlimited_mbps: float
    ) -> Allocation:
        def utilisation(arc: Arc) -> float:
            return self._wire_bps / self._capacity_bps(arc, unlimited_mbps)

        served = [session for session in sessions if session.receivers]
        return Allocation(served, self._experiment.appointed, model, route, utilisation)

    def _capacity_bps(self, arc: Arc, unlimited_mbps: float) -> float:
        return 1e6 * (self._shapings.of(*arc).bandwidth_mbps or unlimited_mbps)

    def start(self, t: Run) -> None:
        self._t, self._shapings = t, t.engine.shapings
        for session in self._others:
            channel = t.add_channel(session.source)
            for node in session.receivers:
                t.join(node, channel, timeout_s=0)
        waiting = [reception for stream in t.streams for reception in stream.members.values()]
        t.wait_until(lambda: all(r.first_s is not None for r in waiting), _FIRST_BLOCK_S)
        self._task = t.engine.in_background(self._keep_measuring())

    def stop(self) -> None:
        if self._task:
            self._task.is_done()
            self._task.cancel()

    def _keep_measuring(self) -> Iterator[float]:
        engine, period_s = self._t.engine, self._parameters.period_s
        opens_s, closes_s = self._parameters.window_s
        readings: list[tuple[float, Counts]] = []
        for period in count(2 * math.ceil(engine.now() / period_s / 2), 2):
            for offset_s in opens_s, closes_s:
                yield period * period_s + offset_s
                readings.append((engine.now(), engine.plane.link_counts()))
            if len(readings) == 4:
                earlier, _, opened, closed = readings
                spans = (opened, closed), (earlier, opened)
                figures = (f for a, b in spans for f in (self._cost(a, b), self._loss(a[1], b[1])))
                self.samples.append(Sample(closed[0], *figures))
                del readings[:2]

    def _cost(self, start: tuple[float, Counts], end: tuple[float, Counts]) -> float:
        nominal_mbps, seconds = self._parameters.capacity_mbps, end[0] - start[0]
        return sum(
            (sent * FRAME_BITS / seconds / self._capacity_bps(arc, nominal_mbps)) ** 2
            for arc, (sent, _) in _traffic(start[1], end[1]).items()
        )

    @staticmethod
    def _loss(start: Counts, end: Counts) -> float:
        sent, came = (sum(pair[i] for pair in _traffic(start, end).values()) for i in (0, 1))
        return max(0, 1 - came / sent) if sent else 0  # Some are always on their way.

    def least_cost(self, model: str) -> float | None:
        """Return the least cost for the present members and routes; `None` if a route is broken."""
        sessions = [Session(s.source, tuple(s.members)) for s in self._t.streams]

        def route(start: int, end: int) -> Sequence[int]:
            if (path := self._t.engine.unicast_path(start, end))[-1] != end:
                raise RunFailed(f"{as_name(start)} has no route to {as_name(end)}")
            return path

        try:
            if any(session.receivers for session in sessions):
                nominal_mbps = self._parameters.capacity_mbps
                return self._allocation(sessions, model, cache(route), nominal_mbps).least_cost()
        except RunFailed:
            pass
        return None

    def metrics(self) -> dict[str, Any]:
        """Return the costs of the network as it now is. A sample spans up to three periods."""
        means = recent_means(self.samples, self._t.changed_s + 3 * self._parameters.period_s)
        return {
            **means,
            **({"cost_withheld": _TOO_SOON} if means["network_cost"] is None else {}),
            "optimal_cost": rounded(self.least_cost(self._parameters.model)),
            "single_tree_cost": rounded(self.least_cost("DVMRP")),
            "wire_mbps": rounded(self._wire_bps / 1e6),
            "spare_symbols": rounded(blocks_of(self._experiment).spare_share),
        }


def _traffic(start: Counts, end: Counts) -> dict[Arc, tuple[int, int]]:
    """The packets that each link was offered, and that came out of it."""
    none = LinkCounts(0, 0, 0, 0)

    def came(counts: Counts, arc: Arc) -> int:
        far = counts.get(arc[::-1], none)
        return far.accepted + far.rejected + far.expired

    return {
        arc: (counts.sent - start.get(arc, none).sent, came(end, arc) - came(start, arc))
        for arc, counts in end.items()
        if arc[1]
    }


WORKLOAD = Sessions
