"""`--bgp model`: the kernels' routes follow the simulator's model."""

import math
from random import Random

import pytest

from testbed import BadInput, Testbed
from testbed.emulator.observe import fidelity
from testbed.emulator.routing.model.schedule import schedule
from testbed.engine.bgp_model import Bgp
from tests.support.runs import flow, run
from topologies import POLICIES, load, routes_to

TINY = {"source": "as2", "receivers": ["as7"], "bgp": "model", "rate": "500k"}


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("is_repair", [False, True])
def test_a_schedule_gives_each_router_the_models_route_at_every_instant(policy, is_repair):
    topology, random = load("topo207"), Random(3)
    origins = random.sample(list(topology.nodes), 4)
    bgp, cut = Bgp(topology, policy), [topology.link(1, 6), *random.sample(topology.links, 10)]
    bgp.set_out(cut if is_repair else [], now=-100)
    old = bgp.paths
    table = {(n, o): bgp.next_hop(n, o, -1)[0] for n in topology.nodes for o in origins}
    bgp.set_out([] if is_repair else cut, now=0)
    planned = schedule(bgp, old, bgp.paths, origins)
    writes = sorted(planned.used + planned.others, key=lambda write: write.after_s)
    assert planned.others
    for now in (ms / 1000 for ms in range(0, 300, 7)):
        while writes and writes[0].after_s <= now:
            _, node, origin, table[node, origin] = writes.pop(0)
        assert table == {(n, o): bgp.next_hop(n, o, now)[0] for n, o in table}
    assert not writes


def test_routes_between_origins_go_first():
    tiny = load("tiny")
    bgp = Bgp(tiny, "shortest")
    planned = schedule(bgp, bgp.paths, bgp.paths.with_out([tiny.link(1, 6)]), [2, 7])
    assert {write.node for write in planned.others} == {3}
    assert {1, 2, 4, 6} <= {write.node for write in planned.used}


def test_late_routes_are_a_fidelity_warning():
    late = fidelity.Overload(routes=100, late_routes=30, worst_route_lateness_ms=80)
    assert "30 of 100 modelled routes" in fidelity.judge(late, None)["warnings"][0]


def has_stable_routes(t, *broken):
    working, core = t.topology.without(links=broken), t.engine.core
    expected = {node: {} for node in working.nodes}
    for origin in t.engine.bgp.origins:
        for node, route in routes_to(working, origin, t.experiment.settings.policy).items():
            expected[node] |= {origin: route.next_hop} if route.next_hop else {}
    return expected == {node: core.next_hops(node) for node in working.nodes}


@pytest.mark.root
@pytest.mark.parametrize("policy", POLICIES)
def test_the_kernels_have_the_stable_routes_after_overlapping_faults(tmp_path, policy):
    options = {"protocol": "pim", "receivers": 5, "rate": "100k", "detect_ms": 3500}
    with Testbed("internet:40", bgp="model", policy=policy, out=tmp_path, **options) as t:
        assert not any("bird" in name for name in t.engine.sandbox.daemons().values())
        assert has_stable_routes(t)
        hub = max(t.topology.nodes, key=t.topology.degree)
        a, b, c = ((hub, far) for far in t.topology.neighbours(hub)[:3])
        t.link(*a, "drop")
        t.link(*b, "down")
        t.link(*c, "down")
        t.link(*b, "up")
        t.join(next(node for node in t.topology.nodes if node not in t.engine.bgp.origins))
        assert t.wait_until(lambda: has_stable_routes(t, a, c))
        assert not t.engine.has_sessions(hub)
        t.links([a, c], "up")
        assert t.wait_until(lambda: has_stable_routes(t) and t.engine.has_sessions(hub))
    assert t.results()["fidelity"]["measured"]["routes"] > 0


@pytest.mark.root
@pytest.mark.parametrize(
    ("timer", "least_ms", "most_ms"),
    [({"bgp_hold": 6}, 2400, math.inf), ({"detect_ms": 300}, 200, 1250)],
)
def test_a_silent_failure_is_noticed_at_the_users_timers(tmp_path, timer, least_ms, most_ms):
    events = []
    t = Testbed("tiny", protocol="unicast", out=tmp_path, **TINY, **timer)
    t.listeners.append(events.append)
    with t:
        flow(t, 5)
        t.link("as1", "as6", "drop")
        assert t.wait_recovered().recovery_ms > least_ms
    [failed_s] = (e["at_s"] for e in events if e["event"] == "failure")
    lost = [e for e in events if e["event"] == "session-lost"]
    assert {e["node"] for e in lost} == {"as1", "as6"}
    assert all(least_ms < 1000 * (e["at_s"] - failed_s) < most_ms for e in lost)


@pytest.mark.root
def test_questions_about_routes_are_answered_from_the_model(tmp_path):
    with Testbed("tiny", protocol="pim", out=tmp_path, **TINY) as t:
        bgp = t.engine.bgp
        assert bgp.as_paths(2) == {"10.0.2.0/24": (2,), "10.0.7.0/24": (2, 1, 6, 7)}
        assert bgp.offers(6, 2) == {1: (1, 2), 5: (5, 4, 1, 2)}
        assert "1 received" in t.net["as2"].cmd("ping -c1 -W5 10.0.7.1")
        assert "no BGP speaker runs" in t.net["as2"].cmd("birdc show route")
        with pytest.raises(BadInput, match="needs its speakers"):
            t.engine.bgp_updates()
        t.node("as6", "down")
        assert bgp.as_paths(6) == {}
        assert t.wait_until(lambda: "10.0.7.0/24" not in bgp.as_paths(2))
        t.node("as6", "up")
        t.wait_recovered()
        assert t.tree().reached == ("as7",)


@pytest.mark.root
def test_the_results_and_the_report_say_that_routing_was_modelled(tmp_path):
    done, results = run(tmp_path, "tiny", "--bgp", "model", "--protocol", "im", "--receivers", 2)
    assert "routing is modelled" in done.stdout + done.stderr
    assert all(receiver["served"] for receiver in results["receivers"].values())
    assert results["settings"]["bgp"] == "model"
    assert "bird" not in results["settings"]["versions"]
    assert "with modelled BGP" in (tmp_path / "report.html").read_text()
