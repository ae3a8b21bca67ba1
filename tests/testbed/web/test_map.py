"""The live page's map in a real browser: what it draws, and what a click on it selects."""

import math
import re
from itertools import combinations

import pytest
from matplotlib.image import imread

from tests.testbed.web.drawing import (
    along,
    click,
    find,
    marked,
    places,
    points,
    segments,
    until,
    wait_for_polls,
)

pytestmark = pytest.mark.slow

CITIES = "topohub:sndlib/germany50"
_BOXES = "all => all.map((each) => each.getBoundingClientRect().toJSON())"


def _distance(point, a, b):
    along_it = sum((p - i) * (j - i) for p, i, j in zip(point, a, b, strict=True))
    return math.dist(point, along(a, b, min(1, max(0, along_it / math.dist(a, b) ** 2))))


def _selected(tab):
    return set(re.findall(r"as\d+", tab.inner_text("#panel h2")))


def _moves(tab):
    """Say whether the map's pixels change over a few of the page's polls."""
    until(tab, lambda: not tab.query_selector("#alerts i"))
    wait_for_polls(tab)
    pictures = set()
    for _ in range(4):
        pictures.add(tab.locator("#map").screenshot())
        wait_for_polls(tab, 1)
    return len(pictures) > 1


@pytest.mark.parametrize("protocol", ["gcmr", "lcast"])
def test_every_link_of_topo207s_tree_takes_a_click_all_along(watch, tab, protocol):
    t = watch("topo207", protocol=protocol)
    links, at = {tuple(sorted(link)) for link in t.tree().links}, places(tab)
    on_tree = {end for link in links for end in link}
    assert len(links) >= 20
    for link in links:

        def is_clear(point, link=link):
            is_on_a_mark = any(math.dist(point, at[node]) < 9 for node in on_tree)
            is_shared = any(_distance(point, at[a], at[b]) < 1 for a, b in links - {link})
            return not (is_on_a_mark or is_shared)

        spread = [along(*map(at.get, link), share) for share in (0.15, 0.3, 0.5, 0.7, 0.85)]
        for point in list(filter(is_clear, spread)) or [spread[2]]:
            tab.mouse.click(*at[f"as{t.experiment.source}"])
            tab.mouse.click(*point)
            assert _selected(tab) == set(link)
            assert set(points(tab, "selected")) == set(map(at.get, link))
    for node in on_tree:
        tab.mouse.click(*at[node])
        assert _selected(tab) == {node}


def test_a_link_off_the_tree_takes_a_click_and_a_drag_selects_nothing(watch, tab):
    t = watch(source="as2", receivers=["as3"])
    assert ("as4", "as5") not in t.tree().links
    before = places(tab)
    x, y = along(before["as4"], before["as5"], 0.25)
    tab.mouse.move(x, y)
    tab.mouse.down()
    tab.mouse.move(x + 30, y + 20, steps=3)
    tab.mouse.up()
    assert places(tab)["as4"] == pytest.approx((before["as4"][0] + 30, before["as4"][1] + 20))
    assert not points(tab, "selected")
    tab.mouse.click(x + 32, y + 22)
    assert _selected(tab) == {"as4", "as5"}


def test_scrolling_zooms_around_the_pointer(watch, tab):
    watch()
    before = places(tab)
    tab.mouse.move(*before["as4"])
    tab.mouse.wheel(0, -300)
    until(tab, lambda: places(tab) != before)
    after = places(tab)
    assert after["as4"] == pytest.approx(before["as4"], abs=2)
    assert math.dist(after["as4"], after["as5"]) > 1.5 * math.dist(before["as4"], before["as5"])
    tab.click("#fit")
    assert places(tab) == before


