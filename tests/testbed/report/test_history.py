"""What state each node is drawn in, and where the slider stops."""

import json
import shutil

from testbed.report import figures, history
from testbed.report.drawing import Drawing
from testbed.report.record import Record
from tests.support.runs import results_in


def told(folder):
    changes = history.states(Record.read(folder))
    return {name: [change.state for change in each] for name, each in changes.items()}


def without_stays(folder, copy):
    """Copy a run, as a release that recorded no stays would have stored it."""
    shutil.copytree(folder, copy)
    results = {key: value for key, value in results_in(folder).items() if key != "stays"}
    (copy / "results.json").write_text(json.dumps(results))
    return copy


def test_each_receiver_goes_through_its_own_states(mishaps, tmp_path):
    assert told(mishaps) == {
        "as2": ["source"],
        "as3": ["waiting", "served", "left"],
        "as4": ["waiting", "served"],
        "as5": ["waiting", "served", "dead-receiver"],
        "as7": ["waiting"],
    }
    assert told(without_stays(mishaps, tmp_path / "old")) == told(mishaps)


def test_a_second_stay_with_no_packet_is_not_served(simulated):
    with simulated(protocol="pim", source=2, receivers=[7]) as t:
        t.leave(7)
        t.link(6, 7, "down")
        t.wait(1)
        t.join(7)
        t.wait(1)
    assert told(t.folder)["as7"][-2:] == ["left", "waiting"]


def test_a_replays_receivers_come_and_go_and_an_old_one_does_not_guess(simulated, tmp_path):
    rows = "client,as,start,end\na,as3,0,4\nb,as7,0,90\nc,as3,8,90\nd,as4,0,90\n"
    (trace := tmp_path / "trace.csv").write_text(rows)
    with simulated(source=2, trace=trace) as t:
        t.wait_replayed(12)
        t.host("d", "down")
        t.link(1, 6, "drop")
        t.wait_recovered()
    states = told(t.folder)
    assert states["as3"] == ["waiting", "served", "left", "waiting", "served"]
    assert states["as4"][-1] == "dead-receiver"
    old = told(without_stays(t.folder, tmp_path / "old"))
    assert (old["as3"], old["as4"]) == (["unknown", "served"], ["unknown", "left"])
    assert old["as7"] == ["unknown", "out", "unknown", "served"]
    record = Record.read(tmp_path / "old")
    assert "Left" not in history.steps(record, history.states(record))[-1].text


def test_a_killed_run_does_not_know_what_its_last_failure_did(simulated):
    with simulated(protocol="pim", source=2, receivers=[7]) as t:
        t.wait(1)
        t.link(6, 7, "down")
        left = (t.folder / "events.jsonl").read_bytes()
    (t.folder / "events.jsonl").write_bytes(left)
    (t.folder / "results.json").unlink()
    assert told(t.folder)["as7"] == ["waiting", "served", "unknown"]


def test_every_outage_has_a_step_within_it(simulated):
    with simulated(protocol="pim", loss=0.03) as t:
        t.wait(5)
    record = Record.read(t.folder)
    changes = history.states(record)
    stops = [step.at_s for step in history.steps(record, changes)]
    spans = (span for each in changes.values() for span in history.spans(each, record.duration_s))
    outages = [(from_s, to_s) for state, from_s, to_s in spans if state == "out"]
    assert len(outages) > 100
    assert [(a, b) for a, b in outages if not any(a <= stop < b for stop in stops)] == []


def test_what_a_failure_cuts_off_is_no_longer_the_tree(simulated):
    with simulated(protocol="pim", source=2, receivers=[3, 7]) as t:
        t.link(1, 6, "drop")
        t.wait_recovered()
    *_, failed, healed = (scene.lines for scene in Drawing(Record.read(t.folder)).scenes)
    assert failed["tree"] == [("as2", "as1"), ("as2", "as3")]
    assert (failed["broken"], failed["cut"]) == ([("as1", "as6")], [("as6", "as7")])
    assert ("as6", "as7") in healed["tree"] and not healed["cut"]


def test_a_papers_figures_have_the_same_states_and_names(mishaps, dead_source, cities):
    def legend(figure):
        return {text.get_text() for text in figure.legends[0].get_texts()}

    for draw in figures.tree, figures.outages:
        assert legend(draw(Record.read(mishaps))) >= {"joined, no packet yet", "crashed receiver"}
    drawn = legend(figures.tree(Record.read(dead_source)))
    assert "crashed source" in drawn and not drawn & {"served", "tree"}
    (panel,) = figures.tree(Record.read(cities)).axes
    assert "Kansas City" in [text.get_text() for text in panel.texts]


def test_each_action_is_listed_once_though_several_share_an_instant(simulated):
    with simulated(source=2, receivers=[7]) as t:
        t.link(4, 5, "down")
        t.link(1, 3, "drop")
        t.wait(1)
        t.links([(4, 5), (1, 3)], "up")
        t.set(fanout=2)
    assert [text for _, text in history.actions(Record.read(t.folder))] == [
        "link as4 as5 down",
        "link as1 as3 drop",
        "link as4 as5, as1 as3 up",
        "set fanout=2",
    ]
