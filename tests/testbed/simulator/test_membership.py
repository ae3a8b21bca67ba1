"""When a site's agent hears of a leave."""

import pytest

from testbed import Testbed

OPTIONS = {"protocol": "pim", "source": "as2", "receivers": ["as7"]}


def has_pruned(t):
    return "prune" in t.messages()


@pytest.mark.parametrize(
    ("options", "wait_s"),
    [
        ({}, 0),
        ({"timers": "paper"}, 2),
        ({"timers": "paper", "hosts": 2}, 2),
        ({"timers": "paper", "immediate_leave": True}, 0),
        ({"igmp_version": 2}, 1),
    ],
)
def test_a_leave_waits_for_the_last_member_queries(simulated, options, wait_s):
    with simulated(**OPTIONS, **options) as t:
        t.leave("as7")
        left_s = t.engine.now()
        assert t.wait_until(lambda: has_pruned(t))
        assert t.engine.now() - left_s == pytest.approx(wait_s, abs=0.06)


def test_a_join_during_the_queries_keeps_the_branch_and_the_next_leave_waits_afresh(simulated):
    with simulated(**OPTIONS, timers="paper") as t:
        for step, wait_s in (t.leave, 1), (t.join, 0.5), (t.leave, 1.9):
            step("as7")
            t.wait(wait_s)
        assert not has_pruned(t)
        t.wait(0.2)
        assert has_pruned(t)


@pytest.mark.root
def test_a_real_hosts_leave_is_queried_twice_before_the_prune(tmp_path):
    with Testbed("tiny", **OPTIONS, timers="paper", rate="100k", out=tmp_path) as t:
        before = t.engine.counts()["igmp"]["igmp-query"]
        t.leave("as7")
        assert t.wait_until(lambda: has_pruned(t))
        assert t.engine.counts()["igmp"]["igmp-query"] - before >= 2
