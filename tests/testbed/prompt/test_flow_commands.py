"""What the prompt says of flows before there is a network, and where there can be none."""

import pytest

from testbed import Testbed
from testbed.errors import BadInput
from testbed.prompt.commands import Commands


@pytest.mark.parametrize(
    "line", ["flows", "watch h3 h7", "tree flow1", "why as7 239.1.1.1:1234", "tree [ff3e::9]:1234"]
)
def test_the_simulator_refuses_commands_on_flows(line):
    name, _, arguments = line.partition(" ")
    with pytest.raises(BadInput, match="needs --engine emulate"):
        Commands(Testbed("tiny", engine="simulate")).parse(name, arguments)


def test_a_simulated_run_has_no_flows_and_cannot_watch(tmp_path):
    t = Testbed("tiny", engine="simulate", out=tmp_path)
    with t, pytest.raises(BadInput, match="needs --engine emulate"):
        t.watch("h3", "h7")
    assert t.flows() == t.results()["flows"] == []


def test_a_script_that_watches_an_unknown_host_is_refused_before_it_runs():
    with pytest.raises(BadInput, match="no as99 in tiny"):
        Commands(Testbed("tiny")).parse("watch", "h3 h99")
