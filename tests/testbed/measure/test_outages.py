"""Packet n is sent at n/100 s and takes 50 ms: a cut at the source at 1 s loses packet 100."""

import pytest
from pytest import approx

from testbed.measure.outages import Incident, Outage, assess, shortest_outage
from tests.support.fakes import feed, network, receiving, stream_to
from traffic.gaps import Cause


def outcomes(receptions, *times_s, now=20.0, shortest=1):
    incidents = [Incident("link as1 as2 down", at_s, is_repair=False) for at_s in times_s]
    streams = [stream_to(receptions)]
    return [assess(incidents, index, streams, now, shortest) for index in range(len(incidents))]


def outages(reception, *times_s, shortest=1):
    """What each incident did to one receiver."""
    return [o.outages.get("as2") for o in outcomes({2: reception}, *times_s, shortest=shortest)]


def losing(*holes, **path):
    reception = receiving()
    return feed(reception, [n for n in range(2000) if not any(n in h for h in holes)], **path)


def test_recovery_runs_from_the_failure_to_the_worst_receiver_s_first_packet():
    [outcome] = outcomes({2: losing(range(100, 130)), 3: losing(), 4: losing(range(100, 110))}, 1)
    assert outcome.as_json() == {
        "flows": [],
        "event": "link as1 as2 down",
        "at_s": 1,
        "affected": ["as2", "as4"],
        "recovery_ms": 350,
        "outage_ms": 300,
        "recovery_withheld": None,
        "settled_ms": 350,
        "unrecovered": [],
        "no_stream": [],
        "receivers": {
            "as2": {"lost": 30, "recovery_ms": 350, "outage_ms": 300, "left_ms": None},
            "as4": {"lost": 10, "recovery_ms": 150, "outage_ms": 100, "left_ms": None},
        },
    }


def test_recovery_is_zero_if_nobody_is_affected_and_unknown_if_anybody_is_still_out():
    assert outcomes({2: losing()}, 1)[0].recovery_ms == 0
    [outcome] = outcomes({2: losing(range(100, 130)), 3: receiving(range(100))}, 1)
    assert (outcome.recovery_ms, outcome.unrecovered) == (None, ["as3"])


def test_a_relapse_counts_but_gaps_long_before_or_after_do_not():
    reception = losing(range(20, 30), range(100, 130), range(300, 310), range(1500, 1510))
    assert outages(reception, 1) == [Outage(lost=40, recovery_ms=2150)]


def test_a_stray_loss_after_the_stream_is_back_adds_one_packet_to_the_outage():
    [outcome] = outcomes({2: losing(range(100, 390), [485]), 3: losing(range(100, 380))}, 1)
    assert (outcome.recovery_ms, outcome.outage_ms) == (3910, 2910)
    assert outcomes({2: losing()}, 1)[0].outage_ms == 0
    assert outcomes({2: receiving(range(100))}, 1)[0].outage_ms is None


@pytest.mark.parametrize("first_lost", [300, 296], ids=["cut at the source", "at the receiver"])
def test_a_failure_is_not_blamed_for_the_next_one_s_gap(first_lost):
    reception = losing(range(100, 130), range(first_lost, 320))
    assert outages(reception, 1, 3) == [Outage(30, 350), Outage(320 - first_lost, 250)]


def test_a_harmless_failure_stays_harmless_when_another_follows():
    assert outages(losing(range(300, 320)), 1, 3) == [None, Outage(20, 250)]


def test_failures_within_one_packet_s_flight_share_the_gap():
    reception = losing(range(100, 130), latency_s=0.2)
    assert outages(reception, 1, 1.01) == [Outage(30, 500), Outage(30, 490)]


def test_an_outage_that_outlasts_the_next_incident_stays_the_first_one_s():
    assert outages(losing(range(100, 1000)), 1, 9) == [Outage(900, 9050), None]


def test_random_loss_is_no_outage():
    assert outages(losing(range(100, 103)), 1, shortest=8) == [None]


def test_random_loss_just_before_a_failure_does_not_hide_it():
    reception = losing(range(94, 200), latency_s=0)
    assert outages(reception, 1, shortest=8) == [Outage(106, 1000)]


def test_a_link_s_drops_before_a_failure_do_not_hide_it_and_those_after_do_not_prolong_it():
    reception = losing(range(80, 130), range(300, 320), latency_s=0)
    dropped = *range(80, 100), *range(300, 320)
    reception.link_drops.causes.update(dict.fromkeys(dropped, Cause.RANDOM_LOSS))
    assert outages(reception, 1) == [Outage(50, 300)]


@pytest.mark.parametrize(("left_s", "recovery_ms"), [(1.2, 350), (1.4, None)])
def test_a_leave_voids_the_recovery_only_if_it_came_after_the_others_had_recovered(
    left_s, recovery_ms
):
    leaver = receiving(range(100))
    leaver.leave(left_s)
    [outcome] = outcomes({2: losing(range(100, 130)), 3: leaver}, 1)
    assert (outcome.affected, outcome.recovery_ms) == (["as2", "as3"], recovery_ms)
    assert outcome.unrecovered == ([] if recovery_ms else ["as3"])


def test_random_loss_among_reordered_packets_is_no_outage():
    reception = feed(losing(range(100, 110)), range(101, 110), latency_s=0.2)
    assert outages(reception, 1, shortest=8) == [None]


def test_a_receiver_that_left_while_out_adds_nothing_after_it_rejoins():
    reception = receiving(range(100))
    reception.leave(2.045)
    reception.join(15)
    feed(reception, [*range(1500, 1600), *range(1650, 2000)])
    assert outages(reception, 1) == [Outage(100, None)]


def test_an_as_on_two_channels_recovers_with_the_slower():
    streams = [stream_to({2: losing(range(100, end))}) for end in (130, 110)]
    outcome = assess([Incident("node as3 down", 1, False)], 0, streams, 20, 1)
    assert outcome.recovery_ms == approx(350)


@pytest.mark.parametrize(("loss", "packets"), [(0, 1), (0.01, 4), (0.5, 49), (1, 132)])
def test_the_shortest_outage_is_a_one_in_a_million_run_of_random_losses(loss, packets):
    assert shortest_outage(network((1, 2), (2, 3), loss=loss)) == packets
