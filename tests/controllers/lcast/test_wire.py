from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scapy.layers.inet import IP, UDP

from controllers.agent import Channel, DatagramReceived, Report
from controllers.lcast import wire
from controllers.lcast.messages import (
    Neighbour,
    Notify,
    Purpose,
    Register,
    Registration,
    Request,
    Status,
)
from controllers.lcast.peers import MAX_PEERS
from controllers.wire import lisp
from controllers.wire.family import IPV6
from tests.controllers.lcast.networks import SECRET
from tests.controllers.wire.tshark import dissect_packets

CHANNEL = Channel("10.0.0.129", "232.1.1.1")
ME, PARENT, OTHER = "10.0.1.2", "10.0.2.2", "10.0.3.2"
REQUESTS = [Request(purpose, CHANNEL, 7, ME) for purpose in Purpose]
MOVING = Registration(
    CHANNEL,
    ME,
    clients=70_000,
    fanout=0,
    parent=Neighbour(PARENT, Status.PENDING),
    former_parents=(Neighbour(OTHER, Status.DOWN),),
    peers=tuple(Neighbour(f"10.1.{n}.2", Status.UP, 600.125) for n in range(MAX_PEERS)),
)
MESSAGES = [
    *REQUESTS,
    *(request.reply(PARENT) for request in REQUESTS if request.purpose is not Purpose.SOLICIT),
    REQUESTS[0].reply(None),
    REQUESTS[2].reply(PARENT, granted=False),
    Register(8, MOVING),
    Register(8, Registration(CHANNEL, ME, is_itr=True)),
    Register(8, Registration(CHANNEL, ME, withdrawn=True)),
    Register(8, replace(MOVING, second=Neighbour("10.0.4.2", Status.UP, 600.125))),
    Notify(8, CHANNEL, ME, PARENT, second=OTHER),
    Notify(8, CHANNEL, ME),
    Notify(8, CHANNEL, ME, PARENT, 0.25, (OTHER,)),
    replace(REQUESTS[0].reply(PARENT), offers=(OTHER,)),
    Register(8, Registration(CHANNEL, ME, offers=(PARENT, OTHER), is_rtr=True)),
    Notify(8, CHANNEL, ME, PARENT, offers=(OTHER,)),
]
DATAGRAMS = [wire.send(PARENT, message, SECRET) for message in MESSAGES]


def receive(payload, sender=ME, secret=SECRET):
    return wire.receive(DatagramReceived(sender, payload), secret)


def test_every_message_is_read_as_it_was_written():
    # By repr, since equality overlooks the measurements.
    assert [repr(receive(datagram.payload)) for datagram in DATAGRAMS] == list(map(repr, MESSAGES))


def test_the_largest_registration_fits_in_one_packet():
    assert max(len(datagram.payload) for datagram in DATAGRAMS) <= 1500 - 28


def test_tshark_decodes_every_message(tmp_path):
    headers = IP(src=ME, dst=PARENT) / UDP(sport=4342, dport=4342)
    frames = dissect_packets([bytes(headers / d.payload) for d in DATAGRAMS], tmp_path)
    types = {"map-request": [8, 1], "map-register": [3], "map-notify": [4]}
    for datagram, frame in zip(DATAGRAMS, frames, strict=True):
        assert frame.complaints == [], datagram.kind
        plain = [2] if datagram.kind.endswith("reply") else [1]
        assert frame.numbers("lisp.type") == types.get(datagram.kind, plain)
        assert frame["lisp.lcaf.mcinfo.grp.ipv4"] == [CHANNEL.group]


@pytest.mark.parametrize("core", ["10.0.{}.2", "2001:db8:{}::2"])
def test_ipv6_channels_cross_either_core(core, tmp_path):
    channel, (me, parent) = Channel("2001:db8:9:1::2", "ff3e::8000:1"), map(core.format, (1, 2))
    requests = [Request(purpose, channel, 7, me) for purpose in Purpose]
    member = Registration(channel, me, 3, parent=Neighbour(parent, Status.UP, 1.5))
    messages = [*requests, requests[0].reply(parent), Register(8, member)]
    messages.append(Notify(8, channel, me, parent))
    payloads = [wire.send(parent, message, SECRET).payload for message in messages]
    headers = IP(src=ME, dst=PARENT) / UDP(sport=4342, dport=4342)
    frames = dissect_packets([bytes(headers / payload) for payload in payloads], tmp_path)
    for message, payload, frame in zip(messages, payloads, frames, strict=True):
        assert frame.complaints == []
        assert frame["lisp.lcaf.mcinfo.grp.ipv6"] == [channel.group]
        assert frame.numbers("lisp.lcaf.mcinfo.src.masklen") == [128]
        assert wire.receive(DatagramReceived(me, payload), SECRET, IPV6) == message
        assert "expected an IPv4" in receive(payload, sender=me).detail


@pytest.mark.parametrize(
    "message",
    [
        lisp.MapRequest(1, (ME,), (lisp.EidPrefix("10.0.0.1"),)),
        lisp.MapRequest(1, ("2001:db8::1",), (lisp.EidPrefix(lisp.MulticastInfo(ME, OTHER)),)),
        lisp.MapReply(1, ()),
        lisp.MapRegister(1, (lisp.MappingRecord(lisp.EidPrefix(lisp.MulticastInfo(ME, OTHER))),)),
        lisp.MapNotifyAck(1, ()),
    ],
)
def test_lisp_that_is_not_lcast_is_malformed(message):
    assert receive(lisp.encode(message, SECRET)).what == "malformed"


def test_a_request_on_behalf_of_another_is_unauthentic():
    assert receive(DATAGRAMS[1].payload, sender=OTHER).what == "unauthentic"


@settings(derandomize=True, max_examples=200, deadline=None, database=None)
@given(st.sampled_from(DATAGRAMS), st.integers(0, 2000), st.integers(1, 255))
def test_damage_never_raises_and_never_passes_for_signed(datagram, position, flips):
    damaged = bytearray(datagram.payload)
    position %= len(damaged)
    damaged[position] ^= flips
    assert not isinstance(receive(bytes(damaged)), Register | Notify)
    assert isinstance(receive(datagram.payload[:position]), Report)
