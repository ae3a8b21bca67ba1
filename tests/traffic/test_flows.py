"""A flow's accounts, from made-up sendings and arrivals whose fates are known."""

import tracemalloc
from random import Random

import numpy as np
import pytest

from testbed.measure.attribution import Incident, attribute
from traffic.flows.formats import KEY_FRAME
from traffic.flows.reception import FlowReception
from traffic.flows.sendings import HAS_MORE, HAS_UNREAD_TS, IS_LATER, PACKET, Sendings

LATENCY_S, MARKED, READ_S = 0.03, 1 << 24, 0.25


def packets(prints, interval_s=0.001, start_s=1.0):
    rows = np.zeros(len(prints), [*PACKET.descr, ("bytes", "u2")])
    rows["fingerprint"], rows["sent_s"] = prints, start_s + interval_s * np.arange(len(prints))
    return rows


def play(rows, arrivals, joined_s=0.0):
    """Feed sendings, and arrivals as pairs of a row and a latency, in batches as a run does."""
    came_s = np.array([rows["sent_s"][row] + latency_s for row, latency_s in arrivals])
    order = np.argsort(came_s, kind="stable")
    prints, came_s = rows["fingerprint"][[row for row, _ in arrivals]][order], came_s[order]
    reception = FlowReception(Sendings())
    sendings = reception._sendings
    for from_s in np.arange(rows["sent_s"][0], rows["sent_s"][-1] + 1, READ_S):
        span = [from_s, from_s + READ_S]
        if len(sent := rows[slice(*rows["sent_s"].searchsorted(span))]):
            sendings.add(sent, sent["sent_s"])
        if not reception.joined and joined_s < span[1]:
            reception.join(max(joined_s, sendings.first_s))
        part = slice(*came_s.searchsorted(span))
        reception.add_arrivals(prints[part], came_s[part])
        reception.keep_up()
        sendings.read_s = span[1]
    return reception


def arriving(rows, without=()):
    return [(row, LATENCY_S) for row in range(len(rows)) if row not in without]


def fates(reception):
    now = reception._sendings.read_s
    (stay,) = reception.stays(now)
    lost = sum(gap.lost for gap in reception.gaps(now))
    return reception.received, lost, stay.missed, stay.in_flight, reception.duplicates


@pytest.mark.parametrize("seed", range(3))
def test_every_packet_has_one_fate_under_loss_reordering_and_duplication(seed):
    random, rows = Random(seed), packets(range(3000))
    lost = {*random.sample(range(200, 2990), 100), *range(1000, 1700), *range(2990, 3000)}
    came = [row for row, _ in arriving(rows, {*range(50), *lost})]
    late, twice = set(random.sample(came[50:], 40)), random.sample(came, 30)
    arrivals = [(row, LATENCY_S + 0.3 * (row in late)) for row in came]
    reception = play(rows, arrivals + [(row, 0.5) for row in twice], joined_s=1.0195)
    assert fates(reception) == (len(came), len(lost), 30, 0, 30)
    assert reception.mean_latency_s == pytest.approx(LATENCY_S + 0.3 * 40 / len(came))


def test_a_pause_is_no_loss_and_a_slow_flows_gap_belongs_to_the_failure():
    rows = packets(range(10), interval_s=3)
    reception = play(rows, arriving(rows, without={4}))
    failure = Incident("link as1 as2 down", 12.9, False)
    ((gap, _, event),) = attribute(reception, [(failure, np.inf)], 30)
    assert (gap.lost, event, gap.began_s) == (1, failure.event, pytest.approx(13 + LATENCY_S))
    assert reception.is_served(100)


def test_an_outage_longer_than_the_senders_record_keeps_its_start():
    rows = packets(range(4000), interval_s=0.01)
    reception = play(rows, arriving(rows, without=range(100, 3900)))
    (gap,) = reception.gaps(50)
    assert (gap.lost, gap.began_s) == (3800, pytest.approx(2 + LATENCY_S))


