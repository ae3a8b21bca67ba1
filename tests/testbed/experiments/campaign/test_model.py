"""The reachability model, on a ring of four with a tail."""

import networkx as nx

from testbed.experiments.campaign.model import Model
from testbed.experiments.campaign.steps import Step

GRAPH = nx.Graph([(1, 2), (2, 3), (3, 4), (1, 4), (3, 5)])


def after(model, *steps):
    for step in steps:
        assert model.allows(step)
        model.apply(step)
        assert not model.allows(step)
    return model.expectation()


def test_a_member_is_served_while_any_path_works():
    model, cut, crash = (
        Model(GRAPH, 1, [2, 5]),
        Step("link", (1, 2), "drop"),
        Step("node", (4,), "down"),
    )
    assert after(model, cut).served == {2, 5}
    assert after(model, crash).served == set()
    assert after(model, cut.repair, Step("join", (4,)), Step("leave", (2,))).served == {5}
    assert after(model, crash.repair).served == {4, 5}
    assert after(model, Step("node", (1,), "down")).served == set()


def test_a_routers_repair_leaves_its_cut_link_cut():
    crash = Step("node", (3,), "down")
    steps = Step("link", (3, 5), "down"), crash, crash.repair
    assert after(Model(GRAPH, 1, [3, 5]), *steps).served == {3}


def test_a_site_is_a_member_until_its_last_host_dies():
    model = Model(GRAPH, 1, [5], hosts=2)
    assert after(model, Step("host", (5,), "down", "h5")).clients == {5: 1}
    assert after(model, Step("host", (5,), "down", "h5.2")).clients == {}


def test_members_are_excused_only_while_no_core_is_in_reach():
    model = Model(GRAPH, 1, [2], cores=[4, 5])
    expected = after(model, Step("node", (4,), "down"))
    assert (expected.served, expected.excused) == ({2}, set())
    expected = after(model, Step("link", (3, 5), "down"))
    assert (expected.served, expected.excused) == (set(), {2})


def test_another_channels_members_are_excused_only_while_the_controller_is_out_of_reach():
    model, crash = Model(GRAPH, 1, [2], controller=1), Step("node", (1,), "down")
    model.apply(Step("channel", (3,)))
    after(model, Step("join", (5,), channel=2), crash)
    assert not model.allows(Step("join", (3,), channel=2))
    assert [(e.served, e.excused) for e in model.expectations()] == [(set(), set()), (set(), {5})]
    after(model, crash.repair)
    assert [(e.served, e.excused) for e in model.expectations()] == [({2}, set()), ({5}, set())]