def test_finding_centres_a_node_and_a_bad_name_gets_a_plain_answer(watch, tab):
    watch("topo207")
    box = tab.locator("#map").bounding_box()
    find(tab, "as118")
    tab.wait_for_selector("#panel h2:text('as118')")
    middle = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    assert places(tab)["as118"] == points(tab, "selected")[0] == pytest.approx(middle, abs=1)
    for empty in "", "  ":
        find(tab, empty)
        wait_for_polls(tab, 1)
        assert _selected(tab) == {"as118"} and not tab.inner_text("#remark")
    for name in "..", "a/b", "as999", "?#%":
        find(tab, name)
        assert "no " in tab.wait_for_selector(f"#remark:has-text('{name}')").inner_text()


def test_each_condition_has_its_own_mark_and_a_place_in_the_legend(watch, tab):
    t = watch("topo207", protocol="pim")
    stubs = [f"as{n}" for n in t.topology.nodes if t.topology.degree(n) == 1]
    taken = {end for link in t.tree().links for end in link}
    left, crashed, cut, waiting, bystander = [name for name in stubs if name not in taken][:5]
    with t.lock:
        for name in left, crashed, cut:
            t.join(name)
        t.leave(left)
        t.node(crashed, "down")
        t.node(bystander, "down")
        for name in cut, waiting:
            t.link(name, *t.topology.neighbours(t.find(name)), "down")
        t.join(waiting)
    expected = {"left": left, "crashed receiver": crashed, "lost the stream": cut}
    expected |= {"no packet yet": waiting, "crashed": bystander}
    until(tab, lambda: all(marked(tab, kind) == {name} for kind, name in expected.items()))
    assert tab.inner_text("#served") == "10 of 13 receivers served"
    assert len(marked(tab, "served")) == 10
    with t.lock:
        t.node(t.experiment.source, "down")
    until(tab, lambda: marked(tab, "crashed source") == {f"as{t.experiment.source}"})
    samples = {
        item.inner_text(): item.query_selector("svg > *:last-child").inner_html()
        for item in tab.query_selector_all("#legend li")
    }
    kinds = "left", "crashed receiver", "crashed AS", "no packet yet", "crashed source"
    assert len({samples[kind] for kind in (*kinds, "lost the stream")}) == 6
    assert "source" not in samples


def test_an_overlays_tunnels_and_a_protected_streams_second_copies_are_drawn(watch, tab):
    t = watch(protocol="lcast")
    assert len(points(tab, "tunnel")) == len(t.tree().parent) > 0
    assert "tunnel" in tab.inner_text("#legend")
    watch.end()
    t = watch(protocol="mrt", out=t.folder / "second")
    assert len(segments(tab, "second copy")) == len(t.tree().protection["second_copies"]) > 0
    assert "second copy" in tab.inner_text("#legend")


@pytest.mark.parametrize("width", [1400, 390])
def test_cities_are_named_and_no_name_covers_another(watch, tab, width):
    tab.set_viewport_size({"width": width, "height": 850})
    t = watch(CITIES)
    written = tab.locator("#marks text").all_text_contents()
    assert t.topology.nodes[t.experiment.source].label in written
    assert set(written) <= {node.label for node in t.topology.nodes.values()}
    assert len(written) >= (35 if width > 390 else 12)
    for a, b in combinations(tab.eval_on_selector_all("#marks text", _BOXES), 2):
        across = min(a["right"], b["right"]) - max(a["left"], b["left"])
        down = min(a["bottom"], b["bottom"]) - max(a["top"], b["top"])
        assert min(across, down) <= 1
    source = t.topology.names.shown(t.experiment.source)
    find(tab, t.topology.nodes[t.experiment.receivers[0]].label)
    tab.wait_for_selector(f"#panel li:text('to {source} by')")


def test_the_stream_moves_from_the_source_and_only_while_it_flows(watch, tab):
    time_passes = [True]
    t = watch(source="as2", receivers=["as7"], is_idle=lambda: time_passes[0])
    at = places(tab)
    assert set(segments(tab, "stream")) == {(at[a], at[b]) for a, b in t.tree().links}
    assert _moves(tab)
    tab.emulate_media(reduced_motion="reduce")
    assert not _moves(tab)
    tab.emulate_media(reduced_motion="no-preference")
    time_passes[0] = False
    assert not _moves(tab)
    time_passes[0] = True
    with t.lock:
        t.node("as2", "down")
    tab.wait_for_selector("#served:text('0 of 1')")
    assert not segments(tab, "stream") and not _moves(tab)


