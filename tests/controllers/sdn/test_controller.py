"""The OpenFlow controller alone, with frames that scapy builds and reads."""

from random import Random

import pytest
from scapy.contrib.lldp import LLDPDUChassisID, LLDPDUTimeToLive
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import ARP, Ether

from controllers import ParameterError
from controllers import switch as of
from controllers.sdn import PROTOCOL, Controller, Parameters
from controllers.switch import Port
from controllers.wire import frames, igmp
from tests.fuzz.mutations import mutated, seeded

A, B, EVERYONE = "00:00:00:00:00:01", "00:00:00:00:00:02", "ff:ff:ff:ff:ff:ff"
WHO_HAS_B = bytes(Ether(src=A, dst=EVERYONE) / ARP(hwsrc=A, psrc="10.0.0.1", pdst="10.0.0.2"))
B_ANSWERS = bytes(Ether(src=B, dst=A) / ARP(op=2, hwsrc=B, psrc="10.0.0.2", pdst="10.0.0.1"))
STREAM = bytes(Ether(src=A, dst="01:00:5e:01:01:01") / IP(src="10.0.0.1", dst="239.1.1.1") / UDP())
JOIN = frames.multicast(igmp.encode(igmp.GroupReport("239.1.1.1"), "10.0.0.2"))
TRIANGLE = [(Port(1, 2), Port(2, 2)), (Port(2, 3), Port(3, 2)), (Port(3, 3), Port(1, 3))]


def tell(controller, event):
    return list(controller.handle(event, 0))


def lldp_from(port):
    return frames.with_source(frames.lldp(port.switch), frames.label(port.number))


def triangle(links=TRIANGLE, **parameters):
    """Return a controller of three switches, each with a host on port 1, that knows these links."""
    controller = Controller(None, Parameters(**parameters))
    for switch in 1, 2, 3:
        tell(controller, of.SwitchConnected(switch, (1, 2, 3)))
    for near, far in links:
        tell(controller, of.PacketIn(near, lldp_from(far)))
        tell(controller, of.PacketIn(far, lldp_from(near)))
    return controller


def sent(actions):
    outs = (action for action in actions if isinstance(action, of.PacketOut))
    return {Port(out.switch, output.port) for out in outs for output in out.outputs}


def flows(actions):
    entries = (action.entry for action in actions if isinstance(action, of.Add | of.Modify))
    return {entry.switch: entry.action for entry in entries if isinstance(entry, of.FlowEntry)}


def test_scapy_reads_its_lldp():
    frame = Ether(frames.lldp(0x2A))
    assert (frame[LLDPDUChassisID].id, frame[LLDPDUTimeToLive].ttl) == (b"dpid:%016x" % 42, 120)


def test_a_broadcast_goes_to_the_other_hosts_and_over_no_link():
    assert sent(tell(triangle(), of.PacketIn(Port(1, 1), WHO_HAS_B))) == {Port(2, 1), Port(3, 1)}


def test_a_broadcast_that_comes_back_by_an_unknown_link_goes_no_further():
    controller = triangle(links=[])
    assert Port(1, 2) in sent(tell(controller, of.PacketIn(Port(1, 1), WHO_HAS_B)))
    assert tell(controller, of.PacketIn(Port(2, 2), WHO_HAS_B)) == []


def test_a_host_that_is_sent_to_gets_flows_which_follow_a_failure():
    controller = triangle()
    tell(controller, of.PacketIn(Port(1, 1), WHO_HAS_B))
    answer = tell(controller, of.PacketIn(Port(2, 1), B_ANSWERS))
    assert sent(answer) == {Port(1, 1)}
    assert flows(answer) == {1: of.Output(1), 2: of.Output(2), 3: of.Output(3)}
    assert flows(tell(controller, of.PortChanged(Port(1, 2), False))) == {2: of.Output(3)}
    assert sent(tell(controller, of.PacketIn(Port(1, 1), WHO_HAS_B))) == {Port(2, 1)}


def test_the_stream_enters_a_tree_only_when_all_its_switches_have_confirmed_it():
    controller = triangle()
    tell(controller, of.PacketIn(Port(2, 1), JOIN))
    actions = tell(controller, of.PacketIn(Port(1, 1), STREAM))
    first, second = (action for action in actions if isinstance(action, of.Barrier))
    assert flows(actions).keys() == {2}
    assert tell(controller, of.BarrierAnswered(first.switch, first.xid)) == []
    last = tell(controller, of.BarrierAnswered(second.switch, second.xid))
    assert flows(last) == {1: of.ToGroup(first.xid)}


@seeded
def test_damaged_frames_break_nothing_and_leave_the_hosts_connected(seed):
    random, controller = Random(seed), triangle(protect="fast-failover")
    samples = [WHO_HAS_B, B_ANSWERS, STREAM, JOIN, lldp_from(Port(2, 2))]
    for _ in range(1000):
        frame = mutated(random.choice(samples), samples, random)
        tell(controller, of.PacketIn(Port(3, 1), frame))
    fresh = frames.with_source(WHO_HAS_B[:38] + bytes([10, 9, 9, 9]), "00:00:00:99:99:99")
    assert Port(2, 1) in sent(tell(controller, of.PacketIn(Port(1, 1), fresh)))


@pytest.mark.parametrize("setting", [{"tree": "best"}, {"protect": "merge"}, {"drain_s": 0}])
def test_a_bad_parameter_is_named(setting):
    with pytest.raises(ParameterError, match=f"{next(iter(setting))} must be"):
        PROTOCOL.configure(settings=setting)
