"""MRT in the simulator. networkx says who can be reached."""

from random import Random

import networkx as nx
import pytest

from controllers.agent import Channel, Context, DatagramReceived, Merge
from controllers.mrt import Parameters, Router
from controllers.mrt.messages import Hello, Install, Status, decode, encode
from controllers.wire import MalformedMessage
from testbed import Testbed
from tests.support.runs import lost
from tests.topologies.graphs import graph
from topologies import Link


def simulated(folder, topology, **options):
    return Testbed(topology, engine="simulate", protocol="mrt", out=folder, **options)


def duplicates(t):
    return sum(receiver["duplicates"] for receiver in t.status().values())


def random_map(seed, size=12):
    random = Random(seed)
    ends = {(random.randrange(1, node), node) for node in range(2, size + 1)}
    ends |= {tuple(sorted(random.sample(range(1, size + 1), 2))) for _ in range(size)}
    return graph(*(Link(a, b, random.uniform(1, 40)) for a, b in sorted(ends)))


@pytest.mark.parametrize("seed", range(6))
def test_failure_after_failure_costs_nothing_to_whoever_is_left(tmp_path, seed):
    random, topology = Random(seed), random_map(seed)
    with simulated(tmp_path, topology, seed=seed, receivers=5, detect_ms=450) as t:
        left, source, repairs = nx.Graph(topology.graph), t.experiment.source, []
        for _ in range(4):
            links = [
                link for link in t.follow().links if link[0] != source or left.degree(source) > 1
            ]
            (a, b), state = random.choice(links), random.choice(["down", "drop"])
            if a != source and random.random() < 0.4:
                t.node(b, state)
                left.remove_node(b)
                repairs.append((t.node, b))
            else:
                t.link(a, b, state)
                left.remove_edge(a, b)
                repairs.append((t.link, a, b))
            t.wait(2)
        reachable = {f"as{n}" for n in nx.descendants(left, source) & set(t.experiment.receivers)}
        assert reachable and set(t.tree().reached) == reachable
        for repair, *ends in repairs:
            repair(*ends, "up")
        t.wait(6)
        assert reachable.isdisjoint(lost(t)) and not duplicates(t)
        tree = t.tree()
        assert len(tree.reached) == 5 and tree.protection["unprotected_links"] == []


def test_paths_that_differ_by_half_a_second_lose_nothing_in_either_direction(tmp_path):
    ring = graph(Link(1, 2, 1), Link(1, 3, 250), Link(2, 3, 250), Link(1, 4, 30), Link(2, 4, 30))
    with simulated(tmp_path, ring, source=1, receivers=[2], buffer_ms=100) as t:
        for far in 2, 4:
            t.link(1, far, "down")
            t.wait(4)
        assert t.status()["as2"]["latency_ms"] == pytest.approx(500, abs=1)
        assert t.viewers()["as2"]["late"] > 0
        for far in 4, 2:
            t.link(1, far, "up")
            t.wait(4)
        assert t.status()["as2"]["latency_ms"] == pytest.approx(1, abs=0.1)
        assert not lost(t) and not duplicates(t)


def test_joins_and_leaves_disturb_nobody_and_a_first_packet_is_protected(tmp_path):
    topology = random_map(1, size=20)
    with simulated(tmp_path, topology, source=1, receivers=0) as t:
        for node in range(2, 15):
            t.join(node, timeout_s=0)
            t.wait(0.03)
        for node in range(2, 8):
            t.leave(node)
            t.wait(0.03)
        t.join(max(range(15, 21), key=topology.degree))
        assert t.tree().protection["unprotected_links"] == []
        t.wait(2)
        assert not lost(t) and not duplicates(t)
        for node in list(t.streams[0].members):
            t.leave(node)
        t.wait(2)
        assert t.tree().links == () and t.engine.plane.forwarding() == []


def test_a_second_channel_has_trees_from_its_own_source(tmp_path):
    with simulated(tmp_path, "tiny", source="as2", receivers=["as7"]) as t:
        channel = t.add_channel("as5")
        t.join("as3", channel)
        t.link("as1", "as6", "drop")
        t.wait(6)
        assert not lost(t) and not lost(t, channel)
        assert t.why("as3", channel).startswith("as3 gets the stream: as5 > as4 > as1")


def restart_the_controller_beside_a_second_channel(t, down_s, up_s):
    channel = t.add_channel("as4")
    for name in "as7", "as3":
        t.join(name, channel)
    for state, wait_s in ("down", down_s), ("up", up_s):
        t.node("as2", state)
        t.wait(wait_s)
    return channel


@pytest.mark.parametrize(("timers", "down_s"), [("fast", 0.1), ("fast", 10), ("paper", 10)])
def test_the_controllers_return_costs_another_sources_channel_nothing(tmp_path, timers, down_s):
    with simulated(tmp_path, "tiny", source="as2", receivers=0, timers=timers) as t:
        channel = restart_the_controller_beside_a_second_channel(t, down_s, up_s=180)
        assert not lost(t, channel)
        for name in "as7", "as3":
            t.leave(name, channel)
        t.wait(5)
        assert t.engine.plane.forwarding() == []


@pytest.mark.root
def test_real_packets_of_another_channel_outlast_the_controllers_return(tmp_path):
    options = {"source": "as2", "receivers": ["as5"], "rate": "200k", "out": tmp_path}
    with Testbed("tiny", protocol="mrt", **options) as t:
        channel = restart_the_controller_beside_a_second_channel(t, down_s=0, up_s=0)
        assert t.join("as6", channel) is not None
        t.leave("as3", channel)
        assert t.wait_until(lambda: t.status()["as5"]["served"])
        assert t.wait_until(lambda: "as3" not in t.tree(channel).reached)
        assert t.status(channel)["as7"]["lost"] == 0


def test_a_router_keeps_its_table_against_a_controller_that_has_not_seen_it():
    context = Context(1, "10.0.1.1", "10.0.1.128/25", "10.0.1.129", b"", Random(1))
    router, table = (
        Router(context, Parameters()),
        (Merge(Channel("10.0.1.130", "232.1.1.1"), (0,)),),
    )

    def table_after(stamp, acknowledges, sent):
        install = encode(Install((1,), stamp, acknowledges, sent))
        *_, answer = router.handle(DatagramReceived(context.coordinator, install), stamp)
        return decode(answer.payload).table

    assert table_after(1, 0, table) == table
    assert table_after(2, 0, ()) == table
    assert table_after(3, 2, ()) == ()


def test_messages_read_back_equal_whatever_the_as_numbers():
    channel, far = Channel("10.0.1.130", "232.1.1.1"), 2**70
    table = (Merge(channel, (0, far), (3, 128)),)
    status = Status((1, far), far, 10**12, True, (7,), (channel,), (), table)
    for message in Hello(), status, Install((1, 2), 5, 0, table):
        assert decode(encode(message)) == message
    with pytest.raises(MalformedMessage, match="twice"):
        decode(encode(Install((1, 2, 1), 5, 0, ())))


def test_a_receiver_that_was_cut_off_loses_nothing_more_once_it_is_back(tmp_path):
    with simulated(tmp_path, "tiny", source="as2", receivers=["as3", "as7"]) as t:
        for state in "down", "up":
            t.link("as6", "as7", state)
            t.wait(3)
        assert t.status()["as7"]["served"] and len(t.status()["as7"]["gaps"]) == 1
