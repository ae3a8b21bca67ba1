"""Which of the links' drops explain a receiver's gap."""

from itertools import pairwise
from types import SimpleNamespace

import pytest
from pytest import approx

from testbed import Testbed
from testbed.emulator.links.delay_line import LogEntry
from testbed.emulator.observe.link_drops import DropLog, LoggedDrops
from testbed.emulator.sites.hosts import Traffic, ssrc_of
from tests.support.fakes import receiving, stream_to
from tests.support.runs import flow, tshark
from traffic.gaps import Cause

TO_AS3, TO_AS4 = 0x0A000302, 0x0A000402


def cause(entries, lost=range(100, 101), logs_every_link=True):
    """Of as3's only gap. An entry is a kind, a sender, a receiver, a tunnel and a number."""
    reception = receiving(range(lost.start), range(lost.stop, 200))
    stream = stream_to({3: reception})
    log = [LogEntry(kind, (a, b), ssrc_of(stream), *rest) for kind, a, b, *rest in entries]
    core = SimpleNamespace(take_log=lambda _: log, logs_every_link=logs_every_link)
    drops = DropLog(Testbed("tiny", engine="simulate").experiment, Traffic(), core, lambda: 10)
    drops.begin()
    [gap] = reception.gaps(2.05)
    LoggedDrops(drops, stream, 3).first_unexplained(gap)
    return gap.dropped_by


TREE = [("b", 1, 2, 0, 0), ("b", 2, 3, 0, 0), ("b", 2, 4, 0, 0)]
TUNNELS = [("b", 1, 2, TO_AS3, 0), ("b", 2, 3, TO_AS3, 0), ("b", 1, 2, TO_AS4, 0)]
RELAYED = [("b", 1, 4, TO_AS4, 0), ("b", 4, 2, TO_AS3, 0), ("b", 2, 3, TO_AS3, 0)]


@pytest.mark.parametrize(
    ("entries", "expected"),
    [
        ([*TREE, ("r", 1, 2, 0, 100)], Cause.RANDOM_LOSS),
        ([*TREE, ("q", 2, 3, 0, 100)], Cause.FULL_QUEUE),
        ([*TREE, ("r", 2, 4, 0, 100)], None),
        ([*TREE, ("e", 2, 3, 0, 50), ("b", 5, 3, 0, 51), ("r", 1, 2, 0, 100)], None),
        ([*TUNNELS, ("r", 1, 2, TO_AS3, 100)], Cause.RANDOM_LOSS),
        ([*TUNNELS, ("r", 1, 2, TO_AS4, 100)], None),
        ([*RELAYED, ("r", 1, 4, TO_AS4, 100)], Cause.RANDOM_LOSS),
        ([*TREE, ("b", 3, -3, 0, 0), ("r", 3, -3, 0, 100)], Cause.RANDOM_LOSS),
    ],
    ids=["above", "queue", "beside", "old way", "tunnel", "other tunnel", "parent's", "host's"],
)
def test_only_a_drop_on_the_receiver_s_own_way_explains_its_gap(entries, expected):
    assert cause(entries) is expected


def test_a_gap_is_explained_only_if_all_of_it_was_dropped():
    assert cause([*TREE, ("r", 1, 2, 0, 100), ("r", 1, 2, 0, 102)], range(100, 103)) is None


@pytest.mark.parametrize(
    ("dropped", "expected"), [([100], Cause.RANDOM_LOSS), ([99, 100, 102], None)]
)
def test_where_the_way_is_unknown_a_link_whose_other_drops_arrived_is_not_on_it(dropped, expected):
    entries = [("b", 2, 4, 0, 0), *(("r", 2, 4, 0, number) for number in dropped)]
    assert cause(entries, logs_every_link=False) is expected


@pytest.mark.root
@pytest.mark.parametrize("protocol", ["pim", "lcast", "beam"])
def test_on_lossy_links_the_outage_is_the_one_that_a_capture_shows(tmp_path, protocol):
    options = {"source": "as2", "receivers": "as3,as7", "loss": "1%", "out": tmp_path}
    with Testbed("tiny", protocol=protocol, **options) as t:
        capture = t.capture("as7")
        flow(t, 200)
        t.link("as1", "as6", "down")
        outcome = t.wait_recovered()
    results = t.results()
    outage, figures = outcome.outages["as7"], results["receivers"]["as7"]
    seen = tshark(capture, "udp.dstport==5004 && !(udp.dstport==4341)", "frame.time_epoch")
    silence_ms = 1000 * max(b - a for a, b in pairwise(sorted(map(float, seen))))
    longest = max(figures["gaps"], key=lambda gap: gap["to_s"] - gap["from_s"])
    assert 1000 * (longest["to_s"] - longest["from_s"]) == approx(silence_ms, abs=2)
    assert figures["lost_to"]["failure"] == outage.lost > 0
    assert figures["lost_to"]["random_loss"] > figures["lost_to"]["unexplained"]
    assert "as3" not in outcome.affected or protocol != "pim"
