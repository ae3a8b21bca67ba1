"""Whole simulated runs, as a user makes them."""

import csv
import json
import os
import subprocess
import sys
from random import Random

import networkx as nx
import pytest

from controllers import PROTOCOLS
from tests.support.runs import CHECKOUT, run
from tests.testbed.emulator.test_replay import TRACE
from traffic.trace import generate

EVERY = [*PROTOCOLS, str(CHECKOUT / "examples" / "my_protocol.py")]
SCRIPT = "wait 2\nlink as1 as6 drop\nwait recovered\nnode as4 down\nwait 5\nnode as4 up\nwait 5\n"


@pytest.mark.parametrize("protocol", EVERY)
def test_a_join_every_kind_of_failure_and_a_leave(simulated, protocol):
    with simulated(protocol=protocol, source="as2", receivers=["as7"]) as t:
        as6 = "[as6]" if protocol == "cdn" else "as6"  # It has a relay.
        assert t.why("as7") == f"as7 gets the stream: as2 > as1 > {as6} > as7"
        t.wait(1)
        block_ms = 1000 * t.experiment.interval_s * t.experiment.is_coded
        assert t.status()["as7"]["latency_ms"] == pytest.approx(block_ms + 2 + 5 + 2, abs=0.1)

        t.link("as1", "as6", "down")
        assert t.wait_recovered().unrecovered == []
        assert t.why("as7") == f"as7 gets the stream: as2 > as1 > as4 > as5 > {as6} > as7"

        t.link("as4", "as5", "drop")
        assert t.wait_recovered().unrecovered == ["as7"]
        assert "no working path" in t.why("as7")
        t.link("as1", "as6", "up")
        assert t.wait_recovered().unrecovered == []

        for node in "as7", "as2":
            t.node(node, "down")
            t.wait(1)
            t.node(node, "up")
            assert t.wait_recovered().unrecovered == []

        t.leave("as7")
        t.wait(15)
        assert t.tree().links == ()


@pytest.mark.slow
@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("seed", [1, 2])
def test_after_random_faults_the_stream_reaches_whom_the_graph_says(simulated, protocol, seed):
    random = Random(seed)
    with simulated("internet:30", protocol=protocol, seed=seed, receivers=6) as t:
        graph, source = nx.Graph(t.topology.graph), t.experiment.source
        for _ in range(4):
            link = random.choice(t.tree().links or [("as1", "as2")])
            t.link(*link, random.choice(["down", "drop"]))
            graph.remove_edges_from([tuple(map(t.topology.find, link))])
            t.wait(20)
            reachable = nx.node_connected_component(graph, source) & set(t.experiment.receivers)
            served = {name for name, receiver in t.status().items() if receiver["served"]}
            assert served == set(t.tree().reached) == {f"as{node}" for node in reachable}


@pytest.mark.slow
@pytest.mark.parametrize("protocol", ["lcast", "gcmr", "cim", "im"])
def test_the_same_seed_gives_the_same_results_in_any_process(tmp_path, protocol):
    def results(hash_seed):
        options = "topo207", "--engine", "simulate", "--protocol", protocol, "--loss", "0.1%"
        environment = os.environ | {"PYTHONHASHSEED": hash_seed}
        done, results = run(tmp_path / hash_seed, *options, script=SCRIPT, env=environment)
        assert done.returncode == 0, done.stderr
        return results | {"settings": None}, (tmp_path / hash_seed / "events.jsonl").stat().st_size

    assert results("1") == results("2")


