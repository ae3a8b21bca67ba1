"""The registry of data planes, and a protocol's file that brings a plane of its own."""

import copy
import pickle
import re
from importlib.util import find_spec

import pytest

from controllers import DataPlane, agent, relaying, switch
from testbed import BadInput, RunFailed, Testbed
from testbed.engine import actions
from tests.support.runs import CHECKOUT

EXAMPLE = CHECKOUT / "examples" / "my_plane.py"
PLANES = {plane.variant(is_protected) for plane in DataPlane for is_protected in (False, True)}


def flooded(folder, protocol=EXAMPLE, engine="simulate"):
    options = {"source": "as2", "receivers": "as7", "rate": "500k", "out": folder / "run"}
    return Testbed("tiny", protocol=str(protocol), engine=engine, **options)


def edited(folder, old, new):
    text = EXAMPLE.read_text()
    assert old in text
    (file := folder / "mine.py").write_text(text.replace(old, new))
    return file


@pytest.mark.parametrize("engine", ["simulate", pytest.param("emulate", marks=pytest.mark.root)])
def test_a_users_plane_carries_the_stream_round_a_failure_and_a_crash(tmp_path, engine):
    with flooded(tmp_path, engine=engine) as t:
        assert t.why("as7") == "as7 gets the stream: as2 > as1 > as6 > as7"
        assert 3 in {far for _, far in t.follow().links}  # It floods, though as3 has not joined.
        assert t.engine.upstreams(t.streams[0], 7) == [6]
        t.link("as1", "as6", "down")
        assert t.wait_recovered().recovery_ms is not None
        assert t.why("as7") == "as7 gets the stream: as2 > as1 > as4 > as5 > as6 > as7"
        t.node("as5", "down")
        assert t.engine.upstreams(t.streams[0], 5) == []
        assert t.why("as7").startswith("as7 gets nothing")
        assert t.messages() == {}


@pytest.mark.parametrize(
    ("new", "cause"),
    [
        ("Flood(99, ())", "Flood's upstream must be SITE or one of the neighbours"),
        ("agent.Forward(None)", "Forward needs a Protocol with data_plane=DataPlane.CHANNELS"),
        ("Action()", "is not an action of any data plane"),
    ],
)
def test_its_actions_are_checked_as_it_declares(tmp_path, new, cause):
    file = edited(tmp_path, "yield Flood(", f"yield {new} or Flood(")
    with pytest.raises(RunFailed, match=r"mine\.py, line \d+: .*" + re.escape(cause)):
        flooded(tmp_path, file).start()


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("simulated=Simulated,", "", "its data plane, flooding, has no `simulated` class"),
        ('"outputs":', '"output":', "Flood has no field 'output' to check"),
        ("checks.each(checks.neighbour)", "tuple()", "Flood's outputs is not a function"),
        ("class Flood(Action)", "class Flood", "is not a dataclass that extends Action"),
        ("lists_outputs=False", "role=Role.XTR", "flooding is for XTR agents"),
        ("data_plane=FLOODING", "data_plane='labels'", "is a DataPlane, not 'labels'"),
    ],
)
def test_a_wrong_declaration_is_refused_before_the_run(tmp_path, old, new, cause):
    with pytest.raises(BadInput, match=re.escape(cause)):
        flooded(tmp_path, edited(tmp_path, old, new))


def test_each_action_belongs_to_the_engines_or_to_a_plane_and_has_every_field_checked():
    tables = actions._ACTIONS, actions._ANY_SOURCE, *(plane.actions for plane in PLANES)
    declared = [pair for table in tables for pair in table.items()]
    named = (each for module in (agent, relaying, switch) for each in vars(module).values())
    ours = {kind for kind in named if isinstance(kind, type) and issubclass(kind, agent.Action)}
    ours -= {agent.Action, switch.Command, switch.Change}
    assert {kind for kind, _ in declared} == ours
    assert all(tuple(checks) == kind.__match_args__ for kind, checks in declared)


def test_each_folder_is_a_plane_with_both_halves():
    folders = (CHECKOUT / "testbed/dataplanes").glob("*/__init__.py")
    assert {file.parent.name for file in folders} == {plane.name.lower() for plane in PLANES}
    assert all(find_spec(plane.simulated) and find_spec(plane.emulated) for plane in PLANES)


def test_the_built_in_planes_act_as_the_members_of_an_enum():
    plane = DataPlane.LABELS
    assert (plane.name, str(plane)) == ("LABELS", "DataPlane.LABELS")
    assert DataPlane["LABELS"] is DataPlane("ForwardLabelled") is plane
    assert pickle.loads(pickle.dumps(plane)) is copy.deepcopy(plane) is plane
    assert plane in DataPlane
    assert not hasattr(DataPlane, "ABSENT")
