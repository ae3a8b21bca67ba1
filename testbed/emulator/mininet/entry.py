"""A way into a node from outside the run, for `testbed enter`.

A run listens on a socket in its own file system, so nothing is left behind, and only root can
reach it. A client finds the runs by their keepers, and asks one for the command line of a node.
"""

from __future__ import annotations

import json
import socket
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from testbed.emulator.kernel.sandbox import SCRATCH, Sandbox
from testbed.engine.threads import start_thread
from testbed.errors import BadInput, RunFailed

_SOCKET = SCRATCH / "enter.sock"
_FOLDER = SCRATCH / "folder"
_KEEPER = b"\0testbed-keeper\0"
_TIMEOUT_S = 120


class EntryServer:
    def __init__(self, sandbox: Sandbox, folder: Path, net: Callable[[], Any]) -> None:
        """`net` gives the Mininet network, which is not made until somebody enters."""
        self._net = net
        self._listener = socket.socket(socket.AF_UNIX)
        self._listener.bind(str(sandbox.outside(_SOCKET)))
        sandbox.outside(_SOCKET).chmod(0o600)
        self._listener.listen()
        sandbox.outside(_FOLDER).symlink_to(folder.resolve())
        self._thread = start_thread("entry", self._serve, sandbox.fail)

    def _serve(self) -> None:
        while True:
            try:
                connection, _ = self._listener.accept()
            except OSError:
                return
            connection.settimeout(5)
            with (
                suppress(OSError, ValueError, TypeError),
                connection,
                connection.makefile("rb") as lines,
            ):
                name, *command = json.loads(lines.readline())
                connection.sendall(json.dumps(self._answer(name, command)).encode() + b"\n")

    def _answer(self, name: str, command: list[str]) -> dict[str, Any]:
        try:
            net = self._net()
            node = net[name]
            return {"command": node.home().command_line(node.name, net.with_addresses(command))}
        except (ValueError, RunFailed) as error:
            return {"error": str(error)}

    def close(self) -> None:
        self._listener.shutdown(socket.SHUT_RDWR)
        self._thread.join(10)
        self._listener.close()


@dataclass(frozen=True)
class RunningRun:
    keeper: int
    """The first process of the run's namespaces."""
    folder: Path

    def command_line(self, node: str, command: Sequence[str]) -> list[str]:
        """Return what a process in the run's PID namespace starts to run `command` on `node`."""
        try:
            with socket.socket(socket.AF_UNIX) as line, line.makefile("rb") as lines:
                line.settimeout(_TIMEOUT_S)
                line.connect(f"/proc/{self.keeper}/root{_SOCKET}")
                line.sendall(json.dumps([node, *command]).encode() + b"\n")
                answer = json.loads(lines.readline())
        except (OSError, ValueError):
            raise BadInput(f"the run in {self.folder} does not answer; has it ended?") from None
        if "error" in answer:
            raise BadInput(answer["error"])
        # Entering a mount namespace forgets the current folder.
        here = ["sh", "-c", 'cd "$0"; exec "$@"', str(Path.cwd())]
        return [
            "nsenter",
            f"--target={self.keeper}",
            "--mount",
            "--root",
            *here,
            *answer["command"],
        ]


def running_runs() -> list[RunningRun]:
    """Return the running runs that root started.

    Any user could give a process the keeper's name.
    """
    runs = []
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):  # It has ended, or has yet to finish starting.
            if (process / "cmdline").read_bytes().endswith(_KEEPER) and _is_roots(process):
                folder = Path(f"{process}/root{_FOLDER}").readlink()
                runs.append(RunningRun(int(process.name), folder))
    return sorted(runs, key=lambda run: run.folder)


def _is_roots(process: Path) -> bool:
    return "\nUid:\t0\t0\t" in (process / "status").read_text()
