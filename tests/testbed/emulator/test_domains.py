"""OSPF, iBGP and eBGP in real daemons, held to the model's routes."""

import pytest

from testbed import Testbed
from testbed.emulator.routing.convergence import stable_routes
from testbed.engine.as_paths import as_path
from tests.support.domains import three_ases
from tests.support.runs import flow
from topologies import path_from, routes_to

pytestmark = pytest.mark.root


def run(folder, protocol="pim", **options):
    options = {"source": "as12", "receivers": ["as2", "as7", "as14"], "rate": "500k"} | options
    return Testbed(three_ases(), protocol=protocol, out=folder, **options)


def await_stable_routes(t, *broken):
    out = [t.topology.link(*ends) for ends in broken]
    engine = t.engine
    assert t.wait_until(
        lambda: stable_routes(engine.core, t.experiment, engine.bgp.origins, out).reached()
    )


@pytest.mark.parametrize(
    ("bgp", "ip", "policy"),
    [
        ("bird", 4, "valley-free"),
        ("bird", 6, "shortest"),
        ("frr", 4, "shortest"),
        ("frr", 6, "valley-free"),
        ("model", 4, "shortest"),
    ],
)
def test_the_tables_are_the_models_before_and_after_failures(tmp_path, bgp, ip, policy):
    with run(tmp_path, bgp=bgp, ip=ip, policy=policy, announce="all", detect_ms=600) as t:
        plan, engine = t.experiment.addresses, t.engine
        assert all(map(engine.has_sessions, t.topology.nodes))
        paths = {n: path_from(routes_to(t.topology, n, policy), 9) for n in t.topology.nodes}
        assert engine.bgp.as_paths(9) == {
            plan[n].prefix: as_path(plan, p) for n, p in paths.items()
        }
        assert engine.bgp.offers(1, 12)[11] == (200,)
        assert engine.bgp.offers(3, 12)[2] == (2, 1, 200)

        t.links([("as12", "as13"), ("as1", "as11")], "drop")
        assert t.wait_recovered().unrecovered == []
        await_stable_routes(t, (12, 13), (1, 11))
        alarms = {(alarm.node, alarm.neighbour) for alarm in t.alarms() if alarm.by == "bfd"}
        assert alarms >= {("as12", "as13"), ("as1", "as11")}


@pytest.mark.parametrize(("bgp", "ip"), [("bird", 6), ("frr", 4), ("frr", 6)])
def test_one_as_speaks_ospf_alone_and_its_dead_interval_is_an_alarm(tmp_path, bgp, ip):
    options = {"protocol": "lcast", "xtr": "kernel", "source": "as2", "receivers": ["as7"]}
    with Testbed("tiny", domains="one", bgp=bgp, ip=ip, out=tmp_path, **options) as t:
        if bgp == "bird":
            assert t.net["as1"].cmd("birdc show ospf neighbors").count("Full") == t.topology.degree(
                1
            )
            assert "BGP" not in t.net["as1"].cmd("birdc show protocols")
        assert t.join("as5") is not None  # Its prefix is announced now.
        t.link("as1", "as6", "drop")
        assert t.wait_until(lambda: any(alarm.by == "ospf" for alarm in t.alarms()))
        flow(t)


@pytest.mark.parametrize("bgp", ["bird", "frr"])
def test_a_whole_as_crashes_and_comes_back(tmp_path, bgp):
    with run(tmp_path, bgp=bgp, source="as2", receivers=["as12", "as14"]) as t:
        t.node("domain:200", "down")
        assert t.wait_recovered().unrecovered == ["as12"]
        t.node("domain:200", "up")
        flow(t)
        await_stable_routes(t)
    assert t.results()["fidelity"]["measured"]["false_alarms"] == 0
