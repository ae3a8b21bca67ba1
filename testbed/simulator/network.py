"""The links, what is wrong with them, and the way that a packet takes over them."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import NamedTuple

from testbed.config.experiment import Experiment
from testbed.engine.bgp_model import Bgp
from testbed.engine.bgp_sessions import SessionTimers
from testbed.engine.faults import LinkState
from testbed.engine.path_exploration import ExploringBgp
from testbed.engine.shaping import Direction, Shaping, Shapings
from testbed.engine.stable_paths import Path
from testbed.errors import BadInput
from testbed.simulator.clock import Clock
from testbed.simulator.jitter import Jitters
from testbed.simulator.underlay import HOP_S as HOP_S
from testbed.simulator.underlay import Underlay
from topologies import Link, Topology

_MOST_WAYS = 100_000


class Way(NamedTuple):
    """How far a packet gets."""

    nodes: Path
    arrives: bool
    delay_s: float
    """The delay of a control message. A stream's packet also takes time to cross a limited link."""
    seconds_a_bit: float
    share: float
    """The chance that random loss spares it."""
    until_s: float
    """When a route on it is next due to change."""
    jitters: Jitters = ()


def _model_of_bgp(experiment: Experiment) -> Bgp:
    topology, settings = experiment.topology, experiment.settings
    if settings.bgp == "frr":
        interval_s = experiment.advertisement_s
        return ExploringBgp(topology, settings.policy, interval_s, experiment.origins)
    return Bgp(topology, settings.policy, settings.seed)


