"""The live page and the report, in a real browser, and what the server refuses."""

import csv
import json
import os
import re
import subprocess
import sys
from contextlib import closing
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest

from testbed import Testbed
from testbed.report.__main__ import main as report
from testbed.web.server import Page
from tests.support.runs import CHECKOUT, RUN, results_in
from tests.testbed.web.drawing import click, find, segments, until
from topologies import Link, Node, Relationship, Topology, to_json

NASTY = "=1+1 </script><img src=x onerror=\"document.title='run'\"> $(touch x) `y` $\\bad$"


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["simulate", pytest.param("emulate", marks=pytest.mark.root)])
def test_a_click_fails_as1_as6_and_the_page_shows_the_outage_and_the_recovery(
    tab, tmp_path, engine
):
    options = "tiny", "--web", "--engine", engine, "--source", "as2", "--receivers", "as3,as7"
    ours, terminal = os.openpty()
    command = [*RUN, *options, "--out", tmp_path]
    with subprocess.Popen(command, stdin=terminal, stdout=subprocess.PIPE, cwd=CHECKOUT) as run:
        try:
            line = next(line for line in run.stdout if line.startswith(b"The page"))
            tab.goto(line.split()[-1].decode())
            tab.wait_for_selector("#served:text('2 of 2')")
            click(tab, "as1", "as6")
            tab.click("text=Drop silently")
            tab.wait_for_selector("#served:text('1 of 2')")
            tab.wait_for_selector("#served:text('2 of 2')")
            told = tab.wait_for_selector("#news li:has-text('recovery')").inner_text()
            until(tab, lambda: len(segments(tab, "tree")) == 6)  # The detour has five, and as3 one.
            click(tab, "as7")
            tab.wait_for_selector("#panel li:text('to as2 by as6')")
            assert ("nw_dst=232.1.1.1" in tab.inner_text("#panel")) == (engine == "emulate")
            tab.click("text=Leave")
            tab.wait_for_selector("#served:text('1 of 1')")
        finally:
            os.write(ours, b"exit\n")
            run.communicate()
            os.close(ours)
            os.close(terminal)
    (failure,) = results_in(tmp_path)["failures"]
    assert f"1 lost the stream, recovery {failure['recovery_ms']:.1f} ms" in told

    tab.goto((tmp_path / "report.html").as_uri())
    for offset_s, state in (-0.1, "served"), (1, "out"):
        move = "(slider, time) => { slider.value = time; slider.oninput(); }"
        tab.eval_on_selector("#time", move, failure["at_s"] + offset_s)
        assert tab.get_attribute("[data-as=as7]", "class") == state


@pytest.fixture
def served(tmp_path):
    nodes = [Node(1, NASTY), Node(2, NASTY + "2"), Node(3)]
    graph = Topology(NASTY, nodes, [Link(1, 2, 1), Link(2, 3, 1), Link(1, 3, 1)])
    options = {"engine": "simulate", "source": 1, "out": tmp_path / "run"}
    with Testbed(graph, **options) as t, closing(Page(t)) as page:
        page.start()
        yield t, page


def ask(page, path, line=None, token=True, **headers):
    url = urlsplit(page.url)
    headers = {"Content-Type": "application/json", **headers}
    with closing(HTTPConnection(url.hostname, url.port)) as connection:
        body = None if line is None else json.dumps({"line": line})
        connection.request(
            "POST" if body else "GET", (url.path if token else "/") + path, body, headers
        )
        return connection.getresponse().status


@pytest.mark.parametrize(
    "intruder",
    [
        {"token": False},
        {"Origin": "http://example.com"},
        {"Origin": "null"},
        {"Host": "example.com"},
    ],
)
def test_a_request_without_the_token_or_from_elsewhere_is_refused(served, intruder):
    t, page = served
    assert ask(page, "state") == 200
    assert (
        ask(page, "state", **intruder) == ask(page, "command", "link 1 2 down", **intruder) == 403
    )
    assert t.faults() == ({}, [])


@pytest.mark.parametrize(
    "line", ["py 1", "sh true", "as1 true", "set fanout=1", "link 1 9 down", ""]
)
def test_it_takes_only_commands_of_failure_and_membership(served, line):
    t, page = served
    assert ask(page, "command", line) == 400
    assert ask(page, "command", "link 1 2 down") == 200
    assert t.faults() == ({("as1", "as2"): "down"}, [])


@pytest.mark.slow
def test_a_link_is_changed_from_its_panel(tab, served):
    t, page = served
    tab.goto(page.url)
    tab.wait_for_selector("#served:text('2 of 2')")
    click(tab, "as1", "as2")
    tab.click("button:text('Change')")
    tab.wait_for_selector("#panel p:text('Give a delay')")
    tab.fill("input[name=delay]", "it's soon")
    tab.fill("input[name=bandwidth]", "10M")
    tab.click("button:text('Change')")
    tab.wait_for_selector("#panel p:text('delay must be a time')")
    assert tab.input_value("input[name=delay]") == "it's soon"
    tab.fill("input[name=delay]", "50ms")
    tab.click("button:text('Change')")
    tab.wait_for_selector("#panel li:text('as2 > as1: delay 50ms loss 0% bandwidth 10M')")
    tab.wait_for_selector("#news li:has-text('delay 50ms bandwidth 10M')")
    until(tab, lambda: tab.input_value("input[name=delay]") == "")
    assert t.shaping(1, 2).delay_ms == 50


