"""Coded streams as fluids: what matters of them is each link's rate, and what a full one drops.

Each source sends a Poisson number of symbols. Links carry their shares of those, and a link that is
offered more than its bandwidth drops the excess of every stream alike. Each of a block's symbols
then arrives or not by chance, independently of the others, and the block is decoded if as many
arrive as it has payloads. All of it is worked out once for each block.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from random import Random

import numpy as np

from controllers.agent import SITE, Action, Channel, CountersRead, ForwardLabelled, ReadCounters
from testbed.dataplanes.labels import paths
from testbed.dataplanes.labels.coding import blocks_of
from testbed.dataplanes.labels.spread import Spread, Trails
from testbed.engine.observations import LinkCounts, Stream, Trace
from testbed.engine.shaping import Direction, Shaping
from testbed.simulator.forwarding import Change, Leg
from testbed.simulator.membership import Membership
from testbed.simulator.plane import Parts, SimulatedPlane
from testbed.simulator.stations import Station, Stations
from traffic.blocks import FRAME_BITS
from traffic.gaps import Cause

_ROUNDS, _CLOSE_ENOUGH = 8, 1e-3
_NO_JITTER = "a simulated coded stream is a fluid, which has no jitter; use --engine emulate"


class FluidPlane(SimulatedPlane):
    def __init__(self, parts: Parts) -> None:
        super().__init__(parts)
        experiment, self._clock = parts.experiment, parts.clock
        self._blocks = blocks_of(experiment)
        self._random = np.random.default_rng(Random(experiment.settings.seed).getrandbits(64))
        (self._loss_random,) = self._random.spawn(1)
        self.table: dict[tuple[int, Channel, int], ForwardLabelled] = {}
        self.streams: list[Stream] = []
        topology = experiment.topology
        links = topology.stream_links
        pairs = [(k.a, k.b) for k in topology.links] + [(n, SITE) for n in topology.host_links]
        ends = [end for a, b in pairs for end in ((a, b), (b, a))]
        self._places = {end: place for place, end in enumerate(ends)}
        self._capacities = np.repeat([1e6 * (k.bandwidth_mbps or math.inf) for k in links], 2)
        self._lossless = np.repeat([1 - link.loss for link in links], 2)
        self._survival, self._working = self._lossless.copy(), self._lossless.copy()
        self._offered = np.zeros((0, len(ends)))
        """For each stream and link, as a share of the stream's rate."""
        self._sent, self._arrived = np.zeros(len(ends)), np.zeros(len(ends))
        self._trails = Trails(self._places, parts.network.shapings)
        self._spreads: list[Spread] = []
        """For each stream."""
        self._is_stale, self._counted_s = True, 0.0
        self._clock.at(self._blocks.period_s, self._end_block, 0)

    def connect(self, stations: Stations) -> Membership:
        def read_counters(station: Station, action: ReadCounters) -> None:
            stations.answer(station, CountersRead(self.sent_bits(station.node)))

        stations.performers[ReadCounters] = read_counters
        return super().connect(stations)

    def start_stream(self, stream: Stream) -> None:
        self.streams.append(stream)

    def set_shaping(self, direction: Direction, shaping: Shaping) -> list[str]:
        self._catch_up()
        self._capacities[self._places[direction]] = 1e6 * (shaping.bandwidth_mbps or math.inf)
        self._lossless[self._places[direction]] = 1 - shaping.loss
        self._trails = Trails(self._places, self._network.shapings)
        self._is_stale = True
        return [_NO_JITTER] if shaping.jitter_ms else []

    def trace(self, stream: Stream) -> Trace:
        return paths.trace(self.table, stream, self._network.broken, self._clock.now)

    def find_loop(self, stream: Stream) -> Sequence[int]:
        return paths.find_loop(self.table, stream, self._network.broken)

    def sent_bits(self, node: int) -> Mapping[int, int]:
        self._catch_up()
        sent, neighbours = self._sent.item, self._network.topology.neighbours(node)
        return {far: int(sent(self._places[node, far])) * FRAME_BITS for far in neighbours}

    def link_counts(self) -> Mapping[tuple[int, int], LinkCounts]:
        self._catch_up()
        sent, arrived = self._sent.astype(int).tolist(), self._arrived.astype(int).tolist()
        return {
            ends: LinkCounts(arrived[place ^ 1], sent[place], 0, 0)
            for ends, place in self._places.items()
            if SITE not in ends
        }

    def _end_block(self, number: int) -> None:
        period_s, now = self._blocks.period_s, self._clock.now
        self._catch_up()
        for stream, spread in zip(self.streams, self._spreads, strict=True):
            decoders = dict(spread.decoders(self._blocks, number, self._loss_random))
            for node, reception in stream.receptions.items():
                if node in decoders:
                    reception.add(number, now - period_s - decoders[node], now)
                elif reception.joined and (cause := self._why_thinned(spread, node)):
                    reception.link_drops.causes[number] = cause
        self._clock.at((number + 2) * period_s, self._end_block, number + 1)

    def _why_thinned(self, spread: Spread, node: int) -> Cause | None:
        """Say why an AS got too few symbols, unless its working paths would never bring enough."""
        unqueued = self._trails.survivals(self._working)
        if node not in spread.reached(self._blocks, unqueued):
            return None
        return Cause.FULL_QUEUE if node in spread.congested(unqueued) else Cause.RANDOM_LOSS

    def _catch_up(self) -> None:
        if elapsed_s := self._clock.now - self._counted_s:
            mean = elapsed_s * self._blocks.symbols / self._blocks.period_s
            symbols = self._random.poisson(mean, len(self._offered)) @ self._offered
            self._sent += symbols
            self._arrived += symbols * self._survival
            self._counted_s = self._clock.now
        if self._is_stale or len(self._spreads) < len(self.streams):
            self._solve()

    def _solve(self) -> None:
        """What a link drops depends on what the links before it drop, so go round a few times."""
        self._working = working = self._lossless.copy()
        working[[self._places[ends] for ends in self._network.broken]] = 0
        each = [list(self._copies(stream)) for stream in self.streams]
        self._spreads = [Spread(copies, self._trails) for copies in each]
        longest = (copies[-1].trail for copies in each if copies)
        self.has_repeats = any(len(set(trail)) < len(trail) for trail in longest)
        for _ in range(_ROUNDS):
            left = self._trails.survivals(self._survival)
            offered = [spread.thin(left) for spread in self._spreads]
            self._offered = np.array(offered).reshape(-1, len(self._places))
            rates = np.maximum(self._blocks.wire_bps * self._offered.sum(axis=0), 1)
            before, self._survival = (
                self._survival,
                working * np.minimum(1, self._capacities / rates),
            )
            if abs(self._survival - before).max() < _CLOSE_ENOUGH:
                break
        self._is_stale = False

    def _copies(self, stream: Stream) -> Iterator[paths.Copy]:
        """List a stream's copies. Its source sends every symbol once for each path."""
        copies = paths.copies(self.table, stream.source, stream.channel, lambda *_: 1)
        if (SITE, stream.source) not in self._places:
            return copies
        sent = paths.Copy(SITE, stream.source, 1 + len(self._experiment.appointed), 1.0, (SITE,))
        return chain([sent], (copy._replace(trail=(SITE, *copy.trail)) for copy in copies))

    def apply(self, node: int, address: str, action: Action) -> Sequence[Change] | None:
        if not isinstance(action, ForwardLabelled):
            return None
        self.table[key := (node, action.channel, action.label)] = action
        if not action.branches:
            del self.table[key]
        return self.links_changed()

    def wipe(self, node: int) -> Sequence[Change]:
        self.table = {key: state for key, state in self.table.items() if key[0] != node}
        return self.links_changed()

    def links_changed(self) -> Sequence[Change]:
        self._is_stale = True
        return ()

    def upstreams(self, stream: Stream, node: int) -> Sequence[int]:
        return paths.upstreams(self.table, stream.channel, node)

    def legs(self, channel: Channel, arrival: Leg) -> Sequence[Leg]:
        return ()  # It has no flows.


PLANE = FluidPlane
