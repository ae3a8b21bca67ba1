"""What `results.json` records of the set-up, and of each receiver's stays."""

from pytest import approx


def test_the_rate_of_control_messages_leaves_out_the_setup_and_the_runs_length(simulated):
    controls = []
    for seconds in 20, 60:
        with simulated(protocol="gcmr") as t:
            at_the_prompt = sum(t.messages().values())
            t.wait(seconds)
        controls.append(control := t.results()["control"])
        assert control["setup_messages"] == at_the_prompt > 0
        later = control["messages"] - at_the_prompt
        assert control["messages_per_s"] == approx(later / seconds, rel=0.01)
    short, long = controls
    assert long["messages"] > 2 * short["messages"]
    assert long["messages_per_s"] == approx(short["messages_per_s"], rel=0.05)


def test_a_run_that_ends_at_once_has_no_rate(simulated):
    with simulated(protocol="gcmr") as t:
        pass
    assert t.results()["control"]["messages_per_s"] is None


def test_each_stay_is_recorded_with_its_first_packet(simulated):
    with simulated(protocol="pim", source=2, receivers=[7]) as t:
        t.wait(1)
        t.leave(7)
        t.link(6, 7, "down")
        t.wait(1)
        t.join(7)
        t.wait(1)
    served, cut_off = t.results()["stays"]["as7"]
    assert served["joined_s"] < served["first_s"] < served["left_s"] < cut_off["joined_s"]
    assert (cut_off["first_s"], cut_off["left_s"]) == (None, None)
