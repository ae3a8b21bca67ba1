"""Channels in the kernel. `forwarder.bpf.c` is the program."""

from __future__ import annotations

from pathlib import Path

from testbed.dataplanes.channels.tables import ChannelTables
from testbed.dataplanes.forwarder import RouterPlane, RouterProgram


class Forwarder(RouterProgram):
    SOURCE, TABLES = Path(__file__).with_name("forwarder.bpf.c"), ChannelTables
    MAPS = "routes", "expected", "records"


class ChannelPlane(RouterPlane[Forwarder]):
    PROGRAM = Forwarder


PLANE = ChannelPlane
