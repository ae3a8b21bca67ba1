"""A run that sends no stream, and the access delay of sites."""

import pytest

from testbed import BadInput, Testbed
from testbed.report import display
from topologies import Link, Node, Topology
from traffic.trace import generate

LINE = Topology("line", [Node(n) for n in (1, 2, 3)], [Link(1, 2, 10), Link(2, 3, 20)])


def on_line(out, **options):
    return Testbed(LINE, engine="simulate", source=1, receivers=[2, 3], out=out, **options)


def test_the_tree_is_measured_and_what_needs_packets_is_null(tmp_path):
    with on_line(tmp_path, control_only=True) as t:
        assert t.wait_joined(0) and t.tree().reached == ("as2", "as3")
        assert "joined" in display.status(t.status())
    results = t.results()
    assert results["overlay"]["latency_stretch"] == pytest.approx(1, abs=0.01)
    known = {key for key, value in results["receivers"]["as3"].items() if value is not None}
    assert known == {"joined", "unicast_latency_ms"}
    assert not results["warnings"] and "sends no packet" in results["notes"][0]
    assert "no stream is sent" in display.summary(results)
    assert (tmp_path / "report.html").exists()


def test_a_replay_gives_the_reason_for_its_nulls(tmp_path):
    trace = generate("tai", LINE, 6, source=1, channels=2)
    options = {"trace": trace, "speed": 100, "control_only": True, "out": tmp_path}
    with Testbed(LINE, engine="simulate", source=1, **options) as t:
        t.wait_replayed()
    metrics = t.results()["metrics"]
    assert metrics["latency_stretch"] >= 1
    assert metrics["loss"] is metrics["join_latency_ms"] is metrics.get("zap_ms") is None
    assert metrics["withheld"] in display.summary(t.results())


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"control_only": True}, "needs --engine simulate"),
        ({"control_only": True, "engine": "simulate", "protocol": "pim"}, "needs an overlay"),
        ({"access_ms": -1}, "--access-ms must be a number from 0"),
        ({"access_ms": "2ms"}, "--access-ms must be a number from 0"),
    ],
)
def test_bad_options_are_refused(options, error):
    with pytest.raises(BadInput, match=error):
        Testbed(LINE, **options)


def test_failures_are_refused(tmp_path):
    with on_line(tmp_path, control_only=True).unrecorded() as t:
        for fail in lambda: t.link(1, 2, "down"), lambda: t.node(2, "down"):
            with pytest.raises(BadInput, match="leave out --control-only"):
                fail()


def test_an_access_delay_counts_at_both_ends_of_the_stream_and_of_unicast(tmp_path):
    with on_line(tmp_path, access_ms=4).unrecorded() as t:
        t.wait(1)
        figures = t.status()["as2"]
    assert figures["latency_ms"] == pytest.approx(18, abs=0.1)
    assert figures["unicast_latency_ms"] == pytest.approx(18, abs=0.1)
