"""Our PIM-SM beside FRR's pimd, with the rendezvous point on either side.

    as1 (ours) --- as2 (pimd) --- as3 (ours) --- as4 (ours)

In a line, every packet and every message between the ends passes pimd.
"""

import pytest

from testbed import Testbed
from tests.stock_kernel.pimd import PIMD, show
from tests.support.groups import Group, keeps_coming

pytestmark = [pytest.mark.root, pytest.mark.stock_kernel]


@pytest.fixture(scope="module", params=["as2", "as3"], ids=["pimd's RP", "our RP"])
def t(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("pimd")
    (file := folder / "line.txt").write_text("1 2\n2 3\n3 4\n")
    # On both sides a Join holds for 210 s, so only a Prune can end it within a test.
    parameters = {"rp": request.param, "join_prune_period_s": 60}
    options = {"source": "as1", "receivers": 0, "rate": "10k", "pim_daemon": f"frr:as{PIMD}"}
    with Testbed(file, parameters=parameters, out=folder / "run", **options) as t:
        assert t.wait_until(lambda: is_designated_router(t), 60)
        yield t
        assert not t.engine.counts()["reports"].keys() & {"malformed", "unexpected"}


@pytest.fixture(autouse=True)
def _show_both_sides_if_it_fails(t):
    yield
    print(show(t, "ip pim upstream"), show(t, "ip mroute"), t.engine.counts(), sep="\n")


def is_designated_router(t):
    return show(t, "ip pim interface").get("site", {}).get("pimDesignatedRouterLocal")


def sent(t, kind):
    return t.engine.counts()["messages"][kind]


def upstream_of_pimd(t, group, source):
    return show(t, "ip pim upstream").get(group, {}).get(source, {})


def join(t, group, node):
    """Join, and wait until the shared tree has reached the RP."""
    rp = t.experiment.appointed[0]
    member, arrivals = group.join(node)
    if rp == PIMD:
        assert t.wait_until(lambda: upstream_of_pimd(t, group.address, "*"))
    else:
        assert t.wait_until(lambda: group.address in shared_groups(t, rp))
    return member, arrivals


def shared_groups(t, node):
    states = t.engine.plane.forwarder.entries(on_shared_trees=True)
    return {state.channel.group for at, state in states if at == node}


def test_our_source_registers_and_our_member_moves_to_its_tree(t):
    registers = sent(t, "register")
    with Group(t, "239.1.1.1") as group:
        member, arrivals = join(t, group, 4)
        channel = group.send(1)
        assert keeps_coming(t, arrivals)
        assert sent(t, "register") > registers

        def has_stopped_registering():
            before = sent(t, "register")
            return keeps_coming(t, arrivals) and sent(t, "register") == before

        assert t.wait_until(has_stopped_registering)
        routers = {n for n, s in t.engine.plane.forwarding() if s.channel == channel}
        assert routers == {1, PIMD, 3, 4}

        member.close()
        assert t.wait_until(
            lambda: all(s.channel != channel for _, s in t.engine.plane.forwarding())
        )


def test_pimds_source_reaches_our_members_on_both_sides(t):
    stops = sent(t, "register-stop")
    with Group(t, "239.1.1.2") as group:
        (_, left), (_, right) = join(t, group, 1), join(t, group, 4)
        channel = group.send(PIMD)
        assert keeps_coming(t, left)
        assert keeps_coming(t, right)
        if t.experiment.appointed != (PIMD,):

            def register_state():
                return upstream_of_pimd(t, group.address, channel.source).get("regState")

            assert t.wait_until(lambda: register_state() == "RegPrune"), register_state()
            assert sent(t, "register-stop") > stops


def test_our_source_reaches_pimds_member(t):
    with Group(t, "239.1.1.3") as group:
        _, arrivals = join(t, group, PIMD)
        channel = group.send(4)
        assert keeps_coming(t, arrivals)
        assert t.wait_until(
            lambda: upstream_of_pimd(t, group.address, channel.source).get("joinState") == "Joined"
        )
