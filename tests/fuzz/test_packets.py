"""Damaged packets on the data path, and damaged IGMP. Socket pairs stand in for the network."""

import io
import socket
import time
from itertools import islice
from random import Random

import pytest
from scapy.utils import checksum

from controllers.agent import Channel, Report, TimerFired
from controllers.igmp import FAST, ChannelAnnounced, IgmpReceived
from controllers.igmp.querier import Querier
from controllers.wire import MalformedMessage, igmp
from tests.fuzz.mutations import mutated, seeded
from traffic import relay, rtp, video
from traffic.blocks import HEADER, Blocks
from traffic.clients import IgmpClients
from traffic.fountain import BlockDecoder, FountainReceiver, slots
from traffic.receiver import Receiver
from traffic.reception import Reception

HOST, SOURCE, GROUP, SSRC = "10.0.1.130", "10.0.2.130", "232.1.1.1", 7
SO_TIMESTAMPNS = 35
IGMP = [
    igmp.encode(message, HOST)
    for message in (
        igmp.Query(),
        igmp.Query(GROUP, sources=(SOURCE,)),
        igmp.Query(version=2),
        igmp.GroupReport(GROUP),
        igmp.GroupReport(GROUP, version=1),
        igmp.Leave(GROUP),
        *(igmp.V3Report((igmp.GroupRecord(kind, GROUP, (SOURCE,)),)) for kind in igmp.RecordType),
    )
]


class Plugged(socket.socket):
    """It has no address. It reads what `far` sends, and keeps what it is asked to send."""

    def __init__(self):
        near, self.far = socket.socketpair(type=socket.SOCK_DGRAM)
        super().__init__(fileno=near.detach())
        super().setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
        self.sent = []

    def sendto(self, packet, to):
        self.sent.append(bytes(packet))

    setsockopt = bind = connect = lambda *arguments: None


@pytest.fixture
def sockets(monkeypatch):
    """The next two sockets that are opened."""
    both = Plugged(), Plugged()
    waiting = iter(both)
    monkeypatch.setattr(socket, "socket", lambda *kind: next(waiting))
    yield both
    for plugged in both:
        plugged.far.close()
        plugged.close()


def damaged(packet, others, random):
    """Mostly in its header, and mostly of the right length."""
    head = mutated(packet[:32], [other[:32] for other in others], random)
    return random.choice((head, head + packet[32:], head.ljust(32)[:32] + packet[32:]))


def rtp_packets():
    return [rtp.header(SSRC, n, time.time_ns()) + bytes(video.PAYLOAD_BYTES) for n in range(20)]


def damaged_igmp(random):
    """With a true length and good checksums."""
    packet = mutated(random.choice(IGMP), IGMP, random)
    header, body = packet[:24].ljust(24, b"\0"), packet[24:]
    header = header[:2] + (24 + len(body)).to_bytes(2, "big") + header[4:]
    return with_checksum(header, 10) + (with_checksum(body, 2) if body[3:] else body)


def with_checksum(data, at):
    return data[:at] + checksum(data[:at] + data[at + 2 :]).to_bytes(2, "big") + data[at + 2 :]


@seeded
def test_the_querier(seed):
    random, refused = Random(seed), 0
    querier, spared = Querier("10.0.1.129", FAST), Querier("10.0.1.129", FAST)
    for each in querier, spared:
        each.handle(ChannelAnnounced(Channel(SOURCE, GROUP)), 0)
    for now in range(600):
        event = IgmpReceived(damaged_igmp(random))
        try:
            igmp.decode(event.packet)
        except MalformedMessage as error:
            refused += 1
            assert querier.handle(event, now) == [Report("malformed", str(error))]
            event = TimerFired(random.choice(["expiry", ("group-query", GROUP)]))
        assert querier.handle(event, now) == spared.handle(event, now)
    assert 100 < refused < 500