@pytest.mark.parametrize("motion", ["no-preference", "reduce"])
def test_a_failure_is_shown_where_and_when_it_happens(watch, tab, motion):
    tab.emulate_media(reduced_motion=motion)
    t = watch(source="as2", receivers=["as7"])
    tab.wait_for_selector("#charts .js-line", state="attached")
    at = places(tab)
    with t.lock:  # Between two polls, so that only the events tell of it.
        t.link("as1", "as6", "down")
        t.link("as1", "as6", "up")
    ring = """() => {
        const ring = document.querySelector("#alerts i"), box = ring?.getBoundingClientRect();
        const moves = ring?.getAnimations().length > 0;
        return ring && [box.x + box.width / 2, box.y + box.height / 2, moves];
    }"""
    *centre, moves = until(tab, lambda: tab.evaluate(ring))
    assert tuple(centre) == pytest.approx(along(at["as1"], at["as6"]), abs=1)
    assert moves == (motion != "reduce")
    instants = "chart => chart.layout.shapes.map((shape) => shape.x0)"
    until(tab, lambda: tab.eval_on_selector("#charts figure > div", instants))
    with t.lock:
        at_s = t.failures()[0].at_s
    assert tab.eval_on_selector("#charts figure > div", instants) == [pytest.approx(at_s)]
    tab.reload()
    tab.wait_for_selector("#news .failure")
    assert not tab.query_selector("#alerts i")


def test_the_page_fits_a_phone_and_a_finger_selects_a_link(watch, tab):
    tab.set_viewport_size({"width": 390, "height": 800})
    t = watch(source="as2", receivers=["as7"])
    at = places(tab)
    x, y = along(at["as1"], at["as6"])
    tab.touchscreen.tap(x + 8, y + 8)
    tab.tap("text=Drop silently")
    tab.wait_for_selector("#news li:has-text('recovery')")
    assert t.faults()[0] == {("as1", "as6"): "drop"}
    assert tab.evaluate("document.documentElement.scrollWidth") == 390
    for box in tab.eval_on_selector_all("#map, #panel, #events, figure", _BOXES):
        assert box["left"] >= 0 and 350 < box["right"] <= 390 and box["width"] > 350
    tab.add_style_tag(content="#news { width: 8rem }")
    lines = "all => all.map((each) => each.getClientRects().length)"
    assert set(tab.eval_on_selector_all("#news span .number", lines)) == {1}


def test_two_fingers_zoom_and_select_nothing(watch, tab):
    watch()
    before, session = places(tab), tab.context.new_cdp_session(tab)
    x, y = before["as1"]
    for kind, apart in ("touchStart", 40), ("touchMove", 80), ("touchEnd", None):
        fingers = [{"x": x, "y": y}, {"x": x + apart, "y": y}] if apart else []
        session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})
    until(tab, lambda: places(tab) != before)
    lengths = [math.dist(at["as1"], at["as6"]) for at in (before, places(tab))]
    assert lengths[1] == pytest.approx(2 * lengths[0], rel=0.01) and not points(tab, "selected")


def test_the_map_is_saved_as_a_picture_and_nothing_offers_a_cloud(watch, tab):
    watch()
    click(tab, "as1")
    tab.hover("#charts figure > div")
    assert not tab.query_selector(".modebar-btn")
    with tab.expect_download() as saved:
        tab.click("#save")
    with saved.value.path().open("rb") as file:
        pixels = (255 * imread(file)[..., :3]).round()
    assert (pixels == (0x00, 0x72, 0xB2)).all(axis=2).sum() > 2000  # The tree's blue.
