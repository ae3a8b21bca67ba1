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

import logging
import selectors
import socket
import sys
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from importlib import import_module
from pathlib import Path

import numpy  # noqa: F401  Coordinators load it on use, and the first join must not wait for that.

from controllers.agent import Agent
from controllers.openflow import rest
from controllers.openflow.framework import start_apps
from controllers.openflow.user_apps import apps_in
from controllers.userfile import diagnosis
from controllers.wire.family import IPV4, Family
from testbed.emulator.agents.host import AgentHost
from testbed.emulator.agents.placement import Placement
from testbed.emulator.agents.switch_channel import OPENFLOW_SOCKET, LineEnd

_UNLISTED = OPENFLOW_SOCKET.with_suffix(".new")
"""Where the apps listen until they are ready."""


class _AppErrors(logging.Handler):
    """Notes an exception in an app's handler or thread, which the framework only logs."""

    def __init__(self, user_apps: Sequence[str], note: Callable[[str], None]) -> None:
        super().__init__(logging.ERROR)
        self._files, self._note = [Path(app).name for app in user_apps], note
        self._noted: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (error := sys.exc_info()[1]) is None or record.name == "agents":
            return
        found = (f"{file}{diagnosis(error, file)}" for file in self._files)
        own = next((text for text in found if ", line " in text.partition(":")[0]), None)
        place = (own or type(error).__name__).partition(":")[0]
        if place not in self._noted:
            self._noted.add(place)
            cause = own or f"{type(error).__name__}: {error}"
            self._note(f"a Ryu app raised an exception, which logs/controller.log has: {cause}")


class _Poll(selectors.DefaultSelector):
    """A stand-in for epoll, which Ryu removes because it would block all of Ryu's threads."""

    def poll(self, timeout_s: float) -> list[tuple[int, int]]:
        return [(key.fd, events) for key, events in self.select(timeout_s)]


class Controller(AgentHost):
    """The framework's threads hand their events over to the one that runs the coordinator."""

    def _open_poll(self) -> _Poll:
        return _Poll()

    def start_openflow(
        self, user_apps: Sequence[str], line: int, folder: str = ".", site_family: Family = IPV4
    ) -> None:
        self._prepare(user_apps)
        self._line = LineEnd(line)
        self._app, self._coordinator = start(user_apps, str(_UNLISTED), folder)
        self._app.site_family = site_family
        self._app.on_ready = partial(self._hand_over, self._tell, "switch-ready")
        self._app.on_error = partial(self._hand_over, self._tell, "switch-error")
        self._app.on_refusal = partial(self._hand_over, self._tell, "switch-refused")
        self._app.on_igmp = partial(self._hand_over, self._line.send)
        # After a restart, no switch may connect until the app knows what it should hold.
        self._obey_agents()
        _UNLISTED.replace(OPENFLOW_SOCKET)
        self.listen(self._line.socket, self._obey_agents)

    def start_apps(self, names: Sequence[str], folder: str) -> None:
        """Start these apps and no other, for a network of switches."""
        self._prepare(names)
        start_apps([app for name in names for app in apps_in(name, folder)], str(_UNLISTED))
        _UNLISTED.replace(OPENFLOW_SOCKET)

    def observe_links(self) -> None:
        """Do what the flag of `ryu-manager` does. Call it before the apps start."""
        import_module("ryu.topology.switches").CONF.set_override("observe_links", True)

    def _prepare(self, apps: Sequence[str]) -> None:
        self._take_priority()  # For the threads to inherit.
        self._handed_over: deque[Callable[[], None]] = deque()
        self._bell, bell_end = socket.socketpair()
        self.listen(bell_end, partial(self._take_over, bell_end))
        note = partial(self._hand_over, self._tell, "note")
        logging.getLogger().addHandler(_AppErrors(apps, note))
        _UNLISTED.unlink(missing_ok=True)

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
