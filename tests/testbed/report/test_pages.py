"""The report and the comparison, in a real browser."""

import os
import re
import shutil
import signal
from itertools import combinations

import pytest

from testbed import Testbed
from testbed.cli.report import main as report
from tests.support.runs import CHECKOUT, pid_of, results_in
from tests.testbed.report.conftest import simulation
from tests.testbed.results.test_video import make_clip, recorded
from traffic import ffmpeg

pytestmark = pytest.mark.slow
WIDTHS = 1280, 700, 390


def visit(tab, folder):
    tab.goto((folder / "report.html").as_uri())


def compare(tab, out, *folders):
    assert report([*map(str, folders), "--out", str(out)]) == 0
    tab.goto((out / "comparison.html").as_uri())


def marks(within):
    """Return the shape that each node is drawn with, unless it is plain."""
    read = "all => all.map((mark) => [mark.dataset.as, mark.getAttribute('href').slice(1)])"
    return {n: s for n, s in within.locator(".map use").evaluate_all(read) if s != "plain"}


def rows(tab, table):
    read = "all => all.map((row) => [...row.cells].map((cell) => cell.innerText.trim()))"
    return {first: rest for first, *rest in tab.locator(f"{table} tr").evaluate_all(read)}


def assert_readable(tab):
    """At each width, nothing overflows, no text is tiny, and no number is broken over lines."""
    flaws = """() => {
        const found = [];
        const walker = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
        for (let node; (node = walker.nextNode()); ) {
            const parent = node.parentElement;
            if (!node.data.trim() || !parent.getBoundingClientRect().width) continue;
            const size = parseFloat(getComputedStyle(parent).fontSize);
            if (size * (parent.getScreenCTM?.().a ?? 1) < 9.5) found.push(`tiny: ${node.data}`);
            for (const match of node.data.matchAll(/(?<=^|\\s)[0-9][0-9.,]*(?=\\s|$)/g)) {
                const range = new Range();
                range.setStart(node, match.index);
                range.setEnd(node, match.index + match[0].length);
                if (range.getClientRects().length > 1) found.push(`broken: ${match[0]}`);
            }
        }
        if (document.documentElement.scrollWidth > innerWidth) found.push("too wide");
        return found;
    }"""
    tab.evaluate("document.querySelectorAll('details').forEach((each) => (each.open = true))")
    for width in WIDTHS:
        tab.set_viewport_size({"width": width, "height": 850})
        assert tab.evaluate(flaws) == [], width
    headings = tab.locator("th, td:first-child").all_inner_texts()
    assert [text for text in headings if re.search(r"\w_\w|[a-z]\.[a-z]", text)] == []


MISHAPS = {
    "as2": "source",
    "as3": "left",
    "as4": "served",
    "as5": "dead-receiver",
    "as7": "waiting",
}
DEAD_SOURCE = {"as2": "dead-source", "as3": "out", "as7": "out"}


def test_only_a_served_receiver_is_drawn_as_served(tab, mishaps, dead_source):
    visit(tab, mishaps)
    assert marks(tab) == MISHAPS
    assert rows(tab, "#receivers")["as7"][0] == "no packet"
    while tab.is_enabled("#previous"):
        tab.click("#previous")
        assert marks(tab).get("as7") != "served"
    assert_readable(tab)
    visit(tab, dead_source)
    assert (marks(tab), tab.get_attribute(".map .tree", "d")) == (DEAD_SOURCE, "")
    assert "crashed source" in tab.inner_text(".legend")


def test_the_comparisons_maps_have_states_tunnels_and_legends(tab, tmp_path, mishaps, dead_source):
    compare(tab, tmp_path, mishaps, dead_source)
    first, second = tab.locator("section:has(.map)").all()
    assert (marks(first), marks(second)) == (MISHAPS, DEAD_SOURCE)
    assert first.locator(".map .tunnels").evaluate("path => path.getTotalLength()") > 0
    legend = first.locator(".legend").first.locator("li").all_inner_texts()
    assert {"tunnel", "left", "crashed receiver", "failed link"} <= set(legend)
    assert "crashed source" not in legend
    assert_readable(tab)


