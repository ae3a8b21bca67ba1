"""A relay and a gateway, message by message, and those messages as tshark reads them."""

from dataclasses import replace
from random import Random

import pytest
from scapy.layers.inet import IP, UDP

from controllers.agent import SITE, Channel, Context, Report, SetTimer, Started, TimerFired
from controllers.amt import Router, membership
from controllers.amt.gateway import Gateway, GatewayTimer
from controllers.amt.parameters import PAPER_TIMERS, Parameters
from controllers.amt.relay import SECRET_LIFE_S
from controllers.relaying import AmtReceived, Encapsulate, SendAmt
from controllers.wire import amt
from controllers.wire.amt import Endpoint
from controllers.wire.family import IPV4, IPV6
from controllers.wire.igmp import RecordType
from tests.controllers.wire.tshark import dissect_packets

RELAY, GATEWAY = "10.0.1.1", Endpoint("10.0.2.1", 40000)
CHANNEL, OTHER = Channel("10.0.1.130", "232.1.1.1"), Channel("10.0.1.130", "232.1.1.2")
PAPER = Parameters(**PAPER_TIMERS)


def of_kind(kind, actions):
    return [action for action in actions if isinstance(action, kind)]


class Pair:
    """A relay at the source's router, and a gateway that it sees at `GATEWAY`, as behind a NAT."""

    def __init__(self):
        context = Context(1, RELAY, "10.0.1.128/25", RELAY, b"", Random(1), appointed={1: RELAY})
        self.router, self.gateway = Router(context, PAPER), Gateway("192.168.0.2", PAPER, Random(2))
        self.seen_at, self.sent, self.done = GATEWAY, [], []
        list(self.router.handle(Started(), 0))

    def tell(self, message, sender=GATEWAY, now=0.0, local=RELAY):
        actions = list(self.router.handle(AmtReceived(local, sender, amt.encode(message)), now))
        self.done += actions
        return actions

    def exchange(self, actions):
        for asked in of_kind(SendAmt, list(actions)):
            self.sent.append(asked)
            answers = self.tell(amt.decode(asked.payload), self.seen_at, local=asked.to.address)
            for answer in of_kind(SendAmt, answers):
                assert answer.to == self.seen_at
                self.sent.append(answer)
                message = amt.decode(answer.payload)
                self.exchange(self.gateway.receive(message, Endpoint(answer.local)))

    def last(self, kind):
        return of_kind(kind, (amt.decode(each.payload) for each in self.sent))[-1]

    def tunnels(self):
        latest = {state.channel: state.gateways for state in of_kind(Encapsulate, self.done)}
        return {channel: gateways for channel, gateways in latest.items() if gateways}


@pytest.fixture
def pair():
    pair = Pair()
    pair.exchange(pair.gateway.add(CHANNEL))
    return pair


def test_tshark_reads_the_handshake_and_the_teardown(pair, tmp_path):
    assert of_kind(Encapsulate, pair.done) == [Encapsulate(CHANNEL, SITE, (GATEWAY,))]
    pair.exchange(pair.gateway.remove(CHANNEL))
    assert pair.tunnels() == {}
    packets = (
        IP(src=s.local, dst=s.to.address) / UDP(sport=2268, dport=s.to.port) / s.payload
        for s in pair.sent
    )
    frames = dissect_packets(map(bytes, packets), tmp_path)
    assert [frame.numbers("amt.type") for frame in frames] == [[1], [2], [3], [4], [5], [7]]
    assert not [complaint for frame in frames for complaint in frame.complaints]
    discovery, advertisement, request, query, update, teardown = frames
    assert discovery["ip.dst"] == advertisement["ip.src"] == ["192.52.193.1"]
    assert discovery["amt.discovery_nonce"] == advertisement["amt.discovery_nonce"] != []
    assert advertisement["amt.relay_address.ipv4"] == request["ip.dst"] == [RELAY]
    for field in "amt.request_nonce", "amt.response_mac":
        assert query[field] == update[field] == teardown[field] != []
    assert (query.numbers("igmp.qqic"), query.numbers("igmp.qrv")) == ([125], [2])
    assert (update["igmp.saddr"], update["igmp.maddr"]) == ([CHANNEL.source], [CHANNEL.group])
    for frame in query, teardown:
        assert frame.numbers("amt.gateway.port_number") == [GATEWAY.port]
        assert frame["amt.gateway.ip_address"] == [f"::{GATEWAY.address}"]


