"""Passing each packet once while an xTR has two parents. `merge.bpf.h` has the method."""

from __future__ import annotations

import struct
import zlib
from dataclasses import dataclass
from pathlib import Path

from controllers.agent import Replicate
from controllers.wire.family import family_of
from testbed.dataplanes.router_tables import channel_key
from testbed.dataplanes.tunnels.tunnel import versions
from testbed.emulator.kernel import bpf, tc
from testbed.emulator.kernel.interfaces import XTR_LAN
from testbed.emulator.kernel.merge import window_size
from testbed.emulator.kernel.namespace import Namespace

_SEVERAL_PARENTS = 0


def _number_for(rloc: str) -> int:
    """Return 32 bits that differ between a run's RLOCs, which vary in no more than that."""
    return zlib.crc32(family_of(rloc).pack(rloc)) or 1


@dataclass(frozen=True)
class MergeTable:
    """What `switch_merge.bpf.c` knows of one xTR. `uplink` and `lan` are interfaces' indexes."""

    parents: bpf.Map
    uplink: int
    lan: int

    def apply(self, state: Replicate) -> None:
        parent = _number_for(state.parents[0]) if len(state.parents) == 1 else _SEVERAL_PARENTS
        for interface in self.uplink, self.lan:
            key = channel_key(interface, state.channel)
            if state.parents:
                self.parents.put(key, struct.pack("II", self.uplink, parent))
            else:
                self.parents.discard(key)


class SwitchMerge:
    """The eBPF program that merges two parents' copies at an xTR's switch.

    Making it raises `OSError` or `RunFailed` where clang, libbpf or the kernel's eBPF is missing.
    """

    def __init__(self, slow: int = 1, ip: str = "4") -> None:
        source = Path(__file__).with_name("switch_merge.bpf.c")
        defines = {"SLOW": slow, **versions(ip)}
        self._object = bpf.Object(source, defines, window_size())
        self.parents = self._object.map("parents")
        self.program = self._object.program("merge_copies")
        self.on_input = self._object.program("note_repeats") if defines["IP_VERSION"] == 6 else None

    def attach(self, xtr: Namespace) -> None:
        for interface in "uplink", XTR_LAN:
            tc.Hooks(xtr, interface).run_on_output(self.program)
        if self.on_input:
            tc.Hooks(xtr, "uplink").run_on_input(self.on_input)

    def close(self) -> None:
        self._object.close()
