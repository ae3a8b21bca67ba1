"""PIM-SM with real packets. The source is in as3, the RP in as5, and the member in as7.

The shared tree is as5 > as6 > as7, and the source's own is as3 > as1 > as6 > as7.
"""

import pytest

from controllers.agent import SITE, Channel
from controllers.wire.family import IPV4, IPV6
from testbed import Testbed
from tests.support.groups import Group, keeps_coming
from tests.support.runs import lost, tshark

pytestmark = pytest.mark.root

SOUND = "pim.type > 0 and pim.cksum.status == 1 and not (_ws.malformed or pim.cksum.status == 0)"


@pytest.fixture(scope="module", params=["4", "6"])
def t(request, tmp_path_factory):
    parameters = {"rp": "as5", "register_suppression_s": 1}
    options = {"source": "as2", "receivers": ["as7"], "rate": "100k", "announce": "all"}
    out = tmp_path_factory.mktemp("sparse")
    with Testbed(
        "tiny", protocol="pim", ip=request.param, parameters=parameters, out=out, **options
    ) as t:
        yield t


def group(t, number):
    return Group(t, {IPV4: "239.1.1.", IPV6: "ff05::"}[t.experiment.addresses.family] + str(number))


def upstreams(t, channel):
    forwarder = t.engine.plane.forwarder
    states = forwarder.entries(on_shared_trees=channel.is_any_source)
    return {n: s.upstream for n, s in states if s.channel == channel and (s.upstream or n == 3)}


def test_the_first_packet_is_registered_and_the_rest_move_to_the_sources_tree(t):
    to_rp, from_rp = t.capture("as4", "as5"), t.capture("as5", "as6")
    with group(t, 1) as g:
        member, arrivals = g.join(7)
        shared = Channel.any_source(g.address)
        assert t.wait_until(lambda: upstreams(t, shared) == {7: 6, 6: 5})
        assert t.wait_until(lambda: t.state()["as5"].get("tib"))
        channel = g.send(3)
        assert t.wait_until(lambda: 0 in arrivals())
        assert t.wait_until(lambda: upstreams(t, channel) == {3: SITE, 1: 3, 6: 1, 7: 6})
        assert t.wait_until(lambda: t.engine.counts()["messages"]["null-register"])
        assert keeps_coming(t, arrivals)
        assert "any source, and gets it: as3 > as1 > as6 > as7" in t.why("as7")
        member.close()
        assert t.wait_until(lambda: not upstreams(t, channel) and not upstreams(t, shared))
    assert lost(t) == {}
    assert not t.engine.counts()["reports"].keys() & {"malformed", "unexpected"}

    fields = "pim.type", "pim.register_flag.null_register", "pim.source_addr.flags"
    rows = {
        row.replace("1,0", "1")  # IPv6's Null-Register holds a dummy of type 0.
        for link in (to_rp, from_rp)
        for row in tshark(link, SOUND, *fields)
    }
    register, null_register, register_stop = "1\t0\t", "1\t1\t", "2\t\t"
    shared_join, with_source_pruned = "3\t\t0x07", "3\t\t0x07,0x05"
    assert rows >= {register, null_register, register_stop, shared_join, with_source_pruned}


def test_a_late_member_may_stay_on_the_shared_tree(t):
    t.set(switch_to_spt=False)
    with group(t, 2) as g:
        g.callback(t.set, switch_to_spt=True)
        stops = t.engine.counts()["messages"]["register-stop"]
        channel = g.send(3)
        assert t.wait_until(lambda: t.engine.counts()["messages"]["register-stop"] > stops)
        _, arrivals = g.join(7)
        assert keeps_coming(t, arrivals)
        assert 7 not in upstreams(t, channel)
        assert "any source, and gets it: as3 > as1 > as4 > as5 > as6 > as7" in t.why("as7")


def test_programs_on_the_rp_and_on_another_router_hear_each_other(t):
    with group(t, 4) as to_rp, group(t, 5) as from_rp:
        (_, at_rp), (_, elsewhere) = to_rp.join("as5"), from_rp.join("as1")
        to_rp.send("as1")
        from_rp.send("as5")
        assert keeps_coming(t, at_rp)
        assert keeps_coming(t, elsewhere)
        assert t.why("as1").count("a program") == 1


def test_members_outlast_the_rp_and_new_ones_are_served_when_it_returns(t):
    with group(t, 3) as g:
        _, arrivals = g.join(7)
        channel = g.send(3)
        assert t.wait_until(lambda: upstreams(t, channel).get(6) == 1)
        t.node("as5", "down")
        assert keeps_coming(t, arrivals)
        _, newcomers = g.join(4)
        assert t.wait_until(lambda: "as5, which is down" in t.why("as4"))
        t.node("as5", "up")
        assert keeps_coming(t, newcomers)
        t.link("as1", "as6", "down")
        assert keeps_coming(t, arrivals)
