"""Where `dpctl` puts the bridge's name."""

import pytest

from testbed.emulator.mininet.ofctl import ofctl_line


@pytest.mark.parametrize(
    "line",
    [
        "dump-flows xtr",
        "dump-flows xtr -O OpenFlow10 | grep 'a  b'",
        "-O OpenFlow13 dump-groups xtr",
        "-OOpenFlow13 --timeout 5 --strict del-flows xtr priority=7",
        "--protocols=OpenFlow13 -m --sort dump-flows xtr table=0",
    ],
)
def test_the_bridge_follows_the_command(line):
    typed = line.replace(" xtr", "")
    assert ofctl_line("xtr", typed.split(" ")) == f"ovs-ofctl -OOpenFlow13 {line}"
    assert ofctl_line("xtr", [typed]) == f"ovs-ofctl -OOpenFlow13 {line}"