def test_it_needs_no_root_and_nothing_of_linux(tmp_path):
    program = """if True:
        import os, runpy, signal, sys
        missing = "fcntl", "pwd", "resource", "readline", "termios", "mininet", "os_ken", "scapy"
        sys.modules.update(dict.fromkeys(missing))
        del os.geteuid, os.sched_setscheduler, signal.pthread_kill
        runpy.run_module("testbed.run", run_name="__main__")
    """
    command = [sys.executable, "-c", program, "tiny", "--engine", "simulate", "--out", tmp_path]
    script = "link as1 as6 down\nwait recovered\npy t.topology.name\nnodes\nhelp\n"
    done = subprocess.run(command, input=script, capture_output=True, text=True, cwd=CHECKOUT)
    assert done.returncode == 0, done.stderr
    assert "6 of 6 receivers served" in done.stdout
    assert json.loads((tmp_path / "results.json").read_text())["settings"]["engine"] == "simulate"


@pytest.mark.parametrize("protocol", ["lcast", "cim", "im", "pim", "gcmr", "bier"])
def test_a_trace_is_replayed_beside_a_script(tmp_path, protocol):
    (trace := tmp_path / "trace.csv").write_text(TRACE)
    options = "--engine", "simulate", "--trace", trace, "--source", "as2", "--protocol", protocol
    done, results = run(tmp_path / "run", "tiny", *options, script="at 25\nlink as2 as1 down\n")
    assert done.returncode == 0, done.stderr
    assert results["failures"][0]["at_s"] == pytest.approx(25, abs=0.1)
    assert results["metrics"]["join_latency_ms"]["count"] == 4
    assert results["tree"]["links"] == []
    with (tmp_path / "run" / "timeline.csv").open() as file:
        assert max(int(row["clients"]) for row in csv.DictReader(file)) == 4


def test_a_session_with_no_length_does_not_end_the_next(simulated, tmp_path):
    (trace := tmp_path / "t.csv").write_text("client,as,start,end\na,7,0,0\na,7,0,9\n")
    with simulated(source="as2", trace=trace) as t:
        t.wait_replayed(5)
        assert list(t.hosts()) == ["a"]


def test_a_killed_client_is_counted_until_its_membership_expires(simulated):
    with simulated(protocol="pim", source="as2", receivers=["as7"], hosts=2) as t:
        t.host("h7", "down")
        t.host("h7.2", "leave")
        t.wait(10)
        assert t.tree().links
        t.wait(15)
        assert not t.tree().links


def test_under_churn_nothing_is_lost_and_the_fan_out_holds(simulated):
    plain = simulated("internet:40").experiment
    trace = generate("tli", plain.topology, 300, source=plain.source)
    with simulated("internet:40", trace=trace, speed=30, parameters={"strategy": "lat"}) as t:
        t.wait_replayed()
    assert t.results()["metrics"]["loss"] == 0
    assert t.results()["metrics"]["join_latency_ms"]["count"] > 40


def test_gcmr_routers_are_made_only_where_a_search_goes(simulated):
    with simulated("internet:2000", protocol="gcmr", receivers=0) as t:
        t.join(t.topology.neighbours(t.experiment.source)[0])
        assert len(t.engine.handled()) < 2000 / 2


def test_random_loss_is_that_of_the_path(simulated):
    with simulated(protocol="unicast", source="as2", receivers=["as7"], loss="2%") as t:
        t.wait(100)
        receiver = t.status()["as7"]
    share = receiver["lost"] / (receiver["lost"] + receiver["received"])
    assert share == pytest.approx(1 - 0.98**3, rel=0.15)


def test_a_link_that_is_too_thin_is_a_warning(simulated):
    with simulated(bandwidth="1M") as t:
        pass
    assert "exceeds the bandwidth" in t.results()["fidelity"]["warnings"][0]


@pytest.mark.parametrize("command", ["h7 ping h2", "capture as1 as6", "pingall", "record as7"])
def test_what_needs_real_packets_is_refused_before_the_run(tmp_path, command):
    options = "-m", "testbed.run", "tiny", "--engine", "simulate", "--out", tmp_path / "run"
    done = subprocess.run(
        [sys.executable, *options], input=command, capture_output=True, text=True, cwd=CHECKOUT
    )
    assert (done.returncode, "needs --engine emulate" in done.stderr) == (2, True)
    assert not (tmp_path / "run").exists()
