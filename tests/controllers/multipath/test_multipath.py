"""Multipath multicast: SPSA and the solver alone, the coded stream, and runs in both engines."""

from itertools import islice
from random import Random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controllers.agent import WHOLE_SHARE
from controllers.multipath import PROTOCOL, messages
from controllers.multipath.spsa import project
from controllers.wire import MalformedMessage
from testbed import BadInput, Testbed
from testbed.workloads.allocation import Allocation, Session
from tests.support.native import graph_of
from tests.support.simulation import Simulation
from traffic import fountain, video
from traffic.blocks import HEADER, Blocks

DIAMOND = "1 2\n2 5\n1 3\n3 5\n1 4\n4 5\n5 6\n"
"""Three ways from as1 to as5. Its own route is by as2."""


def diamond(folder, engine="simulate", receivers="as5", **options):
    (graph := folder / "diamond.txt").write_text(DIAMOND)
    parameters = {"overlay": "as3,as4", "guard_s": 0.1, **options.pop("parameters", {})}
    ends = {"source": "as1", "receivers": receivers, "parameters": parameters}
    options |= {"no_delay": True, "out": folder / "run"}
    return Testbed(graph, protocol="multipath", engine=engine, **ends, **options)


@given(st.lists(st.floats(-3, 3), min_size=3, max_size=3), st.sampled_from([0, 0.1]))
def test_the_projection_is_the_nearest_point_of_the_simplex(point, least):
    (nearest,) = project(np.array([point]), least)
    assert (nearest.sum(), nearest.min() >= least) == (pytest.approx(1), True)
    corners = least + (1 - 3 * least) * np.eye(3)
    assert all((point - nearest) @ (corner - nearest) < 1e-9 for corner in corners)


@pytest.mark.parametrize("least_share", [0, 0.1])
def test_a_path_that_only_costs_keeps_the_least_share(least_share):
    """The overlay node, 3, is behind the source."""
    settings = {"overlay": "as3", "least_share": least_share, "step": 10}
    network = Simulation(PROTOCOL, graph_of((1, 2), (1, 3)), **settings)
    network.join(2, network.start_source(1))
    network.run(5)
    network.sent.clear()
    network.run(20)
    orders = (sent.message.payload for sent in network.sent if sent.message.kind == "order")
    least = min(min(messages.decode(order)[1].shares) for order in orders)
    assert least == round(least_share * WHOLE_SHARE)


@pytest.mark.parametrize(
    ("model", "cost"),
    # as5-as6 costs 1. With no multicast, the source's own path takes 5/21 of each of two copies.
    [("DVMRP", 3), ("NM-IIb", 6 / 9 + 1), ("NM-III", 6 / 9 + 1), ("NM-I", 1 + 40 / 21)],
)
def test_the_solver_finds_the_optimum_worked_out_by_hand(model, cost):
    routes = {(5, 1): [5, 2, 1], (5, 3): [5, 3], (5, 4): [5, 4], (3, 1): [3, 1], (4, 1): [4, 1]}

    def route(start, end):
        return [6, *route(5, end)] if start == 6 else routes.get((start, end), [start])

    allocation = Allocation([Session(1, (5, 6))], [3, 4], model, route, lambda arc: 1)
    assert allocation.least_cost() == pytest.approx(cost, rel=1e-4)


@pytest.mark.parametrize("shares", [(1, 0, 0), (0, 0, 1), (0.5, 0.21, 0.29), (0.02, 0.9, 0.08)])
def test_any_shares_that_sum_to_one_rebuild_the_bytes(shares):
    blocks, random = Blocks.at(2e6), Random(1)
    payloads = [random.randbytes(video.PAYLOAD_BYTES) for _ in range(20 * blocks.payloads)]
    decoder, rebuilt = fountain.BlockDecoder(blocks), b""
    for slot in islice(fountain.slots(blocks, 3, 1, iter(payloads)), 20 * blocks.symbols):
        for share, packet in zip(shares, slot, strict=True):
            _, tag, _, block, _ = HEADER.unpack_from(packet)
            if tag < share * 0xFFFE:
                rebuilt += decoder.add(block, packet[HEADER.size :]) or b""
    assert rebuilt == b"".join(payloads)


@pytest.mark.parametrize("symbol", [b"", b"\1" * 1324, bytes(5000)])
def test_a_malformed_symbol_is_dropped(symbol):
    assert fountain.BlockDecoder(Blocks.at(2e6)).add(0, symbol) is None