class Network:
    def __init__(self, experiment: Experiment, clock: Clock) -> None:
        self.topology, self._clock = experiment.topology, clock
        self.bgp = _model_of_bgp(experiment)
        self._unicast_links = unused = experiment.unicast_links
        policy, seed = experiment.settings.policy, experiment.settings.seed
        self.multicast = Bgp(self.topology, policy, seed, unused) if unused else self.bgp
        """The routes that joins follow. Only sessions between capable routers carry them."""
        self.shapings = Shapings(self.topology)
        self.broken: dict[tuple[int, int], LinkState] = {}
        """The state of each broken link, under both orders of its ends."""
        self.listeners: list[Callable[[], None]] = []
        """The functions to call when a link or a session has changed."""
        self.session_listeners: list[Callable[[Link, str, bool], None]] = []
        """The functions to call with a link, `bfd`, `bgp` or `ospf`, and whether that is now up."""
        self._timers = SessionTimers(experiment)
        self._changes: dict[Link, object] = {}
        self._ways: dict[tuple[int, int], Way] = {}
        self._sites = {node: place for place, node in enumerate(experiment.sites)}
        self._underlay: Underlay | None = None
        """The delays between sites, in a run whose network cannot change and loses nothing."""
        self._has_other_delays = False
        settings, topology = experiment.settings, self.topology
        is_plain = (settings.policy, settings.ties) == ("shortest", "lowest")
        if settings.control_only and is_plain and not topology.is_router_level:
            is_lossy = any(link.loss for link in topology.stream_links)
            self._underlay = None if is_lossy else Underlay(topology, experiment.sites)

    def take_delays_from(self, other: Topology, seed: int) -> None:
        if not self._underlay:
            raise BadInput(
                "latencies needs a map of ASes with no loss, and the default --policy and --ties"
            )
        self._underlay.take_delays_from(other, seed)
        self._has_other_delays = True
        self._ways.clear()

    def known_delay_s(self, start: int, destination: int) -> float | None:
        """Return the delay of `unicast`, if a table has it. That is far quicker than the way."""
        sites = self._sites
        if self._underlay and start in sites and destination in sites:
            return self._underlay.delay_s(sites[start], sites[destination])
        return None

    def state(self, link: Link) -> LinkState:
        return self.broken.get((link.a, link.b), LinkState.UP)

    def set_links(self, states: Mapping[Link, LinkState]) -> None:
        now, lost = self._clock.now, set()
        for link, state in states.items():
            if state is self.state(link):
                continue
            for ends in (link.a, link.b), (link.b, link.a):
                self.broken[ends] = state
                if state is LinkState.UP:
                    del self.broken[ends]
            self._changes[link] = change = object()
            if state is LinkState.DOWN:
                lost.add(link)
            else:
                delay_ms = self.shapings.mean_delay_ms(link)
                for by, notice_s in self._timers.notices_s(state, delay_ms, link).items():
                    self._clock.at(now + notice_s, self._noticed, link, change, by)
        self._changed(self.bgp.out | lost)

    def set_shaping(self, new: Mapping[Direction, Shaping]) -> None:
        self.shapings.changed.update(new)
        for link in {self.topology.link(*direction) for direction in new}:
            for routes in self.bgp, self.multicast:
                routes.set_delay(link, self.shapings.mean_delay_ms(link))
        self._ways.clear()

    def _noticed(self, link: Link, change: object, by: str) -> None:
        if self._changes[link] is not change:
            return
        is_up, was_up = self.state(link) is LinkState.UP, link not in self.bgp.out
        self._changed(self.bgp.out - {link} if is_up else self.bgp.out | {link})
        for listener in self.session_listeners if is_up != was_up else ():
            listener(link, by, is_up)

    def _changed(self, out: frozenset[Link]) -> None:
        self.bgp.set_out(out, self._clock.now)
        self.multicast.set_out(out | self._unicast_links, self._clock.now)
        self._ways.clear()
        for listener in self.listeners:
            listener()

    def unicast(self, start: int, destination: int) -> Way:
        way, now = self._ways.get((start, destination)), self._clock.now
        if way is None or way.until_s <= now:
            path, until_s = self.bgp.path(start, destination, now)
            if len(self._ways) > _MOST_WAYS:
                self._ways.clear()
            way = self.along(path, destination, until_s)
            if self._has_other_delays:
                way = way._replace(delay_s=self.known_delay_s(start, destination) or way.delay_s)
            self._ways[start, destination] = way
        return way

    def with_hosts(self, way: Way, from_host: bool = True, to_host: bool = True) -> Way:
        """Add to a way the links of the hosts that it starts or ends at."""
        host_links = self.topology.host_links
        first = host_links.get(way.nodes[0]) if from_host else None
        last = host_links.get(way.nodes[-1]) if to_host and way.arrives else None
        nodes, arrives, delay_s, seconds_a_bit, share, until_s, jitters = way
        for link in first, last:
            if link:
                delay_s += link.delay_ms / 1000
                seconds_a_bit += 1e-6 / (link.bandwidth_mbps or math.inf)
                share *= 1 - link.loss
        return Way(nodes, arrives, delay_s, seconds_a_bit, share, until_s, jitters)

    def routed(self, start: int, destination: int) -> Path:
        """Return the path in the routers' tables, broken or not."""
        return self.bgp.path(start, destination, self._clock.now)[0]

    def along(self, path: Path, destination: int, until_s: float = math.inf) -> Way:
        """Return the part of `path` before the first link that carries nothing."""
        delay_s, seconds_a_bit, share, reached = HOP_S, 0.0, 1.0, 1
        changed = self.shapings.changed
        jitters: Jitters = ()
        for ends in pairwise(path):
            if ends in self.broken:
                break
            shaping = changed.get(ends) if changed else None
            if shaping and shaping.loss == 1:
                break
            if shaping and shaping.jitter_ms:
                jitters += ((shaping.delay_ms / 1000, shaping.jitter_ms / 1000),)
            link = shaping or self.topology.link(*ends)
            delay_s += link.delay_ms / 1000 + HOP_S
            seconds_a_bit += 1e-6 / (link.bandwidth_mbps or math.inf)
            share *= 1 - link.loss
            reached += 1
        nodes = path[:reached]
        return Way(nodes, nodes[-1] == destination, delay_s, seconds_a_bit, share, until_s, jitters)
