"""The names that a daemon's PIM messages are counted under."""

from controllers.agent import Channel
from controllers.wire import pim, pim_register
from testbed.emulator.daemons.messages import Namer

CHANNEL = Channel("10.0.1.130", "239.1.1.1")
SOURCE = (pim.Source(CHANNEL.source),)
SHARED = (pim.Source("10.0.1.1", pim.SourceFlags(7)),)


def test_a_join_is_a_refresh_only_while_an_earlier_one_on_its_link_holds():
    namer = Namer()

    def name(at_s, sender="172.16.0.1", **sources):
        message = pim.JoinPrune("172.16.0.0", 7, (pim.GroupSet(CHANNEL.group, **sources),))
        return namer.name(pim.encode(message), sender, pim.ALL_PIM_ROUTERS, at_s)

    assert [name(at_s, joined=SOURCE) for at_s in (1, 3, 11)] == ["join", "join-refresh", "join"]
    assert name(12, "172.16.0.3", joined=SOURCE) == "join"
    assert [name(12, pruned=SOURCE), name(13, joined=SOURCE)] == ["prune", "join"]
    assert [name(14, joined=SHARED), name(15, pruned=SHARED)] == ["shared-join", "shared-prune"]


def test_the_other_messages():
    ends = "10.0.1.1", "10.0.2.1"
    for message, name in (
        (pim_register.Register(CHANNEL), "null-register"),
        (pim_register.RegisterStop(CHANNEL), "register-stop"),
    ):
        assert Namer().name(pim_register.encode(message, *ends), *ends, 0) == name
    for data, name in (pim.encode(pim.Hello(4)), "hello"), (b"\x24\0\xdb\xff", "other-pim"):
        assert Namer().name(data, ends[0], pim.ALL_PIM_ROUTERS, 0) == name
