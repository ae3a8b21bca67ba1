"""One agent at a time, and the bytes between them."""

from __future__ import annotations

import math
from random import Random

import pytest

from controllers import im
from controllers.agent import (
    Action,
    Agent,
    CancelTimer,
    Channel,
    Context,
    DatagramReceived,
    Event,
    Exit,
    IslandMessageReceived,
    MembershipChanged,
    Relay,
    Report,
    SendDatagram,
    SendToIsland,
    SetTimer,
    Started,
    TimerFired,
)
from controllers.im import messages as m
from controllers.im.wire import LAYOUTS, decode, encode
from controllers.protocol import ParameterError
from controllers.wire import MalformedMessage

CHANNEL = Channel("10.0.99.129", "232.1.1.1")
COORDINATOR, ME, SMALLER, LARGER = "10.0.99.3", "10.0.10.129", "10.0.9.129", "10.0.11.129"
FAR, FARTHER = "10.0.50.129", "10.0.60.129"
ISLAND = "island"
HERE = (0.0, 0.0)
NEIGHBOUR = m.Neighbour(outline=((10.0, 0.0),), distance_ms=12.0)

EXAMPLES = [
    m.Join((1.5, -2.0)),
    m.Heartbeat(FAR, None, ME, True, (NEIGHBOUR, m.Neighbour((), 1.5, FAR))),
    m.Leave(),
    m.Candidate((3.0,), ((FAR, 0.5),)),
    m.Error(FAR),
    m.Attach((HERE, (1.0, 2.0))),
    m.Bridge(FAR, (HERE,)),
    m.Subscribe(),
    m.Unsubscribe(),
    m.EgressAlive(),
    m.IngressAlive(True),
    m.Register(False, HERE, FAR, ((FARTHER, 0.25),)),
    m.Place(None, (FAR, FARTHER)),
    m.Probe(2**32 - 1),
    m.ProbeReply(7),
    m.Roster((FAR, FARTHER)),
]


class Bench:
    """An agent, and what it did about the last event."""

    def __init__(self, kind: type[Agent] = im.Peer) -> None:
        context = Context(10, ME, "10.0.10.128/25", COORDINATOR, b"", Random(0), position=HERE)
        self.agent, self.now = kind(context, im.PROTOCOL.configure()), 0.0
        self.tell(Started())
        self.tell(MembershipChanged(CHANNEL, 1))

    def tell(self, event: Event, after_s: float = 0.0) -> list[Action]:
        self.now += after_s
        self.actions = list(self.agent.handle(event, self.now))
        return self.actions

    def unicast(self, sender: str, message: m.Message, after_s: float = 0.0) -> list[Action]:
        return self.tell(DatagramReceived(sender, encode(message)), after_s)

    def multicast(self, sender: str, message: m.Message) -> list[Action]:
        return self.tell(IslandMessageReceived(sender, encode(message)))

    def sent(self, to: str) -> list[m.Message]:
        sends = [a for a in self.actions if isinstance(a, SendDatagram | SendToIsland)]
        return [decode(a.payload) for a in sends if getattr(a, "to", ISLAND) == to]


@pytest.fixture
def leader() -> Bench:
    bench = Bench()
    bench.tell(TimerFired("claim"), after_s=0.4)
    return bench


def test_every_message_survives_the_wire_and_no_other_length_does() -> None:
    assert [type(message) for message in EXAMPLES] == list(LAYOUTS)
    for message in EXAMPLES:
        payload = encode(message)
        assert decode(payload) == message
        for damaged in [payload + b"\0", *(payload[:n] for n in range(len(payload)))]:
            with pytest.raises(MalformedMessage):
                decode(damaged)


def test_the_bytes_are_as_documented() -> None:
    assert encode(m.Bridge("10.0.1.2", ((1.0,),))).hex(" ", -5) == "070a000102 000100013f 800000"


@pytest.mark.parametrize("kind", [im.Peer, im.Coordinator])
@pytest.mark.parametrize(
    "payload",
    [
        b"",
        b"\xff",
        encode(m.Join((math.nan,))),
        encode(m.Attach(((3e38,),))),
        encode(m.Register(False, HERE, None, ((FAR, -1.0),))),
    ],
)
def test_a_malformed_message_is_only_reported(kind: type[Agent], payload: bytes) -> None:
    (report,) = Bench(kind).tell(DatagramReceived(FAR, payload))
    assert isinstance(report, Report) and report.what == "malformed"


@pytest.mark.parametrize(
    "setting",
    [
        *("bridges=cnx", "linger_s=0", "refresh_s=0.1", "misses=1", "probes=-1", "hysteresis=1"),
        "capable=links",
    ],
)
def test_a_bad_value_is_refused_by_name(setting: str) -> None:
    key, value = setting.split("=")
    with pytest.raises(ParameterError, match=key.rstrip("s")):
        im.PROTOCOL.configure(settings={key: value})


