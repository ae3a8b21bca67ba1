"""GCMR's keep-alives in the routers' line cards: real on the wire, and unseen by the agents."""

import pytest
from scapy.layers.inet import IP
from scapy.layers.l2 import Ether
from scapy.utils import checksum, rdpcap

from controllers.gcmr import messages
from testbed import Testbed
from testbed.config.addressing import mac_for

pytestmark = pytest.mark.root


def small(folder, **options):
    return Testbed("tiny", protocol="gcmr", source="as2", receivers=["as7"], out=folder, **options)


def expected(t):
    """Return how many keep-alives the line cards are taking."""
    return len(list(t.engine.plane.forwarder.tables.line_cards.expected.items()))


def sent(t, kind):
    return t.engine.counts()["messages"][kind]


def await_rounds(t, count):
    """A round has one S on each of the three links."""
    before = sent(t, "status")
    assert t.wait_until(lambda: sent(t, "status") >= before + 3 * count)


@pytest.mark.parametrize("every_message", [False, True])
def test_the_wire_and_the_counts_are_the_same_either_way(tmp_path, every_message):
    with small(tmp_path, every_message=every_message) as t:
        # as1 and as6 each expect an S and a J, and as7 an S. The source's agent stays awake.
        assert t.wait_until(lambda: expected(t) == (0 if every_message else 5))
        path = t.capture("as6", "as7")
        await_rounds(t, 12)
        assert abs(sent(t, "status") + sent(t, "confirmation") - sent(t, "join-refresh")) <= 3
        assert expected(t) == 0 or not every_message
    frames = [frame for frame in rdpcap(str(path)) if IP in frame and frame[IP].proto == 253]
    heard = [messages.decode(bytes(frame[IP].payload))[1] for frame in frames]
    serials = [each.serial for each in heard if isinstance(each, messages.Status)]
    refreshes = [each for each in heard if isinstance(each, messages.Join) and each.is_refresh]
    assert len(set(serials)) >= 10
    assert serials == sorted(serials)
    assert abs(len(serials) - len(refreshes)) <= 1
    for frame in frames:
        packet = frame[IP]
        assert (frame[Ether].src, frame[Ether].dst) == (mac_for(packet.src), mac_for(packet.dst))
        assert (checksum(bytes(packet)[:20]), packet.ttl, packet.tos) == (0, 1, 0xC0)


@pytest.mark.parametrize("slow", [1, 2])
def test_a_silence_is_noticed_a_hold_time_after_the_last_keep_alive(tmp_path, slow):
    with small(tmp_path, slow=slow) as t:
        assert t.wait_until(lambda: expected(t) == 5)
        await_rounds(t, 10)  # Longer than a hold time, in which the agents hear nothing.
        t.link("as1", "as6", "drop")
        assert t.wait_recovered().unrecovered == []
        alarms = [alarm for alarm in t.alarms() if alarm.by == "protocol"]
        assert t.wait_until(lambda: expected(t) == 9)  # The detour has two more routers.
    [failure] = t.results()["failures"]
    assert {(alarm.node, alarm.neighbour) for alarm in alarms} == {("as1", "as6"), ("as6", "as1")}
    assert min(alarm.at_s for alarm in alarms) - failure["at_s"] > 0.45 - 0.15


def test_a_crashed_router_answers_nothing_and_a_leave_empties_the_cards(tmp_path):
    with small(tmp_path) as t:
        assert t.wait_until(lambda: expected(t) == 5)
        t.node("as7", "drop")
        assert t.wait_until(lambda: expected(t) == 0 and not t.engine.plane.forwarding())
        t.node("as7", "up")
        assert t.wait_until(lambda: expected(t) == 5)
        t.leave("as7")
        assert t.wait_until(lambda: expected(t) == 0 and not t.engine.plane.forwarding())


def test_a_router_sleeps_through_several_channels(tmp_path):
    with small(tmp_path) as t:
        t.join("as7", t.add_channel("as2"))
        assert t.wait_until(lambda: expected(t) == 10)
        await_rounds(t, 20)
        t.leave("as7", 1)
        assert t.wait_until(lambda: expected(t) == 5)
    assert not t.results()["control"]["reports"].get("neighbour-expired")
