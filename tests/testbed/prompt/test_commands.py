from unittest.mock import create_autospec

import pytest

from testbed.api.testbed import Testbed
from testbed.errors import BadInput
from testbed.prompt.commands import Commands


@pytest.fixture(scope="module")
def commands():
    """On a testbed that has not started, as when a script is checked."""
    return Commands(Testbed("topohub:topozoo/Abilene"))


def parse(commands, line):
    name, _, arguments = line.partition(" ")
    return commands.parse(name, arguments)


@pytest.mark.parametrize(
    ("line", "method", "arguments"),
    [
        ("link as6 AS1 drop", "link", (6, 1, "drop")),
        ("node 6 down", "node", (6, "down")),
        ("leave h3", "leave", (3, 1)),
        ("why 'as3' 2", "why", (3, 2)),
        ("wait 0.5s", "wait", (0.5,)),
        ("wait recovered", "wait_recovered", (None,)),
        ("wait recovered 0", "wait_recovered", (0,)),
        ("capture as3", "capture", (3, None)),
    ],
)
def test_a_command_does_nothing_until_its_step_runs(line, method, arguments):
    testbed = create_autospec(Testbed, instance=True)
    testbed.experiment = Testbed("tiny").experiment
    testbed.topology = testbed.experiment.topology
    testbed.find = testbed.topology.find
    testbed.status.return_value = {}
    step = parse(Commands(testbed), line)
    assert not testbed.method_calls
    step()
    getattr(testbed, method).assert_called_once_with(*arguments)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("node as1", "usage: node AS down|drop|up"),
        ("join 'New York", "usage: join AS [CHANNEL] [nowait]"),
        ("failures all", "usage: failures"),
        ("join as99", "no as99 in topohub:topozoo/Abilene"),
        ("capture as1 as1", "no link between as1 and as1"),
        ("node as1 off", "expected down or drop or up, not 'off'"),
        ("wait -1", "expected a number of seconds, not '-1'"),
        ("wait recovered inf", "expected a number of seconds, not 'inf'"),
        ("wait 1 2", "expected recovered, not '1'"),
        ("tree as1", "expected a channel's number, not 'as1'"),
        ("set fanout", "expected KEY=VALUE, not 'fanout'"),
        ("set fanout=0", "fanout must be at least 1, not 0"),
    ],
)
def test_a_mistake_is_named_without_a_network(commands, line, message):
    with pytest.raises(BadInput) as raised:
        parse(commands, line)
    assert str(raised.value) == message
