"""What a release offered still works, and what it stored still reads. See `released/record.py`."""

import dataclasses
import inspect
import json
import re
import shutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path
from unittest import mock

import pytest

from controllers import NoParameters, Protocol, find_protocol
from testbed import Testbed, compat
from testbed.cli.main import main
from testbed.config.settings import Settings
from testbed.prompt import base, commands
from tests.support.runs import CHECKOUT, results_in

RELEASES = sorted(file.parent for file in Path(__file__).parent.glob("released/*/interface.json"))

GONE = {
    "testbed.emulator.peer_sites.IslandRoutes",
    "testbed.emulator.switch_line.RemoteSwitches",
}
"""Classes from inside the engines, which no public function took or returned."""

FIND_MISSING = """
import importlib, json, sys
for module, names in json.load(sys.stdin).items():
    try:
        found = importlib.import_module(module)
    except ImportError:
        print(module)
    else:
        print(*(f"{module}.{name}" for name in names if not hasattr(found, name)))
"""


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


@pytest.fixture
def offered(release):
    return json.loads((release / "interface.json").read_text())


def missing(modules):
    """In a process of its own, since Ryu patches the one that imports it."""
    command = [sys.executable, "-c", FIND_MISSING]
    output = subprocess.check_output(command, input=json.dumps(modules), text=True, cwd=CHECKOUT)
    return output.split()


def fields(kind):
    return {field.name for field in dataclasses.fields(kind)}


def key_paths(value, path=()):
    if isinstance(value, dict | list):
        for key, part in value.items() if isinstance(value, dict) else enumerate(value[:1]):
            yield (*path, key)
            yield from key_paths(part, (*path, key))


def test_there_is_a_release_to_hold_to():
    assert RELEASES


def test_every_module_and_name_can_be_imported(offered):
    assert set(missing(offered["modules"])) - GONE == set()


def test_patching_an_old_name_changes_the_real_one_for_a_while():
    from testbed.config import machine

    before = machine.LINKS_A_PROCESS
    with mock.patch("testbed.machine.LINKS_A_PROCESS", 3):
        assert machine.LINKS_A_PROCESS == 3
    assert before == machine.LINKS_A_PROCESS


def test_a_lost_module_or_name_is_seen():
    never_there = {"testbed.absent": [], "testbed.machine": ["absent"]}
    assert missing(never_there) == ["testbed.absent", "testbed.machine.absent"]


def test_a_moved_experiment_is_found_before_anything_has_imported_the_testbed():
    assert missing({"scripts.campaign.steps": ["Step"]}) == []


def test_an_old_name_is_the_same_object_as_the_new():
    from scripts.experiments import sweep
    from testbed.experiments.sweep import Sweep

    assert sweep.Sweep is Sweep
    assert "FULL" in compat.moved_names("scripts.beam")("__all__")


def test_methods_take_their_arguments_in_the_same_order(offered):
    for name, arguments in offered["members"].items():
        member = getattr(Testbed, name)
        if arguments:
            assert list(inspect.signature(member).parameters)[: len(arguments)] == arguments, name


def test_keywords_and_protocols_parameters_remain(offered):
    released = offered["keywords"]["Testbed"]
    assert list(vars(Settings()))[: len(released)] == released
    for protocol, names in offered["parameters"].items():
        assert set(names) <= fields(find_protocol(protocol).parameters), protocol


def test_settings_and_protocols_take_their_arguments_in_the_released_order():
    settings = Settings("tiny", "pim", "simulate", "as2", 3, 7)
    assert (settings.engine, settings.receivers, settings.seed) == ("simulate", 3, 7)
    assert list(vars(settings))[43] == "join_together"
    assert Settings(*dataclasses.astuple(settings)) == settings
    protocol = Protocol("mine", NoParameters, {}, 7000, {"hello_s": 30}, 103)
    assert (protocol.paper_timers, protocol.ip_protocol) == ({"hello_s": 30}, 103)
    assert list(vars(protocol))[26] == "settling_s"


def test_prompt_commands_remain(offered):
    assert set(offered["prompt"]["any"]) <= {*commands.NAMES, *base.Prompt.others}
    assert set(offered["prompt"]["emulated"]) <= set(base.FROM_MININET)


def test_flags_remain(offered, monkeypatch, capsys):
    monkeypatch.setattr(sys, "path", sys.path.copy())
    for command, flags in offered["flags"].items():
        name, *action = command.removeprefix("-m ").removesuffix(".py").replace("/", ".").split()
        module = import_module(name)
        if hasattr(module, "__path__"):
            module = import_module(f"{name}.__main__")
        monkeypatch.setattr(sys, "argv", [name, *action, "--help"])
        with pytest.raises(SystemExit):
            module.main()
        assert set(flags) <= set(re.findall(r"--[\w-]+", capsys.readouterr().out)), command


def test_a_stored_run_gets_its_report(release, tmp_path):
    run = shutil.copytree(release / "run", tmp_path / "run")
    assert main(["report", str(run), "--csv"]) == 0
    assert "link as1 as6 down" in (run / "report.html").read_text()
    assert "link as1 as6 down" in (run / "failures.csv").read_text()


def test_the_same_run_today_has_every_key_of_the_stored_results(release, tmp_path):
    options = {"protocol": "gcmr", "source": "as2", "receivers": "as3,as7", "out": tmp_path}
    with Testbed("tiny", engine="simulate", **options) as t:
        t.link("as1", "as6", "down")
        t.wait_recovered()
    stored, today = (set(key_paths(results_in(folder))) for folder in (release / "run", tmp_path))
    assert stored - today == set()


def test_a_stored_topology_reads_the_same(release, capsys):
    assert main(["topology", "export", str(release / "topology.json"), "-"]) == 0
    stored = json.loads((release / "topology.json").read_text())
    today = json.loads(capsys.readouterr().out)
    assert (today["nodes"], today["edges"]) == (stored["nodes"], stored["edges"])


def test_a_stored_trace_is_replayed(release, tmp_path):
    options = {"trace": release / "trace.csv", "speed": 1000, "out": tmp_path}
    with Testbed(release / "topology.json", engine="simulate", **options) as t:
        t.wait_replayed()
    rows = (release / "trace.csv").read_text().splitlines()
    assert results_in(tmp_path)["replay"]["sessions"] == sum(row.endswith(",join") for row in rows)


@pytest.mark.parametrize("protocol", ["lcast", "cim"])
def test_a_program_can_still_drive_the_control_plane_itself(protocol, tmp_path, monkeypatch):
    from testbed.experiments.lcast.control_only import lcast_world, trees, underlay

    monkeypatch.chdir(tmp_path)
    (trace := tmp_path / "trace.csv").write_text("client,as,start_s,end_s\na,4,1,50\nb,3,2,50\n")
    experiment = Testbed(
        "tiny", engine="simulate", protocol=protocol, trace=trace, source=2
    ).experiment
    below = underlay.Underlay(experiment.topology, experiment.sites)
    world = lcast_world.LcastWorld(experiment, below)
    world.run(20)
    assert not world.tunnels()
    for session in experiment.trace.sessions:
        world.change(session, True)
    world.run(40)
    assert sorted(site for sites in world.tunnels().values() for site in sites) == [1, 2]
    assert trees.measure(world.tunnels(), world.clients, below)["hop_stretch"] >= 1
    assert min(world.tally.since(0)) > 0
