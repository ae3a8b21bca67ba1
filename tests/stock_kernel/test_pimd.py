"""Our PIM-SSM on both sides of FRR's pimd, which forwards by the kernel's multicast routing.

source --- as1 (ours) --- as2 (pimd) --- as3 and as4 (ours)
"""

import pytest

from testbed import BadInput, Testbed
from tests.stock_kernel.pimd import PIMD, show
from tests.support.runs import flow

pytestmark = [pytest.mark.root, pytest.mark.stock_kernel]

OURS = "as1", "as3", "as4"


@pytest.fixture(scope="module")
def t(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pimd")
    (file := folder / "fork.txt").write_text("1 2\n2 3\n2 4\n")
    # On both sides a Join holds for 210 s, so only a Prune can stop the stream within a test.
    parameters = {"join_prune_period_s": 60}
    options = {"source": "as1", "receivers": 0, "rate": "500k", "pim_daemon": f"frr:as{PIMD}"}
    with Testbed(file, parameters=parameters, out=folder / "run", **options) as t:
        yield t


def arrived_from_pimd(t, name):
    counts = t.counters()[name, f"as{PIMD}"]
    return counts.accepted + counts.rejected


def falls_silent(t, count):
    """Whether `count` stays the same for a second, in which the source sends 47 packets."""

    def is_still():
        before = count()
        t.wait(1)
        return count() == before

    return t.wait_until(is_still)


def test_each_side_takes_the_other_for_a_neighbour(t):
    link_address = t.experiment.addresses.link_address
    expected = {f"to-{name}": [link_address(t.find(name), PIMD)] for name in OURS}

    def seen_by_pimd():
        return {name: list(peers) for name, peers in show(t, "ip pim neighbor").items() if peers}

    assert t.wait_until(lambda: seen_by_pimd() == expected), seen_by_pimd()
    assert [t.state()[name]["neighbours"] for name in OURS] == [1, 1, 1]


def test_joins_bring_the_stream_and_prunes_stop_it_in_both_directions(t):
    assert ("as1", "as2") not in t.counters()

    # pimd obeys our Join, and we obey the Join that it sends on.
    assert t.join("as3")
    assert t.join("as4")
    flow(t)
    assert set(t.tree().links) == {("as1", "as2"), ("as2", "as3"), ("as2", "as4")}
    assert "232.1.1.1" in t.net["as2"].cmd("ip mroute")
    assert t.state()["as2"] == {"forwarding": 1, "outputs": 2}
    assert t.messages()["join"] == 3

    # pimd obeys our Prune, while the stream still passes it.
    t.leave("as3")
    assert falls_silent(t, lambda: arrived_from_pimd(t, "as3"))
    flow(t)
    assert t.status()["as4"]["lost"] == t.status()["as4"]["duplicates"] == 0

    # We obey pimd's.
    t.leave("as4")
    assert falls_silent(t, lambda: t.counters()["as1", "as2"].sent)
    assert not t.engine.plane.forwarding()
    assert t.messages()["prune"] == 3

    assert t.join("as3")
    assert not {"malformed", "unexpected", "join-expired"} & set(t.results()["control"]["reports"])


def test_pimd_serves_its_own_site_and_returns_after_a_crash(t):
    assert t.join("as2")
    t.node("as2", "down")
    assert "as2" not in t.state()
    t.node("as2", "up")
    flow(t)
    assert "as2" in t.tree().reached
    with pytest.raises(BadInput, match="keeps the configuration"):
        t.set(hello_period_s=2)
