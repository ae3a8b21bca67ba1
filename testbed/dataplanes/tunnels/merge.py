"""Passing each packet once while an xTR has two parents. `merge.bpf.h` has the method."""

from __future__ import annotations

import socket
import struct
from dataclasses import dataclass
from pathlib import Path

from controllers.agent import Replicate
from testbed.emulator.kernel import bpf, tc
from testbed.emulator.kernel.interfaces import XTR_LAN
from testbed.emulator.kernel.merge import window_size
from testbed.emulator.kernel.namespace import Namespace

_SEVERAL_PARENTS = "0.0.0.0"


@dataclass(frozen=True)
class MergeTable:
    """What `switch_merge.bpf.c` knows of one xTR. `uplink` and `lan` are interfaces' indexes."""

    parents: bpf.Map
    uplink: int
    lan: int

    def apply(self, state: Replicate) -> None:
        channel = socket.inet_aton(state.channel.source) + socket.inet_aton(state.channel.group)
        parent = state.parents[0] if len(state.parents) == 1 else _SEVERAL_PARENTS
        for interface in self.uplink, self.lan:
            key = struct.pack("I", interface) + channel
            if state.parents:
                self.parents.put(key, struct.pack("I", self.uplink) + socket.inet_aton(parent))
            else:
                self.parents.discard(key)


class SwitchMerge:
    """Raises `OSError` or `RunFailed` where clang, libbpf or the kernel's eBPF is missing."""

    def __init__(self, slow: int = 1) -> None:
        source = Path(__file__).with_name("switch_merge.bpf.c")
        self._object = bpf.Object(source, {"SLOW": slow}, window_size())
        self.parents = self._object.map("parents")
        self.program = self._object.program("merge_copies")

    def attach(self, xtr: Namespace) -> None:
        for interface in "uplink", XTR_LAN:
            tc.Hooks(xtr, interface).run_on_output(self.program)

    def close(self) -> None:
        self._object.close()
