"""Skipping keep-alives, held to the runs that simulate every message."""

from random import Random

import pytest
from scipy.stats import ks_2samp

from testbed import Testbed
from tests.support.runs import CHECKOUT
from tests.testbed.simulator.both_ways import PROTOCOLS, differences

MAP = "internet:30"


def both_ways(simulated, name, **options):
    protocol, parameters = name.partition("+")[0], PROTOCOLS[name]
    for every_message in False, True:
        yield simulated(
            MAP, protocol=protocol, parameters=parameters, every_message=every_message, **options
        )


def links_with_a_detour(t):
    graph = t.topology.graph
    hubs = {f"as{node}" for node in graph if graph.degree(node) > 2}
    return sorted(link for link in t.tree().links if hubs.issuperset(link))


def computed(t):
    return t.engine.counts()["computed"].total()


@pytest.mark.parametrize("name", PROTOCOLS)
def test_churn_and_faults_give_the_same_trees_and_nearly_the_same_counts(simulated, name):
    runs = []
    for t in both_ways(simulated, name, receivers=6, seed=3):
        with t:
            trees, (first, second, *_) = [], t.experiment.receivers
            t.wait(12)
            link = links_with_a_detour(t)[0]
            for step in (
                lambda t=t, first=first: t.leave(first),
                lambda t=t, first=first: t.join(first),
                lambda t=t, link=link: t.link(*link, "drop"),
                lambda t=t, link=link: t.link(*link, "up"),
                lambda t=t, second=second: t.node(second, "drop"),
            ):
                step()
                t.wait(15)
                trees.append((sorted(t.tree().links), t.state()))
        runs.append((trees, t.results()))
    (short_trees, short), (long_trees, long) = runs
    assert short_trees == long_trees
    assert short["control"]["reports"] == long["control"]["reports"]
    for table in "by_type", "handled":
        # An S message that meets a leave on its link is answered by one more D.
        assert short["control"][table] == pytest.approx(long["control"][table], rel=0.02, abs=2)
    assert sum(short["control"]["computed"].values()) > 0.3 * short["control"]["messages"]
    assert long["control"]["computed"] == {}


@pytest.mark.parametrize("name", ["gcmr", "pim", "lcast"])
def test_silent_failures_are_noticed_and_repaired_at_the_same_times(simulated, name):
    samples = []
    for way in range(2):
        noticed_ms, recovered_ms = [], []
        for seed in range(1, 9):
            t = list(both_ways(simulated, name, receivers=4, seed=seed))[way]
            with t.unrecorded():
                t.wait(Random(seed).uniform(5, 7))
                assert bool(computed(t)) != way
                failed_s = t.engine.now()
                alarms = []
                t.listeners.append(lambda e, found=alarms: found.append(e) if "what" in e else None)
                t.link(*(links_with_a_detour(t) or sorted(t.tree().links))[0], "drop")
                t.wait(6)
                noticed_ms += [1000 * (alarm["at_s"] - failed_s) for alarm in alarms]
                recovered_ms += filter(None, [t.wait_recovered(1).recovery_ms])
        samples.append((sorted(noticed_ms), recovered_ms))
    (short_noticed, short_recovered), (long_noticed, long_recovered) = samples
    assert len(set(long_recovered)) >= 6
    assert short_recovered == pytest.approx(long_recovered, abs=1)
    assert ks_2samp(short_noticed, long_noticed, method="asymp").statistic < 0.1


def test_a_wait_of_whole_periods_ends_at_the_same_round(simulated):
    recoveries_ms, receivers = [], ["as18", "as23", "as13", "as5", "as14", "as1", "as28"]
    for t in both_ways(simulated, "gcmr", source="as9", receivers=receivers, rate="500k"):
        with t:
            for wait_s, state in (1.844, "down"), (21.697, "up"):
                t.wait(wait_s)
                t.link("as2", "as5", state)
            t.wait(5)
        recoveries_ms.append(t.results()["failures"][0]["recovery_ms"])
    assert recoveries_ms[0] == recoveries_ms[1] > 21_697


def test_a_hello_that_was_never_due_does_not_put_off_an_expiry(simulated):
    alarms = []
    for t in both_ways(simulated, "pim", receivers=0):
        alarms.append(found := [])
        with t:
            t.listeners.append(lambda e, found=found: "what" in e and found.append(e["at_s"]))
            t.wait(1.1)
            t.node("as1", "drop")
            t.wait(6)
    assert alarms[0] and sorted(alarms[0]) == sorted(alarms[1])


def test_registrations_that_are_repeated_on_a_long_round_trip_are_not_skipped(simulated):
    counts = []
    for t in both_ways(simulated, "unicast", receivers=1):
        with t:
            t.link(*t.tree().links[0], delay="300ms")
            t.wait(60)
            counts.append(t.messages()["map-register"])
    assert counts[0] == counts[1]


@pytest.mark.parametrize(
    ("name", "seed"), [*((name, 7) for name in PROTOCOLS), ("lcast", 20), ("gcmr+hosts", 2)]
)
def test_a_random_history_has_the_same_trees_reports_and_packets(name, seed):
    assert differences(name, seed) == {}


def test_a_calm_wait_sends_next_to_nothing(simulated):
    with simulated(MAP, protocol="gcmr") as t:
        t.wait(1)
        events, messages = t.engine.fidelity()["measured"]["events"], sum(t.messages().values())
        t.wait(100)
        assert t.engine.fidelity()["measured"]["events"] - events < 200
        links = len(t.tree().links)
        assert sum(t.messages().values()) - messages == 100 * 10 * 2 * links


@pytest.mark.parametrize(
    "options",
    [
        {"protocol": "gcmr", "loss": "0.1%"},
        {"protocol": "gcmr", "parameters": {"source_ball": 2}},
        {"protocol": "lcast", "parameters": {"protect": "merge"}},
        {"protocol": str(CHECKOUT / "examples" / "my_protocol.py")},
    ],
)
def test_lossy_links_and_a_protocol_that_declares_nothing_take_the_long_way(simulated, options):
    with simulated(**options) as t:
        t.wait(5)
        assert t.messages()
        assert not computed(t)


@pytest.mark.parametrize(("key", "unit"), [("loss", "%"), ("jitter", "ms")])
def test_a_link_that_turns_random_ends_the_skipping_until_it_is_mended(simulated, key, unit):
    with simulated(protocol="gcmr") as t:
        link = t.tree().links[0]
        t.link(*link, **{key: f"1{unit}"})
        before = computed(t)
        t.wait(10)
        assert computed(t) == before
        t.link(*link, **{key: f"0{unit}"})
        t.wait(10)
        assert computed(t) > before


def test_a_parent_that_is_farther_than_the_detection_time_raises_no_new_alarm(simulated):
    reports = []
    for t in both_ways(simulated, "lcast", receivers=6, detect_ms=120):
        with t:
            t.wait(10)
            t.set(fanout=4)
            t.wait(3)
            reports.append(t.engine.counts()["reports"])
    assert reports[0] == reports[1]


def test_a_new_period_is_counted_from_when_it_is_set(simulated):
    counts = []
    for t in both_ways(simulated, "gcmr"):
        with t:
            t.wait(10)
            t.set(status_interval_s=0.2)
            t.wait(30)
            counts.append(t.messages())
    assert counts[0] == pytest.approx(counts[1], rel=0.02)


def test_emulated_agents_with_no_line_card_handle_every_message_anyway():
    assert any("--every-message" in note for note in Testbed("tiny", every_message=True).notes)