@given(st.sampled_from(b"RrJLOM?"), st.binary(max_size=30))
def test_any_bytes_are_a_message_or_malformed(letter, rest):
    try:
        assert messages.decode(messages.encode(*messages.decode(bytes([letter]) + rest)))
    except MalformedMessage as error:
        assert str(error)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["NM-I", "NM-IIa", "NM-IIb", "NM-III"])
def test_spsa_nears_the_optimum_and_the_stream_goes_on(tmp_path, model):
    with diamond(tmp_path, receivers="as5,as6", rate="10M", parameters={"model": model}) as t:
        t.wait(1000)
    metrics = t.results()["metrics"]
    assert metrics["network_cost"] == pytest.approx(metrics["optimal_cost"], rel=0.1)
    assert not any(receiver["lost"] for receiver in t.results()["receivers"].values())


def test_a_lost_overlay_node_is_replaced_by_the_sources_own_path(tmp_path):
    with diamond(tmp_path) as t:
        t.wait(100)
        assert ("as3", "as5") in t.tree().links
        t.node("as3", "down")
        assert t.wait_recovered().unrecovered == []


def test_unicast_sessions_run_beside_multicast_ones(tmp_path):
    with diamond(tmp_path, receivers="as5,as6", parameters={"unicast_sessions": 2}) as t:
        t.wait(20)
        assert [len(t.status(channel)) for channel in (1, 2, 3)] == [2, 1, 1]
        assert all(r["served"] for channel in (1, 2, 3) for r in t.status(channel).values())


@pytest.mark.root
def test_spreading_relieves_a_full_link_and_a_file_arrives_whole(tmp_path):
    (file := tmp_path / "any file").write_bytes(original := Random(1).randbytes(1_000_003))
    options = {"rate": "4M", "bandwidth": "4M", "file": file, "parameters": {"period_s": 0.5}}
    with diamond(tmp_path, "emulate", **options) as t:
        samples = t.experiment.workload.samples

        def is_relieved():
            now = t.metrics()
            return now["network_cost"] < 0.7 * now["single_tree_cost"] and now["link_loss"] < 0.05

        assert t.wait_until(lambda: len(samples) > 4 and is_relieved(), timeout_s=90)
        assert len({far for node, far in t.tree().links if node == "as1"}) > 1
        recording = t.record("as5")
        assert t.wait_until(lambda: recording.read_bytes() == original, timeout_s=60)


@pytest.mark.root
def test_the_single_tree_loses_what_its_link_cannot_carry(tmp_path):
    options = {"rate": "4M", "bandwidth": "4M", "parameters": {"model": "DVMRP", "period_s": 0.5}}
    with diamond(tmp_path, "emulate", **options) as t:
        assert t.wait_until(lambda: len(t.experiment.workload.samples) > 2)
        assert t.metrics()["running_loss"] > 0.03
        assert t.tree().links == (("as1", "as2"), ("as2", "as5"))


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"rate": "10M", "bandwidth": "3M"}, "no allocation can carry"),
        ({"parameters": {"overlay": "as99"}}, "no as99"),
        ({"parameters": {"model": "NM-IV"}}, "unknown model"),
        ({"parameters": {"optimiser": "newton"}}, "unknown optimiser"),
        ({"parameters": {"redundancy": -0.1}}, "from 0 to 1"),
        ({"file": "no such file"}, "cannot read"),
        ({"parameters": {"sessions": 9}}, "more sources"),
    ],
)
def test_an_impossible_request_is_named(tmp_path, options, complaint):
    with pytest.raises(BadInput, match=complaint):
        diamond(tmp_path, **options)


def test_an_overlay_node_that_policy_cuts_off_from_the_source_gets_no_share(tmp_path):
    options = {"protocol": "multipath", "policy": "valley-free", "source": "as2", "out": tmp_path}
    with Testbed("tiny", engine="simulate", receivers=["as3"], **options) as t:
        t.wait(10)
        t.link("as1", "as2", "down")  # Its peer as3 still reaches as1 and as6, and as2 does not.
        t.wait(10)
        lost = t.status()["as3"]["lost"]
        t.wait(40)
        assert t.status()["as3"]["served"] and t.status()["as3"]["lost"] == lost
