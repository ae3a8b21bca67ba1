"""What only large maps need, tried on small ones with the thresholds lowered."""

from contextlib import closing
from importlib import import_module
from pathlib import Path

import pytest

from testbed import RunFailed, Testbed
from testbed.config import machine
from testbed.config.addressing import AddressPlan
from testbed.dataplanes.tunnels.kernel_xtr import KernelXtrs
from testbed.emulator.agents.members import processes_for
from testbed.emulator.kernel import namespace
from testbed.emulator.observe import taps, tracer
from tests.support.runs import flow
from topologies import load

TINY = {"source": "as2", "receivers": ["as3", "as7"], "rate": "500k"}


@pytest.fixture
def as_if_large(monkeypatch):
    monkeypatch.setattr(machine, "ASES_A_PROCESS", 2)
    monkeypatch.setattr(namespace, "MOST_CONTROL_SOCKETS", 2)
    for module in taps, tracer:
        monkeypatch.setattr(module, "MOST_TAPPED_WHOLE", 0)


@pytest.mark.parametrize(
    ("ases", "cores", "processes"), [(207, 16, 1), (1000, 2, 1), (1000, 4, 3), (2600, 1, 2)]
)
def test_agents_spread_over_the_cores(ases, cores, processes):
    t = Testbed(f"internet:{ases}", protocol="gcmr", bgp="model")
    assert processes_for(t.experiment, cores) == processes


@pytest.mark.root
@pytest.mark.usefixtures("as_if_large")
@pytest.mark.parametrize("protocol", ["pim", "gcmr", "bier", "lcast"])
def test_agents_in_several_processes_serve_and_recover(tmp_path, protocol):
    xtr = {"xtr": "kernel"} if protocol == "lcast" else {}
    with Testbed("tiny", protocol=protocol, out=tmp_path, join_together=True, **TINY, **xtr) as t:
        assert "agents-2" in t.engine.sandbox.daemons().values()
        assert t.tree().reached == ("as3", "as7")
        t.link("as1", "as6", "down")
        assert t.wait_recovered().recovery_ms is not None
        flow(t, 5)
        assert {(4, 5), (5, 6), (6, 7)} <= set(t.engine.trace(t.streams[0]).links)
    assert t.results()["control"]["messages"] > 0


@pytest.mark.root
@pytest.mark.usefixtures("as_if_large")
def test_a_users_channel_is_registered_across_processes(tmp_path):
    with Testbed("tiny", protocol="gcmr", out=tmp_path, **TINY) as t:
        t.net["h3"].cmd("timeout 30 iperf -u -c 232.9.9.9 -T 32 -b 100k -t 30 >/dev/null &")
        t.net["h7"].cmd("timeout 30 iperf -u -s -B 232.9.9.9%eth0 -H 10.0.3.130 >/dev/null &")
        assert t.wait_until(lambda: "and gets it" in "".join(t.engine.explain_user_joins(7)))


@pytest.mark.root
@pytest.mark.usefixtures("as_if_large")
def test_the_main_process_holds_no_descriptor_for_each_router(tmp_path):
    held = []
    for ases in 20, 120:
        options = {"protocol": "unicast", "receivers": 1, "rate": "100k", "bgp": "model"}
        with Testbed(f"internet:{ases}", out=tmp_path / str(ases), **options) as t:
            assert t.tree().reached
            held.append(len(list(Path("/proc/self/fd").iterdir())))
    assert held[1] < held[0] + 30


@pytest.mark.root
@pytest.mark.parametrize("plane", ["channels", "labels", "bit_strings", "shared_trees", "merged"])
def test_each_forwarder_loads_for_a_hub_of_over_2000_links(tmp_path, plane):
    (file := tmp_path / "star.txt").write_text("".join(f"1 {n + 2}\n" for n in range(2100)))
    star, kind = (
        load(str(file)),
        import_module(f"testbed.dataplanes.{plane}.emulated").PLANE.PROGRAM,
    )
    with closing(kind(star, AddressPlan(star))) as program:
        assert program.routes.value_bytes > 4 * 2100


@pytest.mark.root
def test_state_that_a_forwarder_has_no_room_for_is_refused():
    with closing(KernelXtrs(10_000)) as xtrs, pytest.raises(RunFailed, match="more branches"):
        xtrs.routes.put(bytes(16), bytes(4 * 10_000))


def test_receivers_can_join_together(tmp_path):
    def ready_s(**option):
        out = tmp_path / str(option)
        with Testbed("topo207", protocol="pim", engine="simulate", out=out, **option) as t:
            assert len(t.tree().reached) == 10
        assert all(receiver["join_ms"] for receiver in t.results()["receivers"].values())
        return t.results()["ready_s"]

    assert ready_s(join_together=True) < ready_s() / 2
