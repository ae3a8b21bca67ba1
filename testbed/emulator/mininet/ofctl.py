"""Turning the arguments of `dpctl` into a command line of `ovs-ofctl`."""

from __future__ import annotations

import re
from collections.abc import Iterable

_WITH_VALUE = "-[OFPt]|--(?:protocols|flow-format|packet-in-format|timeout|unixctl|syslog-\\w+)"
_UP_TO_THE_COMMAND = re.compile(rf"\s*(?:(?:{_WITH_VALUE})\s+\S+\s*|-\S+\s*)*\S*")


def ofctl_line(bridge: str, arguments: Iterable[object]) -> str:
    """Return a line for a node's shell, with the bridge after the options and the command."""
    line = _UP_TO_THE_COMMAND.sub(
        lambda start: f"{start[0]} {bridge}", " ".join(map(str, arguments)), count=1
    )
    # Groups need OpenFlow 1.3. A version among the arguments comes later, and so prevails.
    return f"ovs-ofctl -OOpenFlow13 {line}"
