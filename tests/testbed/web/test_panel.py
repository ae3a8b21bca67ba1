"""The live page's panel in a real browser: it follows the run, and its buttons act once."""

import os
import signal
import time

import pytest

from tests.support.runs import pid_of
from tests.testbed.web.drawing import along, click, find, marked, places, until, wait_for_polls

pytestmark = pytest.mark.slow

ENGINES = ["simulate", pytest.param("emulate", marks=pytest.mark.root)]


def _commands(tab):
    return tab.locator("#panel [data-line]").all_inner_texts()


def test_a_links_panel_follows_the_prompt_and_keeps_what_is_being_typed(watch, tab):
    t = watch(source="as2", receivers=["as7"])
    click(tab, "as1", "as6")
    assert _commands(tab) == ["Take the carrier away", "Drop silently"]
    tab.type("input[name=loss]", "1")
    t.link("as1", "as6", "drop", delay="77ms")
    tab.wait_for_selector("#panel .badge:text('dropping silently')")
    tab.wait_for_selector("#panel li:text('delay 77ms')")
    assert _commands(tab) == ["Repair"]
    tab.keyboard.type("2%")
    assert tab.input_value("input[name=loss]") == "12%"
    t.link("as1", "as6", "up")
    tab.wait_for_selector("#panel .badge:text-is('up')")
    t.node("as6", "down")
    tab.wait_for_selector("#panel .badge:text('as6 has crashed')")
    click(tab, "as4", "as5")
    assert tab.input_value("input[name=loss]") == ""


def test_a_routers_panel_follows_its_routes_and_its_membership(watch, tab):
    t = watch(source="as2", receivers=["as7"])
    click(tab, "as6")
    tab.wait_for_selector("#panel li:text('to as2 by as1')")
    assert _commands(tab) == ["Join", "Crash"]
    with t.lock:
        t.link("as1", "as6", "down")
        t.join("as6")
    tab.wait_for_selector("#panel li:text('to as2 by as5')")
    tab.wait_for_selector("#panel button:text('as1: failed')")
    assert _commands(tab) == ["Leave", "Crash"]


@pytest.mark.parametrize("is_late", [False, True])
def test_a_double_click_on_join_only_joins(watch, tab, is_late):
    t = watch(source="as2", receivers=["as7"])
    click(tab, "as3")
    sent = []
    tab.on("request", lambda request: request.post_data and sent.append(request.post_data_json))
    tab.hover("button:text-is('Join')")
    for count in 1, 2:
        tab.mouse.down(click_count=count)
        tab.mouse.up(click_count=count)
        if is_late:  # The second click comes when the button has changed.
            tab.wait_for_selector("[aria-busy=false] button:text-is('Leave')")
    tab.wait_for_selector("#served:text('2 of 2')")
    wait_for_polls(tab)
    assert sent == [{"line": "join as3"}] and t.status()["as3"]["joined"]


def test_a_key_sends_no_second_command_while_one_is_under_way(watch, tab):
    t = watch(source="as2", receivers=["as7"])
    click(tab, "as3")
    sent = []
    tab.on("request", lambda request: request.post_data and sent.append(request.post_data_json))
    with t.lock:
        tab.press("button:text-is('Join')", "Enter")
        tab.keyboard.press("Enter")
    tab.wait_for_selector("#remark:has-text('has the stream')")
    assert sent == [{"line": "join as3"}]


def test_nothing_can_be_pressed_once_the_run_has_ended(watch, tab):
    watch()
    click(tab, "as1", "as6")
    at = places(tab)
    watch.end()
    tab.wait_for_selector("#served:text('The run has ended')")
    tab.mouse.click(*at["as1"])
    assert "as6" in tab.inner_text("#panel h2")
    assert tab.locator("aside button:disabled").count() == 3
    assert not tab.query_selector("aside button:enabled, input:enabled")


@pytest.mark.parametrize("engine", ENGINES)
def test_a_whole_as_is_found_crashed_and_restarted(watch, tab, engine):
    t = watch("transit-stub:2x3,4x3", domains="domain", protocol="pim", engine=engine)
    asn = t.topology.asn(7)
    routers = {f"as{router}" for router in t.topology.ases[asn]}
    assert len(routers) == 3 and routers <= t.status().keys()
    find(tab, f"domain:{asn}")
    tab.wait_for_selector(f"#panel h2:text('AS {asn}')")
    at, box = places(tab), tab.locator("#map").bounding_box()
    xs, ys = zip(*map(at.get, routers), strict=True)
    middle = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    assert along((min(xs), min(ys)), (max(xs), max(ys))) == pytest.approx(middle, abs=1)
    tab.click("text=Crash all its routers")
    tab.wait_for_selector("#panel .badge:text('3 of 3 routers crashed')")
    assert set(t.faults()[1]) == marked(tab, "crashed receiver") == routers
    assert _commands(tab) == ["Restart its routers"]
    tab.wait_for_selector("#served:text('7 of 10')")
    tab.click("[aria-busy=false] button:text('Restart its routers')")
    tab.wait_for_selector("#served:text('10 of 10')")
    assert t.faults() == ({}, [])
    t.node(7, "down")
    until(tab, lambda: _commands(tab) == ["Crash all its routers", "Restart its routers"])


def test_a_simulated_runs_fidelity_warning_is_shown(watch, tab):
    t = watch(source="as2", receivers=["as7"])
    assert tab.is_hidden("#warnings") and t.fidelity()["ok"]
    t.link("as1", "as6", bandwidth="1M")
    shown = tab.wait_for_selector("#warnings li").inner_text()
    assert "exceeds the bandwidth" in shown and tab.inner_text("#doubts") == "1 fidelity warning"
    watch.end()
    assert t.fidelity()["warnings"] == t.results()["fidelity"]["warnings"] == [shown]


@pytest.mark.root
def test_an_emulated_run_shows_its_switches_flows_and_a_stall(watch, tab):
    tab.set_viewport_size({"width": 390, "height": 800})
    t = watch(engine="emulate", protocol="lcast", source="as2", receivers=["as3", "as7"])
    find(tab, "as7")
    flow = "#panel .rules li:has-text('nw_dst=232.1.1.1')"
    tab.wait_for_selector(flow)
    assert tab.eval_on_selector("#panel", "panel => panel.scrollWidth <= panel.clientWidth")
    source = pid_of(t, "source-1")
    os.kill(source, signal.SIGSTOP)
    time.sleep(0.5)  # The length of the stall.
    os.kill(source, signal.SIGCONT)
    tab.wait_for_selector("#warnings li:has-text('the machine stalled the traffic')")
    assert "fidelity warning" in tab.inner_text("#doubts")
    tab.click("button:text-is('Leave')")
    tab.wait_for_selector("#panel .badge:text('left')")
