"""A terminal on a node: an xterm, or a window of the run's own tmux server."""

from __future__ import annotations

import os
import subprocess
from collections.abc import Sequence
from contextlib import suppress

from testbed.emulator.kernel.sandbox import SCRATCH, Process, Sandbox
from testbed.emulator.mininet.nodes import Node
from testbed.emulator.mininet.refusals import require
from testbed.errors import BadInput, RunFailed

_SOCKET = SCRATCH / "tmux.sock"
_SESSION = "testbed"
_START_S = 0.5
"""A program that cannot open the display says so within this time."""


def has_display() -> bool:
    """Return whether there is an X display that a node can reach.

    One that is reached over TCP, as with `ssh -X`, is out of a node's reach.
    """
    return os.environ.get("DISPLAY", "").startswith((":", "unix:"))


class Terminals:
    def __init__(self, sandbox: Sandbox) -> None:
        self._sandbox = sandbox
        self.windows: list[Process] = []

    def open(self, nodes: Sequence[Node]) -> str:
        """Open a terminal on each node, and return what to tell the user."""
        if has_display():
            xterm = require("xterm")
            for node in nodes:
                command = [xterm, "-title", f"Node: {node}", "-e", *_shell(node)]
                self._show("xterm", command)
            return ""
        require("tmux")
        for node in nodes:
            try:
                self._tmux("has-session")
                new = ["new-window"]
            except RunFailed:
                new = ["new-session", "-d", "-s", _SESSION]
            self._tmux(*new, "-n", node.name, *_shell(node))
        return (
            f"There is no local display, so tmux has a window for {', '.join(map(str, nodes))}."
            f" In another terminal, run:\n  sudo tmux -S {self._sandbox.outside(_SOCKET)} attach\n"
        )

    def run_graphical(self, node: Node, command: Sequence[str]) -> None:
        if not has_display():
            raise BadInput("x needs a local display; use xterm, which can do with tmux")
        self._show(command[0], node.home().command_line(node.name, command))

    def _show(self, name: str, command: list[str]) -> None:
        with self._sandbox.outside(SCRATCH / "display.log").open("a+b") as log:
            start = log.tell()
            process = self._sandbox.spawn(self._sandbox.nowhere, command, stdout=log, stderr=log)
            self.windows.append(process)
            with suppress(subprocess.TimeoutExpired):
                if process.wait(_START_S):
                    log.seek(start)
                    cause = " ".join(log.read().decode(errors="replace").split())
                    raise BadInput(f"{name} failed: {cause}; `testbed enter` needs no display")

    def close(self) -> None:
        while self.windows:
            self.windows.pop().kill()
        if self._sandbox.outside(_SOCKET).exists():
            with suppress(RunFailed):  # It ends by itself with its last window.
                self._tmux("kill-server")

    def _tmux(self, *arguments: str) -> None:
        environment = {key: value for key, value in os.environ.items() if key != "TMUX"}
        own = "-S", str(_SOCKET), "-f", os.devnull
        self._sandbox.run(self._sandbox.nowhere, "tmux", *own, *arguments, env=environment)


def _shell(node: Node) -> list[str]:
    return node.home().command_line(node.name)
