import math
from random import Random

import pytest

from testbed import Testbed
from testbed.engine.bgp_model import PROCESSING_S, Bgp
from testbed.engine.stable_paths import StablePaths
from topologies import POLICIES, load, path_from, routes_to


@pytest.mark.parametrize("policy", POLICIES)
def test_paths_are_those_that_the_emulator_waits_for(policy):
    topology = load("topo207")
    out = Random(1).sample(topology.links, 20)
    paths = StablePaths(topology, policy, out)
    working = topology.without(links=[(link.a, link.b) for link in out])
    for destination in list(topology.nodes)[::9]:
        routes = routes_to(working, destination, policy)
        for start in topology.nodes:
            assert list(paths.path(start, destination)) == path_from(routes, start)


def test_a_router_has_no_route_between_the_bad_news_and_the_good():
    tiny = load("tiny")
    bgp = Bgp(tiny, "shortest")
    bgp.set_out([tiny.link(1, 6)], now=10)
    # as4 went by as1, 4 ms away, and knew of as5 already. Then as4 tells as1, and as1 tells as2.
    crossing_s = 0.004 + PROCESSING_S
    assert bgp.next_hop(4, 6, 10) == (1, pytest.approx(10 + crossing_s))
    assert bgp.next_hop(1, 6, 10) == (None, pytest.approx(10 + 2 * crossing_s))
    assert bgp.next_hop(2, 6, 10)[0] == 1
    assert bgp.next_hop(2, 6, 10.005)[0] is None
    assert bgp.path(2, 6, 10.1) == ((2, 1, 4, 5, 6), math.inf)


def test_a_repair_moves_routes_without_a_gap():
    tiny = load("tiny")
    bgp = Bgp(tiny, "shortest")
    bgp.set_out([tiny.link(1, 6)], now=0)
    bgp.set_out([], now=10)
    paths = [bgp.path(2, 7, 10 + ms / 1000)[0] for ms in range(30)]
    assert set(paths) == {(2, 1, 4, 5, 6, 7), (2, 1, 6, 7)}


def test_a_silent_failure_takes_the_hold_time_that_was_asked_for(tmp_path):
    options = {"source": "as2", "receivers": ["as7"], "protocol": "unicast", "bgp_hold": 12}
    with Testbed("tiny", engine="simulate", out=tmp_path, **options) as t:
        t.link("as1", "as6", "drop")
        # BIRD may cut the timer by a quarter, and it runs from the last keepalive.
        assert 5000 < t.wait_recovered().recovery_ms < 13_000
