"""Our end of the Ryu process (`ryu_host.py`), which is started again if something kills it.

Trees keep forwarding meanwhile, since the members' agents and the switches are elsewhere. The new
coordinator has no memory, and learns what it can from the members. A process that ends by an
error is not restarted, since that would hide a bug.
"""

from __future__ import annotations

import threading
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from testbed.emulator.agents.placement import Placement
from testbed.emulator.agents.process import HostProcess
from testbed.emulator.kernel.sandbox import Sandbox

Counts = Mapping[str, Counter[str]]
Key = TypeVar("Key")


def added(*all_counts: Mapping[Key, Counter[str]]) -> Mapping[Key, Counter[str]]:
    total: defaultdict[Key, Counter[str]] = defaultdict(Counter)
    for counts in all_counts:
        for name, counter in counts.items():
            total[name].update(counter)
    return dict(total)


class RyuProcess:
    def __init__(
        self,
        sandbox: Sandbox,
        launch: Callable[[], HostProcess],
        before_restart: Callable[[int], None],
    ) -> None:
        """`before_restart` is given the signal that killed it."""
        self._sandbox, self._launch, self._before_restart = sandbox, launch, before_restart
        self._host = launch()
        self._coordinator: list[Placement] = []
        self._counts: Counts = {}
        self._earlier_counts: Counts = {}
        self._lock = threading.RLock()

    def start_coordinator(self, placement: Placement) -> None:
        with self._lock:
            self.call("start", [placement])
            self._coordinator = [placement]

    def expect_killing(self) -> None:
        """Let a signal end the process without ending the run, now that it has started well."""
        self._sandbox.allow_killing(self._host.process)

    def crash(self, node: int) -> None:
        with self._lock:
            self._coordinator = [p for p in self._coordinator if p.context.node != node]
            self.call("crash", node)

    def counts(self) -> Counts:
        """Return the process's counts, added to those last heard from its predecessors."""
        with self._lock:
            self._counts = self.call("counts")
            return added(self._earlier_counts, self._counts)

    def ask(self, method: str, *arguments: object) -> None:
        self._host.ask(method, *arguments)

    def call(self, method: str, *arguments: object) -> Any:
        with self._lock:
            try:
                return self._host.try_call(method, *arguments)
            except EOFError:
                self._restart()
                return self._host.call(method, *arguments)

    def close(self) -> None:
        self._host.close()

    def _restart(self) -> None:
        if not (signal := self._sandbox.killed_by(self._host.process)):
            raise self._sandbox.lost("controller")
        self._before_restart(signal)
        self._host.close()
        self._earlier_counts, self._counts = added(self._earlier_counts, self._counts), {}
        self._host = self._launch()
        self._host.call("start", self._coordinator)
        self.expect_killing()
