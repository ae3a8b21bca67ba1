"""`sudo testbed enter NODE [COMMAND]`. Exit status: the command's, or 2 for bad input."""

from __future__ import annotations

import argparse
import os
import signal
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from testbed.config.arguments import Parser
from testbed.errors import BadInput

if TYPE_CHECKING:
    from testbed.emulator.mininet.entry import RunningRun


def parser(prog: str = "testbed enter") -> Parser:
    parser = Parser(prog, description="Open a shell on a node of a running emulation.")
    parser.add_argument(
        "--run", type=Path, metavar="FOLDER", help="the run's folder, if several are running"
    )
    parser.add_argument("node", metavar="NODE", help="such as h40, as40, xtr40, or your own name")
    parser.add_argument(
        "command", metavar="COMMAND", nargs=argparse.REMAINDER, help="what to run, if not a shell"
    )
    return parser


def main(arguments: Sequence[str] | None = None, prog: str = "testbed enter") -> int:
    given = parser(prog).parse_args(arguments)
    if sys.platform != "linux" or os.geteuid() != 0:
        raise BadInput("entering a node needs Linux and root; run the same command with sudo")
    from testbed.emulator.mininet.entry import running_runs  # It needs Linux.

    run = choose(running_runs(), given.run)
    return _enter(run, run.command_line(given.node, given.command), is_shell=not given.command)


def choose(runs: Sequence[RunningRun], folder: Path | None) -> RunningRun:
    chosen = [run for run in runs if not folder or run.folder == folder.resolve()]
    if len(chosen) == 1:
        return chosen[0]
    if not runs:
        raise BadInput("no emulation is running; start one with `sudo testbed run TOPOLOGY`")
    problem = f"no emulation is running in {folder}" if folder else "several runs are going on"
    raise BadInput(f"{problem}; give --run one of: {', '.join(str(run.folder) for run in runs)}")


def _enter(run: RunningRun, command: list[str], is_shell: bool) -> int:
    """As one of the run's processes, the command ends when the run does."""
    from testbed.emulator.kernel import linux

    with Path(f"/proc/{run.keeper}/ns/pid").open() as namespace:
        linux.enter(namespace.fileno())
    for number in signal.SIGINT, signal.SIGQUIT:
        signal.signal(number, lambda *_: None)  # They are for the command.
    # The run cannot end until we have reaped the command, so Ctrl-Z must not stop us. A command
    # inherits SIG_IGN, whereas a shell needs the signal for its own jobs.
    signal.signal(signal.SIGTSTP, (lambda *_: None) if is_shell else signal.SIG_IGN)
    status = subprocess.call(command)
    return 128 - status if status < 0 else status
