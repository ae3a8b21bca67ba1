"""The sentence and the figures that a report opens with."""

import json
from dataclasses import replace

import pytest

from testbed.report.finding import finding, key_figures
from testbed.report.record import Record
from tests.support.runs import results_in

ENDS = {"protocol": "pim", "source": 2, "receivers": [3, 7]}


def said(folder):
    return finding(Record.read(folder)).replace("\N{NO-BREAK SPACE}", " ")


def keys(folder):
    return {each.heading: each.value for each in key_figures(Record.read(folder))}


@pytest.mark.parametrize(
    ("act", "words"),
    [
        (
            lambda t: None,
            "with no failure, both receivers had the stream at the end, and no packet was lost",
        ),
        (
            lambda t: t.leave(3),
            "with no failure, the one receiver still joined had the stream at the end,"
            " and no packet was lost",
        ),
        (
            lambda t: (t.leave(3), t.leave(7)),
            "with no failure, 2 receivers joined and left, and no packet was lost",
        ),
        (
            lambda t: t.link(4, 5, "drop"),
            "the silent failure of the link between as4 and as5 cost no receiver a packet",
        ),
        (
            lambda t: t.link(6, 7, "down"),
            "the failure of the link between as6 and as7 took the stream from 1 receiver,"
            " which did not get it back",
        ),
        (
            lambda t: t.links([(2, 3), (6, 7)], "drop"),
            "the silent failure of 2 links at once took the stream from 2 receivers,"
            " of which 1 did not get it back",
        ),
        (
            lambda t: t.node(2, "down"),
            "the crash of the source as2 took the stream from 2 receivers,"
            " which did not get it back",
        ),
        (
            lambda t: (t.leave(3), t.leave(7), t.wait(1), t.link(1, 6, "down")),
            "the failure of the link between as1 and as6 has no recovery time,"
            " since no receiver had the stream",
        ),
    ],
)
def test_the_sentence_says_what_happened(simulated, act, words):
    with simulated(**ENDS) as t:
        t.wait(1)
        act(t)
        t.wait(6)
    assert said(t.folder) == f"In this simulated run, {words}."


def test_several_failures_give_the_slowest_recovery(simulated):
    with simulated(**ENDS) as t:
        for link in (2, 3), (1, 6):
            t.link(*link, "drop")
            t.wait_recovered()
            t.wait(6)
    worst_ms = max(each["recovery_ms"] for each in t.results()["failures"])
    assert said(t.folder).endswith(
        f"2 failures took the stream from 2 receivers, and the slowest recovery"
        f" took {worst_ms:,.0f} ms."
    )
    assert keys(t.folder)["Worst recovery"] == f"{worst_ms:,.0f}"


def test_a_recovery_that_needed_the_repair_says_so(simulated):
    with simulated(**ENDS) as t:
        t.link(6, 7, "down")
        t.wait(2)
        t.link(6, 7, "up")
        t.wait_recovered()
    assert said(t.folder).endswith("ending only after a repair.")


def test_losses_are_not_hidden_by_a_failure_that_hit_nobody(simulated):
    with simulated(**ENDS, loss=0.02) as t:
        t.link(4, 5, "down")
        t.wait(5)
    assert f"; {keys(t.folder)['Packets lost']} packets were lost to other causes" in said(t.folder)


def test_receivers_with_no_stream_and_costly_repairs_are_told(mishaps, cities):
    assert said(mishaps).endswith(
        "2 receivers had no stream at the end; 1 receiver never had a packet."
    )
    figures = keys(mishaps)
    assert (figures["Served at the end"], figures["Not recovered"]) == ("1", "1")
    assert "Worst recovery" not in figures
    (repair,) = results_in(cities)["repairs"]
    assert f"; a repair interrupted the stream for up to {repair['outage_ms']:.4g} ms" in said(
        cities
    )


def test_the_sentence_says_how_the_run_was_made_and_whether_to_trust_it(cities):
    record = Record.read(cities)
    results = record.results | {
        "settings": record.results["settings"] | {"engine": "emulate", "slow": 8},
        "fidelity": {"ok": False, "warnings": ["the links fell behind"]},
        "error": "interrupted",
    }
    sentence = finding(replace(record, results=results))
    assert sentence.startswith("In this emulated run, slowed 8 times, which ended early, the")
    assert sentence.endswith("; a fidelity warning puts these figures in doubt.")


def test_a_killed_run_claims_nothing(simulated):
    with simulated(**ENDS) as t:
        t.link(6, 7, "down")
    events = map(json.loads, (t.folder / "events.jsonl").read_text().splitlines())
    kept = [json.dumps(event) for event in events if event["event"] != "outcome"]
    (t.folder / "events.jsonl").write_text("\n".join(kept))
    (t.folder / "results.json").unlink()
    assert said(t.folder) == "This simulated run was killed, so its figures are incomplete."
    assert keys(t.folder) == {}
