"""`--log-agents` gives the events and actions of the named ASes' agents, and changes nothing."""

import json

import pytest

from testbed import Testbed
from testbed.errors import BadInput
from tests.support.runs import CHECKOUT

TINY = {"topology": "tiny", "source": "as2", "receivers": "as7", "rate": "100k"}
STREAM = "Channel(source='10.0.2.130', group='232.1.1.1')"


def logged(folder):
    events = map(json.loads, (folder / "events.jsonl").read_text().splitlines())
    return [event for event in events if event["event"] == "agent"]


@pytest.mark.parametrize("engine", ["simulate", pytest.param("emulate", marks=pytest.mark.root)])
def test_a_routers_events_are_logged_with_their_actions(tmp_path, engine):
    protocol = str(CHECKOUT / "examples/my_protocol.py")
    with Testbed(**TINY, protocol=protocol, engine=engine, log_agents="as6", out=tmp_path):
        pass
    events = logged(tmp_path)
    assert {(event["node"], event["role"]) for event in events} == {("as6", "router")}
    assert (events[0]["handled"], events[0]["actions"]) == ("Started()", [])
    answers = {event["handled"]: event["actions"] for event in events}
    assert answers["RouteChanged(address='10.0.2.130', neighbour=1)"][:2] == [
        f"Forward(channel={STREAM}, upstream=1, downstream=(7,))",
        "SendToNeighbour(neighbour=1, payload=b'10.0.2.130 232.1.1.1', kind='join')",
    ]


@pytest.mark.parametrize(
    ("protocol", "roles"),
    [("gcmr", {"router"}), ("lcast", {"xtr", "coordinator"}), ("cim", {"peer", "coordinator"})],
)
def test_logging_changes_no_figure(tmp_path, protocol, roles):
    def run(name, **options):
        out = tmp_path / name
        with Testbed(**TINY, protocol=protocol, engine="simulate", out=out, **options) as t:
            t.wait(2)
            return t.messages(), t.state(), t.results()["receivers"]

    assert run("logged", log_agents=[2, "as7"]) == run("plain", every_message=True)
    assert {event["role"] for event in logged(tmp_path / "logged")} == roles
    assert not logged(tmp_path / "plain")


def test_no_keep_alive_is_left_out(tmp_path):
    with Testbed(**TINY, protocol="pim", engine="simulate", log_agents=7, out=tmp_path) as t:
        t.wait(60)
    actions = [action for event in logged(tmp_path) for action in event["actions"]]
    assert sum("kind='hello'" in action for action in actions) >= 60


@pytest.mark.parametrize(("given", "cause"), [("as99", "as99"), (",", "must list ASes")])
def test_a_wrong_list_is_refused(given, cause):
    with pytest.raises(BadInput, match=f"--log-agents.*{cause}"):
        Testbed(**TINY, engine="simulate", log_agents=given)


@pytest.mark.parametrize(
    ("protocol", "note"),
    [("lcast", "as4 has no agent until it joins"), ("openflow", "switches have no agents")],
)
def test_an_as_with_no_agent_is_noted(protocol, note):
    notes = Testbed(**TINY, protocol=protocol, engine="simulate", log_agents="as4").notes
    assert any(text.startswith("--log-agents") and note in text for text in notes)