def test_a_joiner_asks_its_island_and_a_heartbeat_suppresses_its_claim() -> None:
    bench = Bench()
    assert bench.sent(ISLAND) == [m.Join(HERE)]
    assert SetTimer("claim", 0.4) in bench.actions
    assert CancelTimer("claim") in bench.multicast(LARGER, m.Heartbeat())


def test_a_leader_answers_every_join_at_once(leader: Bench) -> None:
    for _ in range(2):
        leader.multicast(LARGER, m.Join(HERE))
        assert leader.sent(ISLAND) == [m.Heartbeat(ingress=ME)]


@pytest.mark.parametrize(("rival", "stays"), [(LARGER, 1), (SMALLER, 0), (CHANNEL.source, 0)])
def test_contention_goes_to_the_source_or_else_the_smallest_address(
    leader: Bench, rival: str, stays: int
) -> None:
    leader.multicast(rival, m.Heartbeat())
    assert leader.agent.state()["leader"] == stays
    assert leader.sent(COORDINATOR) == ([] if stays else [m.Leave()])


def test_only_the_leaders_leave_starts_an_election() -> None:
    bench = Bench()
    bench.multicast(LARGER, m.Heartbeat())
    assert bench.multicast(SMALLER, m.Leave()) == []
    (timer,) = bench.multicast(LARGER, m.Leave())
    assert timer.key == "claim" and 0 < timer.delay_s < 0.25


@pytest.mark.parametrize(("rival_x", "offers"), [(-1.0, [m.Candidate(HERE)]), (1.0, [])])
def test_a_closer_candidate_suppresses_ours(rival_x: float, offers: list[m.Message]) -> None:
    bench = Bench()
    bench.multicast(LARGER, m.Heartbeat(neighbours=(NEIGHBOUR,)))
    bench.multicast(SMALLER, m.Candidate((rival_x, 0.0)))
    bench.tell(TimerFired("candidate"))
    assert bench.sent(ISLAND) == offers


def test_a_member_offers_half_the_least_of_three_round_trips() -> None:
    bench, heartbeat = Bench(), m.Heartbeat(neighbours=(m.Neighbour((), 100.0, FAR),))
    bench.multicast(LARGER, heartbeat)
    for rtt_s in 0.25, 0.125, 0.5:
        (probe,) = bench.sent(FAR)
        assert bench.unicast(FAR, m.ProbeReply(probe.nonce ^ 1)) == []
        bench.unicast(FAR, m.ProbeReply(probe.nonce), after_s=rtt_s)
    assert bench.sent(FAR) == []
    bench.multicast(LARGER, heartbeat)
    bench.tell(TimerFired("candidate"))
    assert bench.sent(ISLAND) == [m.Candidate(HERE, ((FAR, 62.5),))]


def test_only_the_coordinator_names_a_parent(leader: Bench) -> None:
    assert leader.unicast(FARTHER, m.Place(FAR)) == []
    leader.unicast(COORDINATOR, m.Place(FAR))
    assert m.Subscribe() in leader.sent(FAR)


def test_an_old_tunnel_is_kept_until_the_new_one_has_been_up_for_a_while(leader: Bench) -> None:
    def ends_old_tunnel(seconds: int, *alive: str) -> bool:
        sent = []
        for _ in range(5 * seconds):
            for egress in alive:
                leader.unicast(egress, m.EgressAlive())
            leader.tell(TimerFired("beat"), after_s=0.2)
            sent += leader.sent(FAR)
        return m.Unsubscribe() in sent

    leader.unicast(COORDINATOR, m.Place(FAR))
    leader.unicast(COORDINATOR, m.Place(FARTHER))
    assert not ends_old_tunnel(5, FAR)
    assert not ends_old_tunnel(1, FAR, FARTHER)
    assert ends_old_tunnel(1, FAR, FARTHER)


def test_a_leaver_relays_until_its_last_child_goes_and_takes_no_more(leader: Bench) -> None:
    assert Relay(CHANNEL, (FAR,)) in leader.unicast(FAR, m.Subscribe())
    assert Exit() not in leader.tell(MembershipChanged(CHANNEL, 0))
    assert leader.unicast(FARTHER, m.Subscribe()) == []
    assert leader.unicast(FAR, m.Unsubscribe()) == [Relay(CHANNEL), Exit()]


def test_a_leader_probes_within_its_allowance_and_believes_only_its_nonce(leader: Bench) -> None:
    leader.unicast(COORDINATOR, m.Place(None, (FAR, FARTHER, LARGER)))
    (first,), (second,) = leader.sent(FAR), leader.sent(FARTHER)
    assert leader.sent(LARGER) == []
    leader.unicast(FAR, m.ProbeReply(first.nonce), after_s=0.125)
    leader.unicast(FARTHER, m.ProbeReply(second.nonce ^ 1))
    leader.unicast(COORDINATOR, m.Place(FAR))
    assert leader.sent(COORDINATOR) == [m.Register(False, HERE, FAR, ((FAR, 125.0),))]
