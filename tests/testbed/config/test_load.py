"""Foreseeing that a run's traffic will not fit."""

import pytest

from testbed import Testbed
from testbed.config import load


@pytest.fixture
def planned(monkeypatch):
    def plan(cores=2, **options):
        monkeypatch.setattr("testbed.config.machine.cores", lambda: cores)
        return Testbed("topo207", **options).experiment

    return plan


def test_the_default_run_fits_without_a_word(planned):
    experiment = planned()
    assert (experiment.rate_bps, experiment.notes) == (2e6, ())


def test_a_default_rate_that_would_collapse_is_lowered_aloud(planned):
    experiment = planned(cores=1, receivers=206)
    assert experiment.rate_bps == 300e3
    note = experiment.notes[-1]
    assert "the default rate of 2M to 206 sites" in note
    assert note.endswith("this one core; using --rate 300k instead (--slow 13 would keep the rate)")


def test_more_cores_keep_the_default(planned):
    experiment = planned(cores=2, receivers=206)
    assert experiment.rate_bps == 2e6
    assert not any("--rate" in note for note in experiment.notes)


def test_many_receivers_lengthen_the_timers_aloud(planned):
    few, many = planned(receivers=50), planned(receivers=206)
    assert (few.bgp_timers.hold_s, few.parameters.probe_interval_s, few.notes) == (3, 0.2, ())
    assert (many.bgp_timers.hold_s, many.parameters.probe_interval_s) == (15, 1)
    assert many.notes == (
        "with 296 links and 206 receivers, moves_per_s is 20; --set gives another",
        "with 296 links and 206 receivers, probe_interval_s is 1; --set gives another",
        "with 296 links and 206 receivers, BGP's hold time is 15 s; --bgp-hold sets another",
    )
    own = planned(receivers=206, bgp_hold=3, parameters={"probe_interval_s": 0.2})
    assert (own.bgp_timers.hold_s, own.parameters.probe_interval_s) == (3, 0.2)


def test_the_users_rate_is_kept_with_a_warning_whose_advice_fits(planned):
    experiment = planned(rate="25M")
    assert experiment.rate_bps == 25e6
    (note,) = experiment.notes
    assert note.endswith(
        "expect late or lost packets, or use --rate 5M or --xtr kernel or --slow 8"
    )
    assert planned(rate="5M").notes == planned(rate="25M", xtr="kernel").notes == ()


def test_no_rate_is_advised_if_none_would_do(planned):
    (note,) = planned(cores=1, receivers=206, detect_ms=700, rate="1M").notes[-1:]
    assert note.endswith(
        "this one core: expect late or lost packets, or use fewer receivers or --slow 13"
    )


def test_a_simulation_has_no_limit(planned):
    experiment = planned(cores=1, receivers=206, engine="simulate")
    assert (experiment.rate_bps, experiment.notes) == (2e6, ())


@pytest.mark.parametrize("protocol", ["pim", "unicast"])
def test_the_copies_on_links_are_those_of_a_run(planned, tmp_path, protocol):
    estimated = load.estimate(planned(protocol=protocol), cores=2).link_copies
    with Testbed("topo207", protocol=protocol, engine="simulate", out=tmp_path) as t:
        assert estimated == pytest.approx(t.tree().cost, rel=0.1)
