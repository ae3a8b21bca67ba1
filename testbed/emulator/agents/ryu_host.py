"""The Ryu process: `python -m testbed.emulator.agents.ryu_host DESCRIPTOR`.

It hosts the protocol's coordinator, the app that programs the switches, and the user's apps. The
descriptor is a connection to `ryu_process.RyuProcess`.
"""

# ruff: noqa: I001
from __future__ import annotations

import gc

if __name__ == "__main__":
    gc.disable()  # Until `main`. Every switch waits for these imports, which leave little garbage.

from controllers.openflow.app import start  # First: Ryu patches the standard library.

import socket
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial

import numpy  # noqa: F401  Coordinators load it on use, and the first join must not wait for that.

from controllers.agent import Agent
from controllers.openflow import rest
from testbed.emulator.agents.host import AgentHost
from testbed.emulator.agents.placement import Placement
from testbed.emulator.agents.switch_channel import OPENFLOW_SOCKET, LineEnd


class Controller(AgentHost):
    """The framework's threads hand their events over to the one that runs the coordinator."""

    def start_openflow(self, user_apps: Sequence[str], line: int, folder: str = ".") -> None:
        self._take_priority()  # For the threads to inherit.
        self._line = LineEnd(line)
        self._handed_over: deque[Callable[[], None]] = deque()
        self._bell, bell_end = socket.socketpair()
        unlisted = OPENFLOW_SOCKET.with_suffix(".new")
        unlisted.unlink(missing_ok=True)
        self._app, self._coordinator = start(user_apps, str(unlisted), folder)
        self._app.on_ready = partial(self._hand_over, self._tell, "switch-ready")
        self._app.on_error = partial(self._hand_over, self._tell, "switch-error")
        self._app.on_refusal = partial(self._hand_over, self._tell, "switch-refused")
        self._app.on_igmp = partial(self._hand_over, self._line.send)
        # After a restart, no switch may connect until the app knows what it should hold.
        self._obey_agents()
        unlisted.replace(OPENFLOW_SOCKET)
        self.listen(bell_end, partial(self._take_over, bell_end))
        self.listen(self._line.socket, self._obey_agents)

    def has_rest(self) -> bool:
        return rest.application() is not None

    def serve_rest(self, listener: int, token: str) -> None:
        if application := rest.application():
            rest.serve(application, listener, token)

    def _make_agent(self, placement: Placement) -> Agent:
        self._coordinator.agent = super()._make_agent(placement)
        return self._coordinator

    def _obey_agents(self) -> None:
        for method, *arguments in self._line.messages():
            getattr(self._app, method)(*arguments)

    def _hand_over(self, function: Callable[..., None], *arguments: object) -> None:
        self._handed_over.append(partial(function, *arguments))
        self._bell.send(b"!")

    def _take_over(self, bell: socket.socket) -> None:
        bell.recv(4096)
        while self._handed_over:
            self._handed_over.popleft()()


if __name__ == "__main__":
    Controller.main()