def test_a_request_leaves_no_state_and_gets_the_query_that_it_asks_for():
    [answer] = Pair().tell(amt.Request(7, wants_mld=True))
    assert membership.query_interval_s(amt.decode(answer.payload).packet, IPV6) == 125


def test_the_mac_binds_the_address_the_port_and_the_nonce(pair):
    leave = membership.report(IPV4, {RecordType.BLOCK: [CHANNEL]})
    update, refused = replace(pair.last(amt.Update), packet=leave), ["unauthentic"]
    for message, sender in (
        (update, GATEWAY._replace(port=40001)),
        (update, GATEWAY._replace(address="10.0.3.1")),
        (replace(update, nonce=update.nonce ^ 1), GATEWAY),
        (amt.Teardown(bytes(6), update.nonce, GATEWAY), GATEWAY),
    ):
        assert [action.what for action in pair.tell(message, sender)] == refused
    assert pair.tunnels() == {CHANNEL: (GATEWAY,)}
    pair.tell(update)
    assert pair.tunnels() == {}


def test_a_mac_outlives_its_secret_only_briefly(pair):
    update = pair.last(amt.Update)
    assert not of_kind(Report, pair.tell(update, now=SECRET_LIFE_S + 250))
    assert of_kind(Report, pair.tell(update, now=SECRET_LIFE_S + 261))


def test_a_subscription_that_is_not_renewed_ends_after_260_s(pair):
    [timer] = [each for each in of_kind(SetTimer, pair.done) if each.delay_s > 100]
    assert timer.delay_s == 260
    pair.done += pair.router.handle(TimerFired(timer.key), 260)
    assert pair.tunnels() == {}


def test_one_tunnel_gains_and_loses_channels_with_no_new_handshake(pair):
    pair.sent.clear()
    pair.exchange(pair.gateway.add(OTHER))
    assert pair.tunnels().keys() == {CHANNEL, OTHER}
    list(pair.gateway.remove(CHANNEL))  # It is lost.
    pair.exchange(pair.gateway.expire(GatewayTimer(pair.gateway.address, is_repetition=True)))
    assert pair.tunnels().keys() == {OTHER}
    assert {each.kind for each in pair.sent} == {"membership-update"}


def test_a_gateway_tears_down_the_tunnel_to_its_old_address(pair):
    pair.seen_at = GATEWAY._replace(port=40001)
    pair.exchange(pair.gateway.expire(GatewayTimer(pair.gateway.address)))
    assert pair.last(amt.Teardown).gateway == GATEWAY
    assert pair.tunnels() == {CHANNEL: (pair.seen_at,)}


def test_a_gateway_backs_off_with_one_nonce_and_gives_up_on_a_silent_relay():
    gateway, anycast = Gateway(GATEWAY.address, PAPER, Random(1)), Endpoint(amt.ANYCAST[IPV4])
    timer = GatewayTimer(gateway.address)
    actions = [*gateway.add(CHANNEL), *(a for _ in range(20) for a in gateway.expire(timer))]
    waits_s = [each.delay_s for each in of_kind(SetTimer, actions)]
    assert all(1 <= wait_s <= min(2**n, 120) for n, wait_s in enumerate(waits_s))
    assert max(waits_s) > 60
    [payload] = {each.payload for each in of_kind(SendAmt, actions)}
    answer = amt.Advertisement(amt.decode(payload).nonce, RELAY)
    assert not list(gateway.receive(replace(answer, nonce=1), anycast))
    assert not list(gateway.receive(answer, Endpoint(RELAY)))
    actions = [*gateway.receive(answer, anycast)]
    actions += (action for _ in range(2) for action in gateway.expire(timer))
    assert [each.kind for each in of_kind(SendAmt, actions)] == [
        *["request"] * 2,
        "relay-discovery",
    ]