@pytest.mark.parametrize("period", [1, 16])
@pytest.mark.parametrize("interval_s", [0.002, 0.05])
def test_equal_packets_are_counted_exactly(period, interval_s):
    rows = packets(np.arange(1500) % period, interval_s)
    lost = {*Random(1).sample(range(1500), 60), *range(700, 900)}
    reception = play(rows, arriving(rows, lost))
    received, gone, missed, in_flight, duplicates = fates(reception)
    assert (received, gone + missed, in_flight, duplicates) == (1500 - len(lost), len(lost), 0, 0)
    assert reception._sendings.is_ambiguous


def test_a_retransmission_is_a_new_packet_and_no_duplicate():
    rows = packets([*range(200), 100, 120, *range(200, 300)])
    reception = play(rows, arriving(rows, without={100}))
    assert fates(reception) == (301, 1, 0, 0, 0)
    assert [gap.numbers for gap in reception.gaps(9)] == [range(100, 101)]
    assert reception.worst_latency_s == pytest.approx(LATENCY_S)


def test_a_datagram_needs_all_its_fragments():
    rows = packets(range(900))
    rows["flags"] = [HAS_MORE, IS_LATER | HAS_MORE, IS_LATER] * 300
    reception = play(rows, [*arriving(rows, without={30, 61, 92, 93, 120}), (120, 0.2), (7, 0.2)])
    assert (reception._sendings.count, fates(reception)) == (300, (296, 4, 0, 0, 0))


def test_a_packet_that_nobody_sent_is_unmatched():
    rows = packets(range(10))
    reception = play(rows, arriving(rows))
    reception.add_arrivals(np.array([99]), np.array([2.0]))
    assert (reception.unmatched, fates(reception)) == (1, (10, 0, 0, 0, 0))


def video(count):
    """Return RTP whose sequence wraps, with a video and a null MPEG-TS packet in each."""
    rows, numbers = packets(range(count)), np.arange(count)
    rtp = rows["rtp"]
    rtp["version"], rtp["type"], rtp["ssrc"] = 0x80, 33, 7
    rtp["sequence"], rtp["ticks"] = (65_000 + numbers) % 2**16, 90 * numbers
    rows["marks"][:, 0] = MARKED | 256 << 8 | 0x10 | numbers % 16 | KEY_FRAME * (numbers % 500 == 0)
    rows["marks"][:, 1] = MARKED | 0x1FFF << 8 | 0x10
    return rows


def test_rtp_and_mpeg_ts_have_their_own_figures():
    rows = video(5000)
    lost = {0, 1, 700, *range(2000, 2005), *range(4000, 4016)}  # A counter cannot show 16.
    arrivals = [(row, LATENCY_S + 0.0004 * (row % 2)) for row, _ in arriving(rows, lost)]
    assert play(rows, arrivals).formats.figures() == {
        "rtp": {"lost": 22, "jitter_ms": 0.4},
        "mpeg_ts": {"continuity_errors": 2, "key_frame_ms": 530},
    }


def test_other_payloads_have_no_such_figures_and_unread_ones_are_withheld():
    rows = packets(range(100))
    assert play(rows, arriving(rows)).formats.figures() == {"rtp": None, "mpeg_ts": None}
    (rows := video(100))["flags"] = HAS_UNREAD_TS
    ts = play(rows, arriving(rows)).formats.figures()["mpeg_ts"]
    assert ts["continuity_errors"] is None and "more than 8" in ts["withheld"]


def test_memory_does_not_grow_with_a_flows_length():
    def held_after(count):
        rows = video(count)
        rows["sent_s"] *= 10
        arrivals = arriving(rows)
        tracemalloc.start()
        reception = play(rows, arrivals)
        held, _ = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        assert reception.received == count
        return held

    assert held_after(20_000) < 2 * held_after(2500)