@pytest.mark.slow
def test_a_label_stays_text_in_the_page(served, tab):
    tab.goto(served[1].url)
    click(tab, "as2")
    assert NASTY in tab.text_content("#tip")
    assert NASTY[:20] in tab.text_content("#marks")
    assert NASTY in tab.wait_for_selector("#panel h2").inner_text()
    find(tab, NASTY)
    tab.wait_for_selector("#panel h2:text('as1')")
    assert (NASTY in tab.title(), tab.query_selector("img")) == (True, None)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["simulate", pytest.param("emulate", marks=pytest.mark.root)])
def test_labels_and_clients_names_stay_text_in_a_run_its_report_and_its_csv(tab, tmp_path, engine):
    graph = Topology("g", [Node(1), Node(2, NASTY)], [Link(1, 2, 1)])
    (tmp_path / "g.json").write_text(to_json(graph))
    with (tmp_path / "trace.csv").open("w") as file:
        csv.writer(file).writerows([("client", "as", "start", "end"), (NASTY, 2, 0, 60)])
    options = {"engine": engine, "source": 1, "trace": tmp_path / "trace.csv"}
    with Testbed(tmp_path / "g.json", out=(run := tmp_path / "run"), **options) as t:
        t.wait_replayed(1)
        t.host(NASTY, "down")
    assert report([str(run), str(run), "--csv", "--figures", "svg", "--out", str(run)]) == 0
    for name in "comparison.html", "report.html":
        tab.goto((run / name).as_uri())
        assert (tab.title() != "run", tab.query_selector("img")) == (True, None)
    assert f"host {NASTY} down" in tab.inner_text("#failures")
    with (run / "receivers.csv").open() as file:
        assert next(csv.DictReader(file))["label"] == f"'{NASTY}"
    assert not (CHECKOUT / "x").exists()


def test_a_killed_run_is_reported_from_its_events(tmp_path):
    with Testbed("tiny", engine="simulate", source="as2", out=tmp_path) as t:
        t.link("as1", "as6", "drop")
        recovery_ms = t.wait_recovered().recovery_ms
        left = (tmp_path / "events.jsonl").read_bytes() + b'{"at_s": 9, "ev'
    (tmp_path / "events.jsonl").write_bytes(left)
    for name in "results.json", "report.html":
        (tmp_path / name).unlink()
    command = [sys.executable, "-m", "testbed.report", tmp_path, "--csv", "--figures", "pdf"]
    subprocess.run(command, check=True, cwd=CHECKOUT)
    page = (tmp_path / "report.html").read_text()
    assert "was killed" in page
    assert f"{recovery_ms:,.0f}" in page
    assert not re.search(r"""(src|href)=["']?http""", page)


@pytest.mark.parametrize("damage", ["events.jsonl", "results.json", "topology.json"])
def test_a_damaged_run_is_named(tmp_path, capsys, damage):
    with Testbed("tiny", engine="simulate", out=tmp_path):
        pass
    (tmp_path / damage).write_text("{")
    assert report([str(tmp_path)]) == 2
    assert str(tmp_path) in capsys.readouterr().err


@pytest.mark.slow
def test_ases_are_shown_and_their_labels_stay_text(tab, tmp_path):
    owners = {1: NASTY, 2: NASTY, 3: "3356", 4: "3356"}
    nodes = [Node(node, attributes=(("owner", owner),)) for node, owner in owners.items()]
    links = [Link(1, 2, 1), Link(2, 3, 1, relationship=Relationship.CUSTOMER), Link(3, 4, 1)]
    options = {"engine": "simulate", "domains": "owner", "source": 1, "out": tmp_path}
    with Testbed(Topology("g", nodes, links), **options) as t, closing(Page(t)) as page:
        page.start()
        tab.goto(page.url)
        click(tab, "as2")
        assert f"in AS 64512 ({NASTY})" in tab.text_content("#tip")
        assert tab.inner_text("#size") == "4 routers in 2 ASes"
        assert len(segments(tab, "between ASes")) == 1
        tab.wait_for_selector("#panel button:text('as3 in AS 3356')")
        tab.click("#panel button:text('AS 64512')")
        assert "provider" in tab.wait_for_selector("#panel li:has-text('1 link')").inner_text()
        assert (NASTY in tab.inner_text("#panel h2"), tab.query_selector("img")) == (True, None)
        assert ask(page, "as/3357") == 400
        tab.goto("about:blank")

    assert report([str(tmp_path), "--figures", "svg"]) == 0  # The ASes come from topology.json.
    tab.goto((tmp_path / "report.html").as_uri())
    assert "4 routers in 2 ASes" in tab.inner_text("body") and NASTY in tab.inner_text(".ases")
    tab.hover(".ases li:has-text('AS 3356')")
    assert tab.get_attribute(".as.chosen", "data-asn") == "3356"
    assert tab.query_selector("img") is None