def test_a_comparison_lists_failures_and_settings_and_compares_rates(tab, tmp_path):
    for protocol, state, seconds in ("gcmr", "drop", 2), ("pim", "down", 200):
        with simulation(tmp_path / protocol, protocol=protocol, source=2, receivers=[7]) as t:
            t.link(1, 6, state)
            t.wait(seconds)
    folders = tmp_path / "gcmr", tmp_path / "pim"
    compare(tab, tmp_path, *folders)
    assert "single runs" in tab.inner_text(".finding")
    assert "different failures" in tab.inner_text(".warning")
    first, second = tab.locator(".actions").all_inner_texts()
    assert ("link as1 as6 drop" in first, "link as1 as6 down" in second) == (True, True)
    gcmr, pim = (results_in(folder)["control"] for folder in folders)
    assert gcmr["messages"] < pim["messages"] and gcmr["messages_per_s"] > pim["messages_per_s"]
    control = rows(tab, "#control")
    rates = [f"{each['messages_per_s']:.4g}" for each in (gcmr, pim)]
    assert control["A second, after the set-up"] == rates
    assert control["In the set-up"] == [str(each["setup_messages"]) for each in (gcmr, pim)]
    assert f"{pim['messages']:,}" not in tab.inner_text("body")
    assert_readable(tab)
    assert rows(tab, "#settings")["Detection (ms): protocol"] == ["450", "4000"]
    assert rows(tab, "#parameters")["Parameter: status interval (s)"] == ["0.1", "-"]


def test_a_released_run_has_its_report_and_an_unknown_setup(tab, tmp_path, cities, mishaps):
    old = shutil.copytree(CHECKOUT / "tests/released/111928d/run", tmp_path / "old")
    compare(tab, tmp_path, old, cities, mishaps)
    control = rows(tab, "#control")
    assert control["In the set-up"][0] == control["A second, after the set-up"][0] == "unknown"
    assert "old did not record its set-up" in tab.inner_text("body")
    assert_readable(tab)
    assert tab.eval_on_selector("#figures", "table => table.offsetWidth") < WIDTHS[-1]
    visit(tab, old)
    assert marks(tab) == {"as2": "source", "as3": "served", "as7": "served"}
    assert_readable(tab)


def test_a_repair_that_cost_the_stream_is_listed(tab, cities):
    visit(tab, cities)
    (repair,) = results_in(cities)["repairs"]
    (row,) = (cells for event, cells in rows(tab, "#failures").items() if event.endswith(" up"))
    assert row[2] == f"{repair['outage_ms']:.4g}"
    tab.click("#failures tr:last-child button")
    assert tab.inner_text("#moment").startswith(f"{repair['at_s']:.3f} s: link")


def test_a_real_map_names_its_cities_and_no_name_covers_another(tab, cities):
    visit(tab, cities)
    for width in WIDTHS:
        tab.set_viewport_size({"width": width, "height": 850})
        names = tab.locator(".map text:visible")
        assert {"New York", "Seattle", "Los Angeles", "Houston"} <= set(names.all_text_contents())
        for a, b in combinations([name.bounding_box() for name in names.all()], 2):
            sides = ("x", "width"), ("y", "height")
            assert any(a[k] + a[size] <= b[k] or b[k] + b[size] <= a[k] for k, size in sides)
    assert_readable(tab)


def test_the_slider_never_skips_a_short_outage(tab, cities):
    results = results_in(cities)
    (failure,), end_s = results["failures"], results["duration_s"]
    assert 0 < failure["outage_ms"] < end_s  # Under a thousandth of the run, and so of the slider.
    gaps = {(name, g["to_s"]) for name, r in results["receivers"].items() for g in r["gaps"]}
    watch = """() => {
        window.outages = 0;
        new MutationObserver((all) => {
            outages += all.filter(({ target }) => target.getAttribute("class") === "out").length;
        }).observe(document.querySelector(".map"), { subtree: true, attributeFilter: ["class"] });
    }"""
    tab.clock.install()
    visit(tab, cities)
    tab.evaluate(watch)
    while tab.is_enabled("#previous"):
        tab.click("#previous")
    assert tab.evaluate("outages") == len(gaps)
    while tab.is_enabled("#next"):
        tab.press("#time", "ArrowRight")
    assert tab.evaluate("outages") == 2 * len(gaps)
    tab.click("#play")
    while tab.inner_text("#play") == "Pause":
        tab.clock.run_for(1000)
    assert tab.evaluate("outages") == 3 * len(gaps)

    tab.locator("#time").scroll_into_view_if_needed()
    box = tab.locator("#time").bounding_box()
    x = box["x"] + 8 + (box["width"] - 16) * failure["at_s"] / end_s
    tab.mouse.click(x + 2, box["y"] + box["height"] / 2)
    assert "out" in marks(tab).values()


