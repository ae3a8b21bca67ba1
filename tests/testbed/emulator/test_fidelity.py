import pytest

from testbed.emulator.kernel.processors import Load
from testbed.emulator.observe.fidelity import Overload, judge


@pytest.mark.parametrize(
    ("counted", "field", "tolerated", "warning"),
    [
        ({"link_packets": 10_000}, "late_link_packets", 200, "201 of 10000 packets left their"),
        ({"source_packets": 50}, "late_source_packets", 20, "21 of 50 packets left the source"),
        ({"timers": 5000}, "late_timers", 100, "101 of 5000 protocol timers fired"),
        ({}, "worst_link_lateness_ms", 100, "stalled the traffic for 101 ms"),
        ({}, "worst_source_lateness_ms", 100, "stalled the traffic for 101 ms"),
        ({}, "longest_agent_backlog_ms", 250, "a message waited 251 ms"),
        ({}, "link_drops", 0, "the links fell behind"),
        ({}, "switch_drops", 0, "Open vSwitch fell behind"),
        ({}, "receiver_drops", 0, "sockets fell behind"),
        ({}, "agent_drops", 0, "the agents' sockets fell behind"),
        ({}, "relay_drops", 0, "the peers' sockets fell behind"),
        ({}, "backlog_drops", 0, "input queues fell behind"),
        ({}, "controller_restarts", 0, "the controller was killed"),
        ({"watched_s": 1}, "longest_cpu_wait_s", 1, "waited for one for 2.0 s of 1.0"),
        ({"watched_s": 100, "cpu_busy_share": 1}, "longest_cpu_wait_s", 25, "were 100% busy"),
    ],
)
def test_each_strain_is_tolerated_up_to_its_limit(counted, field, tolerated, warning):
    assert judge(Overload(**counted, **{field: tolerated}), None)["ok"]
    verdict = judge(Overload(**counted, **{field: tolerated + 1}), None)
    [only] = verdict["warnings"]
    assert warning in only
    assert not verdict["ok"]


def test_a_clock_set_back_or_a_dead_daemon_spoils_a_run():
    assert not judge(Overload(clock_step_ms=-6), None)["ok"]
    assert judge(Overload(), "BIRD died")["warnings"] == ["BIRD died"]


def test_drops_during_start_up_are_not_held_against_the_run():
    start = Overload(link_drops=7, switch_drops=3, link_packets=500)
    now = Overload(link_drops=9, switch_drops=0, link_packets=800)
    assert now.since(start) == Overload(link_drops=2, link_packets=800)


@pytest.mark.parametrize(("busy", "longest"), [(50, (1.0, "switch")), (95, (3.0, "sleeper"))])
def test_the_wait_of_a_process_that_hardly_ran_counts_only_on_a_full_machine(busy, longest):
    sleeper, switch = (1, "sleeper"), (2, "switch")
    end = Load(busy, 100, {sleeper: 3.0, switch: 1.0}, {sleeper: 0.0003, switch: 0.5})
    assert end.longest_wait(Load(0, 0, {})) == longest


def test_time_that_the_host_took_is_named_only_beside_another_warning():
    assert judge(Overload(cpu_stolen_share=0.4), None)["ok"]
    warnings = judge(Overload(cpu_stolen_share=0.4, link_drops=1), None)["warnings"]
    assert "host took 40% of its processors' time" in warnings[1]
