"""The processes that run all agents but the coordinator. Each AS's agents are in one of them."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

from controllers.protocol import Role
from testbed.config import machine
from testbed.config.experiment import Experiment
from testbed.emulator.agents.placement import Placement
from testbed.emulator.agents.process import HostProcess, Notice
from testbed.emulator.agents.tables import Tables
from testbed.emulator.kernel.parallel import in_parallel
from testbed.emulator.kernel.sandbox import Sandbox
from testbed.engine.threads import Worker

_FEWEST_ASES = 200
"""Fewer are not worth a process of their own."""


def processes_for(experiment: Experiment, cores: int) -> int:
    """Return how many processes are to run the agents.

    There is one for each core that the links leave, and enough for none to run out of descriptors.
    """
    has_routers = Role.ROUTER in experiment.protocol.agents
    ases = len(experiment.topology.nodes if has_routers else experiment.sites)
    return max(math.ceil(ases / machine.ASES_A_PROCESS), min(cores - 1, ases // _FEWEST_ASES))


class Members:
    def __init__(
        self,
        sandbox: Sandbox,
        experiment: Experiment,
        tables: Tables,
        on_notice: Callable[[Notice], None],
    ) -> None:
        self._on_notice = on_notice
        count = processes_for(experiment, machine.cores()) if tables.is_divisible else 1
        nodes = dict.fromkeys((*experiment.sites, *experiment.topology.nodes))
        self._numbers: Mapping[int, int] = {node: n % count for n, node in enumerate(nodes)}
        self._relay = Worker("relay", sandbox.fail)  # A listener must never wait to send.
        self.hosts = [
            HostProcess(
                sandbox,
                f"agents-{number + 1}" if number else "agents",
                "testbed.emulator.agents.host",
                tables.descriptors,
                partial(self._notice, number),
            )
            for number in range(count)
        ]
        if count >= machine.cores() > 1:  # Or a flood of messages would leave none for the links.
            for host in self.hosts:
                os.sched_setaffinity(host.process.pid, sorted(os.sched_getaffinity(0))[1:])

    def of(self, node: int) -> HostProcess:
        return self.hosts[self._numbers[node]]

    def start(self, placements: Iterable[Placement], are_links_up: bool) -> None:
        """Start agents, which all listen before any of them speaks."""
        shares: dict[HostProcess, list[Placement]] = {}
        for placement in placements:
            shares.setdefault(self.of(placement.context.node), []).append(placement)
        list(in_parallel(lambda host: host.call("open", shares[host]), shares))
        list(in_parallel(lambda host: host.call("begin", are_links_up), shares))

    def ask_all(self, method: str, *arguments: object) -> None:
        for host in self.hosts:
            host.ask(method, *arguments)

    def call_all(self, method: str, *arguments: object) -> Sequence[Any]:
        return [host.call(method, *arguments) for host in self.hosts]

    def close(self) -> None:
        for host in self.hosts:
            host.close()
        self._relay.shutdown(cancel_futures=True)

    def _notice(self, sender: int, notice: Notice) -> None:
        match notice:
            case "to-others", method, arguments:
                for host in self.hosts[:sender] + self.hosts[sender + 1 :]:
                    self._relay.submit(host.ask, method, *arguments)
            case _:
                self._on_notice(notice)
