"""A slowed run gives and takes the network's time everywhere."""

import time
from itertools import pairwise
from statistics import median

import pytest
from pytest import approx

from testbed import Testbed
from testbed.config import load
from testbed.emulator.observe.fidelity import Overload, judge
from testbed.errors import BadInput
from testbed.report.record import Record
from testbed.results.warnings import of_backlog
from tests.support.runs import delay_ms, flow, tshark
from traffic.clock import Clock

SLOW = 3


@pytest.fixture
def two_cores(monkeypatch):
    monkeypatch.setattr("testbed.config.machine.cores", lambda: 2)


def test_a_clock_converts_stamps_and_spans_and_can_be_inherited(monkeypatch):
    clock = Clock(origin_ns=10**18, slow=4)
    assert clock.seconds(10**18 + 2 * 10**9) == 0.5
    assert clock.dated(10**18 + 2 * 10**9) == 10**18 + 10**9 // 2
    assert (clock.wall(1), clock.network(1)) == (4, 0.25)
    assert Clock.inherited().slow == 1
    monkeypatch.setenv(*clock.environment().popitem())
    assert Clock.inherited() == clock


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(({"slow": bad}, "--slow must be auto, or a whole") for bad in (0, 101, 1.5, "x", True)),
        ({"slow": 2, "links": "netem"}, "--slow needs --links delay-line"),
        ({"slow": 21, "bgp": "frr", "timers": "paper"}, "FRR's advertisement interval"),
        ({"slow": 100, "bgp_hold": 900}, "BGP's hold time"),
    ],
)
def test_a_factor_that_cannot_be_kept_is_refused(options, message):
    with pytest.raises(BadInput, match=message):
        Testbed("tiny", **options)


@pytest.mark.usefixtures("two_cores")
def test_auto_takes_the_least_factor_that_fits_and_keeps_the_rate():
    t = Testbed("topo207", receivers=206, slow="auto")
    factor, estimate = t.experiment.settings.slow, load.estimate(t.experiment, 2)
    assert f"--slow auto takes a factor of {factor}," in t.notes[0]
    assert t.experiment.rate_bps == 2e6
    assert estimate.share(2e6) <= load.SLOWED_SHARE
    assert estimate.least_slow(2e6) == factor > 1
    assert Testbed("tiny", slow="auto").experiment.settings.slow == 1


@pytest.mark.usefixtures("two_cores")
def test_warnings_of_overload_name_a_factor():
    crowded = {"receivers": 206, "rate": "8M"}
    factor = Testbed("topo207", slow="auto", **crowded).experiment.settings.slow
    assert Testbed("topo207", **crowded).notes[-1].endswith(f"--slow {factor}")
    assert "use --slow 8," in judge(Overload(link_drops=1), None, 8)["warnings"][0]


@pytest.mark.parametrize(
    ("waited_ms", "recovery_ms", "is_warned"),
    [(200, 290, True), (200, 900, False), (13, 40, False)],
)
def test_a_wait_for_an_agent_is_warned_of_if_it_is_much_of_a_recovery(
    waited_ms, recovery_ms, is_warned
):
    warnings = of_backlog({"longest_agent_backlog_ms": waited_ms}, [{"recovery_ms": recovery_ms}])
    assert any(warnings) == is_warned


def test_timers_grow_with_a_map_only_if_it_is_too_large_for_the_factor():
    def hold_s(slow):
        return Testbed("internet:1000", slow=slow, receivers=1).experiment.bgp_timers.hold_s

    assert hold_s(1) > hold_s(20) == 3


@pytest.mark.root
@pytest.mark.parametrize(("protocol", "bgp"), [("lcast", "bird"), ("pim", "model")])
def test_every_time_is_the_network_s(tmp_path, protocol, bgp):
    options = {"source": "as2", "receivers": "as7", "detect_ms": 300, "out": tmp_path}
    with Testbed("tiny", protocol=protocol, bgp=bgp, slow=SLOW, **options) as t:
        capture, interval_s = t.capture("as7"), t.experiment.interval_s
        began_s, wall_s = t.engine.now(), time.monotonic()
        t.wait(0.5)
        assert time.monotonic() - wall_s >= SLOW * 0.5 <= SLOW * (t.engine.now() - began_s)
        flow(t)
        path_ms = delay_ms(t.topology, t.engine.unicast_path(2, 7))
        assert path_ms <= t.status()["as7"]["latency_ms"] < (SLOW - 1) * path_ms
        t.link("as1", "as6", "drop")
        outage = t.wait_recovered().outages["as7"]
        if bgp == "bird":
            began_s = t.engine.now()
            t.net["h7"].cmd("slowed sleep 0.3")
            assert t.engine.now() - began_s >= 0.3
    assert outage.recovery_ms > 150  # Timers that kept the wall clock would notice within 100 ms.
    assert outage.outage_ms == approx(1000 * interval_s * outage.lost, rel=0.2)
    stamps = sorted(
        {*map(float, tshark(capture, "udp.dstport==5004 && !lisp-data", "frame.time_epoch"))}
    )
    assert median(b - a for a, b in pairwise(stamps)) < 1.5 * interval_s
    record = Record.read(tmp_path)
    assert record.results["settings"]["slow"] == record.summary()["slowed by"] == SLOW
    assert f"slowed {SLOW} times" in record.title


@pytest.mark.parametrize(
    ("busy", "waited_s", "is_doubted"), [(1.0, 1.2, True), (0.75, 1.2, False), (1.0, 0.1, False)]
)
def test_a_recovery_is_doubted_if_a_daemon_waited_on_a_full_machine(busy, waited_s, is_doubted):
    measured = {"cpu_busy_share": busy, "longest_cpu_wait_s": waited_s, "longest_waiter": "bird"}
    warnings = list(of_backlog(measured, [{"recovery_ms": 900}]))
    assert ["bird waited 1200 ms" in warning for warning in warnings] == [True] * is_doubted
