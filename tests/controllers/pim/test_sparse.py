"""The any-source rules of as2's router, fed events by hand. The RP is as1, or as2 itself."""

from random import Random

import pytest

from controllers import ParameterError, agent
from controllers.agent import SITE, Adjacency, Channel, Context, ForwardAnySource
from controllers.pim import PROTOCOL, Router, timers
from controllers.roles import Role
from controllers.wire import MalformedMessage, pim, pim_register
from controllers.wire.checksum import checksum
from controllers.wire.pim import FOREVER, GroupSet, Source, SourceFlags
from controllers.wire.pim_register import Register, RegisterStop
from testbed import BadInput, Testbed
from testbed.engine.actions import ActionCheck

GROUP, OWN, RP = "239.1.1.1", "10.0.2.1", "10.0.1.1"
LOCAL, REMOTE = Channel("10.0.2.130", GROUP), Channel("10.0.3.130", GROUP)
ROUTES = {RP: 1, REMOTE.source: 3}
ON_RPT = Source(REMOTE.source, SourceFlags(5))


def packet(channel, ttl=9):
    start = bytes([0x45, 0, 0, 20, 0, 0, 0, 0, ttl, 17])
    addresses = channel.family.pack(channel.source) + channel.family.pack(channel.group)
    return start + checksum(start + addresses).to_bytes(2, "big") + addresses


class Bench:
    """Its neighbours are as1, as3 and as4. Every action goes through the engines' check."""

    def __init__(self, rp=RP):
        links = {n: Adjacency(f"172.16.{n}.0", f"172.16.{n}.1") for n in (1, 3, 4)}
        context = Context(2, OWN, "10.0.2.128/25", rp, b"", Random(1), links)
        parameters, self.wildcard = PROTOCOL.configure(), Source(rp, SourceFlags(7))
        self.router = Router(context, parameters)
        self._check = ActionCheck(PROTOCOL, Role.ROUTER, context, parameters)
        self.tell(agent.Started())
        for far in links:
            self.tell(agent.NeighbourMessageReceived(far, pim.encode(pim.Hello(FOREVER))))

    def tell(self, event):
        actions = [self._check.checked(action) for action in self.router.handle(event, 0)]
        for watch in [action for action in actions if isinstance(action, agent.WatchRoute)]:
            actions += self.tell(agent.RouteChanged(watch.address, ROUTES[watch.address]))
        return actions

    def hear(self, far, joined=(), pruned=()):
        message = pim.JoinPrune(f"172.16.{far}.0", 7, (GroupSet(GROUP, joined, pruned),))
        return self.tell(agent.NeighbourMessageReceived(far, pim.encode(message)))

    def unicast(self, sender, message):
        return self.tell(agent.DatagramReceived(sender, pim_register.encode(message, sender, OWN)))

    def see(self, channel, far, ttl=9):
        return self.tell(agent.PacketArrived(channel, far, packet(channel, ttl)))


def joins(actions):
    sent = (action for action in actions if isinstance(action, agent.SendToNeighbour))
    return [(action.neighbour, *pim.decode(action.payload).groups) for action in sent]


def datagrams(actions):
    sent = (action for action in actions if isinstance(action, agent.SendDatagram))
    return [(action.to, pim_register.decode(action.payload, OWN, action.to)) for action in sent]


def test_a_source_is_registered_until_the_rp_says_stop_and_again_if_it_falls_silent():
    b, timer = Bench(), agent.TimerFired(timers.RegisterStopTimer(LOCAL))
    assert datagrams(b.see(LOCAL, SITE)) == [(RP, Register(LOCAL, packet(LOCAL, ttl=8)))]
    assert datagrams(b.see(LOCAL, SITE, ttl=1)) == []
    assert b.unicast("10.0.4.1", RegisterStop(LOCAL)) == []
    assert agent.CopyPackets(LOCAL, False) in b.unicast(RP, RegisterStop(LOCAL))
    assert datagrams(b.see(LOCAL, SITE)) == []
    assert datagrams(b.tell(timer)) == [(RP, Register(LOCAL))]
    b.unicast(RP, RegisterStop(Channel.any_source(GROUP)))
    assert datagrams(b.tell(timer)) == [(RP, Register(LOCAL))]
    assert agent.CopyPackets(LOCAL, True) in b.tell(timer)
    assert agent.CopyPackets(LOCAL, False) in b.tell(agent.TimerFired(timers.KeepaliveTimer(LOCAL)))
    assert b.tell(agent.TimerFired(timers.SampleTimer())) == []


