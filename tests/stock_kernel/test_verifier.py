"""Each kernel's verifier has its own idea of which eBPF programs are safe."""

from contextlib import closing

import pytest

from testbed import Testbed
from testbed.config.addressing import FAMILIES, AddressPlan
from testbed.dataplanes.bit_strings.emulated import BierForwarder
from testbed.dataplanes.channels.emulated import Forwarder
from testbed.dataplanes.labels.emulated import LabelForwarder
from testbed.dataplanes.merged.emulated import MergingForwarder
from testbed.dataplanes.shared_trees.emulated import SharedForwarder
from testbed.dataplanes.tunnels.kernel_xtr import KernelXtrs
from testbed.dataplanes.tunnels.merge import SwitchMerge
from testbed.dataplanes.tunnels.unicast import UnicastTunnels
from testbed.emulator.flows.packets import PacketLog
from tests.support.runs import flow, lost
from topologies import load
from traffic.clock import Clock

pytestmark = [pytest.mark.root, pytest.mark.stock_kernel]

KINDS = Forwarder, BierForwarder, SharedForwarder, LabelForwarder, MergingForwarder


@pytest.mark.parametrize("degree", [3, 2100])
@pytest.mark.parametrize("kind", KINDS)
def test_a_routers_program_loads(tmp_path, kind, degree):
    """Its loops are as long as the largest hub is wide."""
    (file := tmp_path / "star.txt").write_text("".join(f"1 {n + 2}\n" for n in range(degree)))
    star = load(str(file))
    with closing(kind(star, AddressPlan(star))) as forwarder:
        assert forwarder.routes.descriptor > 0


@pytest.mark.parametrize("sites", [207, 10_000])
@pytest.mark.parametrize("ip", FAMILIES)
def test_the_xtrs_program_loads(sites, ip):
    with closing(KernelXtrs(sites, ip=ip)) as xtrs:
        assert xtrs.routes.descriptor > 0


@pytest.mark.parametrize("ip", FAMILIES)
def test_the_switches_merging_program_loads(ip):
    with closing(SwitchMerge(ip=ip)) as merge:
        assert merge.program > 0


def test_the_unicast_tunnels_programs_load():
    with closing(UnicastTunnels()) as tunnels:
        assert tunnels._object.program("encapsulate") > 0


def test_the_flows_programs_load():
    with closing(PacketLog(Clock(), has_multicast=True)) as log:
        assert log._object.program("at_host") > 0


@pytest.mark.parametrize("protocol", ["bier", "beam"])
def test_the_programs_that_were_shaped_for_it_forward(tmp_path, protocol):
    options = {"source": "as2", "receivers": ["as3", "as7"], "rate": "500k"}
    with Testbed("tiny", protocol=protocol, out=tmp_path, **options) as t:
        flow(t, 20)
        assert t.tree().reached == ("as3", "as7")
        assert lost(t) == {}
