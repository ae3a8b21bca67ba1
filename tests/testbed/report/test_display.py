from dataclasses import replace

from testbed.measure.outages import Outage, Outcome
from testbed.measure.trees import Tree
from testbed.report import display
from testbed.results import sections as results
from tests.support.fakes import receiving, stream_to

TREE = Tree(
    source="as1",
    reached=("as3", "as4"),
    links=(),
    cost=5,
    optimum=4,
    optimum_exact=True,
    parent={"as2": "as1", "as3": "as2", "as4": "as1"},
)


def outcome(**outages):
    return display.outcome(Outcome("node as6 down", 1, outages).as_json()).splitlines()


def test_status_tells_served_from_waiting_and_departed():
    receptions = {2: receiving(range(50), range(53, 100)), 30: receiving(), 4: receiving()}
    receptions[4].leave(1)
    assert display.status(results.receivers(stream_to(receptions), 1.05)).splitlines() == [
        "receiver      state  received  lost  missed  duplicates  latency  unicast",
        "as2          served        97     3       0           0  50.0 ms        -",
        "as30      no stream         0     0     105           0        -        -",
        "as4            left         0     0     100           0        -        -",
        "1 of 2 receivers served",
    ]


def test_an_outcome_gives_a_recovery_time_only_when_all_have_recovered():
    assert outcome(as2=Outage(3, 20.04))[0] == "node as6 down: 1 lost the stream, recovery 20.0 ms"
    assert outcome(as2=Outage(3, 20.04), as30=Outage(200, None)) == [
        "node as6 down: 2 lost the stream, 1 not recovered",
        "  as2     20.0 ms    3 packets lost",
        "  as30  still out  200 packets lost",
    ]


def test_an_overlay_is_drawn_by_its_sites():
    assert display.tree(TREE).splitlines() == [
        "as1 (source)",
        "|- as2 (transit)",
        "|  `- as3",
        "`- as4",
        "tree cost 5, the Steiner optimum 4, stretch 1.250",
    ]


def test_any_other_tree_is_drawn_copy_by_copy_even_if_it_loops():
    links = ("as1", "as3"), ("as1", "as3"), ("as3", "as1")
    drawing = display.tree(replace(TREE, parent={}, links=links)).splitlines()
    assert drawing[1:-1] == ["|- as3", "|  `- as1 (transit)", "`- as3"]


def test_the_stretch_claims_no_more_than_is_known():
    def stretch(**changes):
        return display.stretch(replace(TREE, **changes).as_json())

    assert "a lower bound on the optimum 4" in stretch(optimum_exact=False)
    assert stretch(reached=(), optimum=0) == "the stream reaches no receiver"
    assert stretch(optimum=0) == "tree cost 5, the Steiner optimum 0"


def test_the_summary_tells_one_lost_packet_from_a_lost_stream():
    def summary(served):
        receivers = {"as3": {"joined": True, "served": served}}
        tree = replace(TREE, reached=()).as_json()
        return display.summary({"receivers": receivers, "tree": tree, "fidelity": {"warnings": []}})

    assert summary(served=False) == "0 of 1 receivers served; the stream reaches no receiver"
    assert summary(served=True).endswith("was lost, so the tree is unknown")


def test_the_drawn_tree_tells_one_lost_packet_from_a_lost_stream():
    lost = replace(TREE, reached=())
    assert display.tree(lost, [{"served": False}]).endswith("reaches no receiver")
    assert display.tree(lost, [{"served": True}]).endswith("the tree is unknown")


def test_the_summary_passes_on_warnings_even_without_a_tree():
    run = {"receivers": {}, "tree": None, "fidelity": {"warnings": ["BIRD died"]}}
    assert display.summary(run) == "0 of 0 receivers served\nwarning: BIRD died"