def test_the_rp_unwraps_registers_until_the_sources_own_tree_brings_packets():
    b, register = Bench(rp=OWN), Register(REMOTE, packet(REMOTE))
    stop = [("10.0.3.1", RegisterStop(REMOTE))]
    assert datagrams(b.unicast("10.0.3.1", register)) == stop  # It has no members yet.
    assert joins(b.hear(4, (b.wildcard,))) == [(3, GroupSet(GROUP, (Source(REMOTE.source),)))]
    actions = b.unicast("10.0.3.1", register)
    assert agent.SendPacket(packet(REMOTE, ttl=8), (4,)) in actions
    assert not datagrams(actions)
    b.see(REMOTE, 3)
    actions = b.unicast("10.0.3.1", register)
    assert datagrams(actions) == stop
    assert not any(isinstance(action, agent.SendPacket) for action in actions)
    pruned = GroupSet(GROUP, pruned=(Source(REMOTE.source),))
    assert joins(b.hear(4, (b.wildcard,), (ON_RPT,))) == [(3, pruned)]


def test_a_members_router_switches_trees_and_goes_back_when_the_source_ends():
    b = Bench()
    shared = GroupSet(GROUP, (b.wildcard,))
    assert joins(b.tell(agent.MembershipChanged(Channel.any_source(GROUP), 1))) == [(1, shared)]
    assert joins(b.see(REMOTE, 4)) == []
    assert joins(b.see(REMOTE, 1)) == [(3, GroupSet(GROUP, (Source(REMOTE.source),)))]
    actions = b.see(REMOTE, 3)
    assert joins(actions) == [(1, GroupSet(GROUP, (b.wildcard,), (ON_RPT,)))]
    assert ForwardAnySource(GROUP, 1, (SITE,), ((REMOTE.source, ()),)) in actions
    actions = b.tell(agent.TimerFired(timers.KeepaliveTimer(REMOTE)))
    assert joins(actions) == [(3, GroupSet(GROUP, pruned=(Source(REMOTE.source),))), (1, shared)]
    assert ForwardAnySource(GROUP, 1, (SITE,)) in actions


@pytest.mark.parametrize("ending", ["a plain Join(*,G)", "a Join(S,G,rpt)", "its holdtime"])
def test_a_source_is_pruned_from_the_shared_tree_only_where_nobody_wants_it(ending):
    b = Bench()
    b.hear(3, (b.wildcard,))
    b.hear(4, (b.wildcard,))
    actions = b.hear(4, pruned=(ON_RPT,))
    assert ForwardAnySource(GROUP, 1, (3, 4), ((REMOTE.source, (3,)),)) in actions
    assert joins(actions) == []
    assert joins(b.hear(3, pruned=(ON_RPT,))) == [(1, GroupSet(GROUP, (b.wildcard,), (ON_RPT,)))]
    if ending == "its holdtime":
        actions = b.tell(agent.TimerFired(timers.RptPruneTimer(REMOTE, 4)))
    else:
        actions = b.hear(4, (b.wildcard if "*" in ending else ON_RPT,))
    assert joins(actions) == [(1, GroupSet(GROUP, (b.wildcard,)))]


def test_messages_for_another_rp_are_refused():
    b = Bench()
    [report] = b.hear(4, (Source("10.0.9.1", SourceFlags(7)),))
    assert report == agent.Report("unexpected", f"as4 takes 10.0.9.1 for the RP of {GROUP}")
    stop = [("10.0.3.1", RegisterStop(REMOTE))]
    assert datagrams(b.unicast("10.0.3.1", Register(REMOTE, packet(REMOTE)))) == stop


@pytest.mark.parametrize("message", [Register(REMOTE), RegisterStop(REMOTE)])
def test_a_short_or_damaged_message_is_malformed(message):
    whole = pim_register.encode(message, RP, OWN)
    for data in *(whole[:size] for size in range(len(whole))), whole[:5] + b"\xaa" + whole[6:]:
        with pytest.raises(MalformedMessage):
            pim_register.decode(data, RP, OWN)


def test_the_rp_is_checked_and_a_simulation_says_that_it_has_no_use_for_one():
    def testbed(**parameters):
        return Testbed("tiny", engine="simulate", protocol="pim", parameters=parameters)

    assert "rp is for your own programs, and a simulation has none" in testbed(rp="as4").notes
    for wrong in "as99", "as1,as2":
        with pytest.raises(BadInput, match="rp must be one AS"):
            testbed(rp=wrong)
    with pytest.raises(ParameterError, match="shared trees, which mofrr lacks"):
        PROTOCOL.configure(settings={"rp": "as4", "protect": "mofrr"})


def test_the_last_leave_prunes_the_shared_tree_before_the_sources():
    b, group = Bench(), Channel.any_source(GROUP)
    b.tell(agent.MembershipChanged(group, 1))
    b.see(REMOTE, 1)
    actions = b.tell(agent.MembershipChanged(group, 0))
    assert joins(actions) == [
        (1, GroupSet(GROUP, pruned=(b.wildcard,))),
        (3, GroupSet(GROUP, pruned=(Source(REMOTE.source),))),
    ]
    assert ForwardAnySource(GROUP) in actions
