"""Putting a veth pair on the delay line while it runs. `diversion.bpf.c` says how.

The routers keep their interfaces, with their addresses, sessions and filters.
"""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

from testbed.config.experiment import Experiment
from testbed.emulator.kernel import bpf, linux, tc
from testbed.emulator.kernel.interfaces import HEADROOM, Interface
from testbed.emulator.kernel.namespace import Namespace
from testbed.emulator.kernel.sandbox import Sandbox
from testbed.emulator.links.delay_line import DelayLine
from testbed.engine.shaping import directions
from testbed.errors import BadInput, RunFailed
from topologies import Link

TAP_PREFIX = "line"
TAP_OFFSET = 1 << 30


class Diversions:
    def __init__(
        self, sandbox: Sandbox, experiment: Experiment, routers: Mapping[int, Namespace]
    ) -> None:
        self._sandbox, self._routers = sandbox, routers
        self._plan, self._seed = experiment.addresses, experiment.settings.seed
        self._mtu = experiment.settings.mtu + HEADROOM
        self._programs: bpf.Object | None = None
        self.lines: dict[Link, DelayLine] = {}
        """A running process cannot be handed more devices, so each link has its own."""

    def add(self, link: Link, is_cut: bool) -> None:
        """Divert a link through a delay line of its own, starting with the topology's delay."""
        programs = self._programs = self._programs or self._load(link)
        seed, name = f"{self._seed}/{link}", f"delay-line-{link}"
        line = DelayLine(self._sandbox, [link], self._taps, seed, name, loops_back=True)
        line.set_cut(link, is_cut)
        veths = []
        for node, far in directions(link):
            router, tap = self._routers[node], self._tap_name(node, far)
            tc.Hooks(router, tap, only_input=True).run_on_input(programs.program("resume"))
            Interface(router, tap).bring_up(self._mtu)
            veths.append(tc.Hooks(router, self._plan.interface(far)))
        for veth in veths:
            veth.run_first_on_output(programs.program("divert"))
        self.lines = self.lines | {link: line}  # Other threads may be reading the old one.

    @staticmethod
    def _load(link: Link) -> bpf.Object:
        try:
            return bpf.Object(Path(__file__).with_suffix(".bpf.c"), {"TAP_OFFSET": TAP_OFFSET}, {})
        except (RunFailed, OSError) as error:
            raise BadInput(
                f"changing the link {link} needs eBPF ({error}); without it, give the link a delay"
                " from the start, with --links delay-line and without --no-delay"
            ) from None

    def _tap_name(self, node: int, neighbour: int) -> str:
        return f"{TAP_PREFIX}{self._plan.index(node, neighbour)}"

    def _taps(self, link: Link) -> tuple[int, int]:
        return self._tap(link.a, link.b), self._tap(link.b, link.a)

    def _tap(self, node: int, neighbour: int) -> int:
        index = TAP_OFFSET + self._plan.index(node, neighbour)
        with self._routers[node].entered():
            return linux.open_tap(self._tap_name(node, neighbour), index)

    def close(self) -> None:
        for line in self.lines.values():
            line.close()
        if self._programs:
            self._programs.close()
