"""Switches in the emulator. The controller alone knows what it has put in them, so packets tell."""

from __future__ import annotations

from collections.abc import Sequence

from testbed.emulator.agents.tables import Tables
from testbed.emulator.kernel.namespace import Namespace
from testbed.emulator.openflow.network import SwitchNetwork
from testbed.emulator.plane import EmulatedPlane
from testbed.emulator.sites.site import Site
from testbed.engine.observations import Stream


class OpenFlowPlane(EmulatedPlane):
    has_upstreams = False
    _network: SwitchNetwork

    def tables(self) -> Tables:
        return Tables()

    def routing(self) -> SwitchNetwork:
        self._network = SwitchNetwork(self._parts)
        return self._network

    def build_site(self, node: int, router: Namespace) -> Site:
        return self._network.site(node)

    def upstreams(self, stream: Stream, node: int) -> Sequence[int]:
        return ()

    def switch_rules(self, node: int) -> Sequence[str]:
        return () if node in self._parts.dead else self._network.switches[node].flows()


PLANE = OpenFlowPlane