def test_playing_can_be_paused_and_goes_on_from_there(tab, cities):
    tab.clock.install()
    visit(tab, cities)
    tab.clock.pause_at(tab.evaluate("Date.now() / 1000 + 1000"))
    tab.click("#play")
    tab.clock.run_for(2000)
    tab.click("button:text('Pause')")
    paused_s = float(tab.input_value("#time"))
    tab.clock.run_for(2000)
    assert 0 < float(tab.input_value("#time")) == paused_s < 100
    tab.click("button:text('Play')")
    assert float(tab.input_value("#time")) > paused_s


def test_a_whole_as_crashes_and_returns_in_the_replay(tab, tmp_path):
    with simulation(tmp_path, "transit-stub:2x3,4x3", domains="domain", protocol="pim") as t:
        own = t.topology.asn(t.experiment.source)
        asn = next(a for a in map(t.topology.asn, t.experiment.receivers) if a != own)
        for state in "down", "up":
            t.node(f"domain:{asn}", state)
            t.wait_recovered()
    visit(tab, tmp_path)
    assert f"the crash of AS {asn}" in tab.inner_text(".finding")
    whole = tab.get_attribute(".map .tree", "d")
    assert set(marks(tab).values()) == {"source", "served"}
    tab.click("#failures button")
    dead = {name for name, state in marks(tab).items() if state.startswith("dead")}
    assert dead == {f"as{router}" for router in t.topology.ases[asn]}
    assert len(tab.get_attribute(".map .tree", "d")) < len(whole)
    assert tab.inner_text("#moment").count(f"node domain:{asn} down") == 1
    assert_readable(tab)


@pytest.mark.skipif(not ffmpeg.is_installed(), reason="ffmpeg is not installed")
def test_a_report_with_video_shows_its_plots_and_its_frames(tab, tmp_path):
    clip = make_clip(tmp_path, "-g 1 -crf 35")
    folder = recorded(tmp_path / "run", clip, lambda n: None if 170 < n < 210 else 0.01)
    assert report([str(folder)]) == 0
    visit(tab, folder)
    assert tab.locator(".stills img").evaluate_all("all => all.map(i => i.naturalWidth > 0)") == [
        *[True] * 3
    ]
    assert_readable(tab)
    for plot in tab.locator(".plot").all():
        box, line = plot.bounding_box(), plot.locator(".score").bounding_box()
        assert box["width"] / 2 < line["width"] < box["width"]


@pytest.mark.root
def test_an_emulated_run_that_the_machine_spoilt_says_so_first(tab, tmp_path):
    options = {"source": "as2", "receivers": ["as7"], "rate": "20M", "links": "delay-line"}
    with Testbed("tiny", protocol="pim", out=tmp_path, **options) as t:
        os.kill(line := pid_of(t, "delay-line"), signal.SIGSTOP)
        try:
            assert t.wait_until(t.engine.core.drops)
        finally:
            os.kill(line, signal.SIGCONT)
        t.wait(1)
    visit(tab, tmp_path)
    sentence = tab.inner_text(".finding")
    assert sentence.startswith("In this emulated run") and "a fidelity warning" in sentence
    assert "the links fell behind" in " ".join(tab.locator(".warning").all_inner_texts())
    assert t.results()["control"]["setup_messages"] > 0
    assert float(rows(tab, "#control")["A second, after the set-up"][0]) > 0
    assert_readable(tab)
