"""A Map-Server's view of many members, and its plan for them, with no messages and no stream."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from random import Random

from controllers.agent import Channel, RoutesRead
from controllers.lcast.messages import Registration
from controllers.lcast.overlay import Overlay
from controllers.lcast.parameters import Parameters
from controllers.lcast.plan import mend
from controllers.lcast.strategies import STRATEGIES, Strategy, Tree
from testbed.config.addressing import AddressPlan
from testbed.engine.stable_paths import StablePaths
from topologies import load

_CLIENTS_EACH = 47
"""The paper's mean."""
_SIDE_MS = 200
_WAVE = 0.1
"""Members come in waves, each this share of those before."""


def planned(name: str, members: int, fanout: int) -> Tree:
    """The strategy places each member, gets all the RTTs that it asks for and the ITR's routes on
    an Internet-like map, and then optimises the whole tree.

    Clients follow Zipf's law, and an RTT is the distance between two random points of a square.
    """
    topology, random, overlay = load(f"internet:{members + 1}"), Random(1), Overlay()
    plan, paths = AddressPlan(topology), StablePaths(topology, "shortest")
    source, *sites = random.sample(sorted(topology.nodes), members + 1)
    parameters = Parameters(strategy=name, fanout=fanout, join="random", measure_once=True)
    strategy = STRATEGIES[name](overlay, random, parameters)
    itr, channel = plan[source].rloc, Channel(plan[source].host, "232.1.1.1")
    overlay.record(Registration(channel, itr, is_itr=True), nonce=1)
    places = {plan[node].rloc: (random.random(), random.random()) for node in (source, *sites)}
    most = (_CLIENTS_EACH - 1) * members / sum(1 / rank for rank in range(1, members + 1))
    ranks = random.sample(range(1, members + 1), members)
    tree: Tree = {}
    for wave in _waves(members):
        for index in wave:
            clients = 1 + int(most / ranks[index])
            overlay.record(Registration(channel, plan[sites[index]].rloc, clients), nonce=1)
        tree = mend(itr, {member: tree.get(member) for member in overlay.clients()}, strategy)
        _measure(strategy, places)
    table = {plan[site].prefix: paths.path(source, site) for site in sites}
    strategy.learn_routes(RoutesRead(itr, table))
    return strategy.optimise(itr, {}, list(overlay.clients())) or tree


def _waves(members: int) -> Iterator[range]:
    start = 0
    while start < members:
        yield (wave := range(start, min(members, start + 1 + int(_WAVE * start))))
        start = wave.stop


def _measure(strategy: Strategy, places: Mapping[str, tuple[float, float]]) -> None:
    rtts, known = strategy.overlay.rtts, -1
    while known < rtts.pairs:
        known = rtts.pairs
        strategy.learn_rtts()
        for a, b in list(strategy.pairs_to_measure()):
            if rtts.measured_ms(a, b) is None:
                rtts.record(a, b, round(_SIDE_MS * math.dist(places[a], places[b]), 3))