@seeded
def test_igmp_clients_answer_only_whole_queries(sockets, seed):
    random, clients = Random(seed), IgmpClients(SOURCE, GROUP, Random(seed))
    clients.join(HOST)
    for packet in [IGMP[0][:24], IGMP[0][:26], *(damaged_igmp(random) for _ in range(500))]:
        sockets[0].sent.clear()
        sockets[0].far.send(packet)
        clients.hear_query(0)
        clients.answer(3200)
        try:
            message = igmp.decode(packet).message
            is_query = isinstance(message, igmp.Query) and message.group in ("0.0.0.0", GROUP)
        except MalformedMessage:
            is_query = False
        assert len(sockets[0].sent) == is_query


@seeded
@pytest.mark.parametrize("records", [False, True], ids=["in batches", "recording"])
def test_a_receiver_counts_only_whole_packets_of_its_stream(sockets, records, seed):
    random, packets, reception, whole = Random(seed), rtp_packets(), Reception(0.01), 0
    reception.join(0)
    receiver = Receiver(HOST, SOURCE, GROUP, SSRC, reception, time.time_ns())
    receiver.recording = io.BytesIO() if records else None
    for number in range(1000):
        packet = damaged(random.choice(packets), packets, random)
        whole += len(packet) >= rtp.PACKET_BYTES and packet[8:12] == packets[0][8:12]
        for plugged in sockets:
            plugged.far.send(packet)
        if number % 5 == 4:
            receiver.read()
    assert reception.received + reception.duplicates == whole > 100
    assert reception.malformed == 1000 - whole
    assert all(gap.lost > 0 for gap in reception.gaps(1))


@seeded
def test_a_relay_passes_on_only_whole_packets_and_each_number_once(sockets, monkeypatch, seed):
    random, packets, passed = Random(seed), rtp_packets(), []
    mutants = [damaged(random.choice(packets), packets, random) for _ in range(1000)]
    arrivals = [(SOURCE, random.choice((HOST, relay.DATA_GROUP)), packet) for packet in mutants]
    monkeypatch.setattr(relay.SharedSocket, "receive", lambda _: arrivals)
    monkeypatch.setattr(relay.SharedSocket, "send", lambda *sent: passed.append(sent[-1]))
    site = relay.SiteRelay(HOST, multicast_ttl=0)
    site.set_peer(HOST, ("10.0.3.130",), to_island=False)
    site.read()
    firsts = {}
    for packet in mutants:
        if len(packet) == rtp.PACKET_BYTES:
            firsts.setdefault(packet[rtp.NUMBER_OFFSET :][:4], packet)
    assert passed == sockets[0].sent == list(firsts.values())


def symbols(blocks, count):
    coded = slots(blocks, 1, SSRC, video.payloads(None))
    return [packet for (packet,) in islice(coded, count * blocks.symbols)]


@seeded
def test_a_fountain_receiver_goes_on_after_damaged_symbols(sockets, seed):
    random, blocks, reception = Random(seed), Blocks.at(1e5), Reception(0.1)
    reception.join(0)
    receiver = FountainReceiver(blocks, 30_000, HOST, SOURCE, GROUP, SSRC, reception, 0)
    receiver.recording = io.BytesIO()
    packets = symbols(blocks, 100)
    early, last = packets[: -blocks.symbols], packets[-blocks.symbols :]
    mutants = [damaged(packet, early, random) for packet in early]
    for packet in [*(mutant for mutant in mutants if mutant[12:16] != last[0][12:16]), *last]:
        sockets[0].far.send(packet)
        receiver.read()
    assert reception.has(99)
    assert 0 < reception.malformed < len(mutants)
    assert len(receiver.recording.getvalue()) <= 30_000


def test_malformed_symbols_do_not_push_out_a_block_that_is_half_decoded():
    decoder, decoded = BlockDecoder(blocks := Blocks.at(1e5)), []
    for packet in symbols(blocks, 1):
        decoded.append(decoder.add(0, packet[HEADER.size :]))
        for block in range(1, 100):
            decoder.add(block, b"")
    assert any(decoded)
