"""The `testbed` command. It imports only the subcommand that was asked for."""

from __future__ import annotations

import gc
import io
import os
import sys
from collections.abc import Callable, Sequence
from functools import partial
from typing import NoReturn

from testbed.bootstrap import use_checkout_venv
from testbed.cli.menu import Entry, Menu
from testbed.errors import BadInput
from testbed.version import VERSION

COMMANDS = {
    "run": Entry("testbed.cli.run", "build a network, stream over it, and give a prompt"),
    "enter": Entry("testbed.cli.enter", "open a shell on a node of a running emulation"),
    "report": Entry("testbed.cli.report", "write a run's report again, or compare several runs"),
    "sweep": Entry("testbed.cli.sweep", "compare the cases in a file of yours over several seeds"),
    "experiment": Entry("testbed.cli.experiment", "repeat a paper's experiment, or list them"),
    "example": Entry("testbed.cli.example", "list the sweeps, protocols and apps, or copy one out"),
    "topology": Entry("topologies.command", "describe a topology, export it, or find a tree"),
    "trace": Entry("traffic.trace.command", "generate a trace of clients that join and leave"),
    "check": Entry("testbed.cli.check", "say whether this machine can emulate"),
    "completion": Entry("testbed.cli.completion", "print the code that makes Tab complete options"),
}


def main(arguments: Sequence[str] | None = None, prog: str = "testbed") -> int:
    menu = Menu(prog, "command", "A testbed for multicast across the Internet.", COMMANDS)
    menu.add_argument("--version", action="version", version=VERSION)
    try:
        return menu.choose(arguments)()
    except BadInput as error:
        print(f"error: {error}", file=sys.stderr)
        return 2


def start(prog: str = "testbed") -> NoReturn:
    """Run the program, as the installed command and `python -m testbed` do."""
    if "_ARGCOMPLETE" in os.environ:  # The shell asks what Tab should offer.
        from testbed.cli.completion import complete

        complete(COMMANDS)
    use_checkout_venv("testbed")
    exit_after(partial(main, prog=prog))


def exit_after(command: Callable[[], int]) -> NoReturn:
    """Run a command as the whole program, with each line printed at once even into a pipe."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(line_buffering=True, errors="replace")
    status = command()
    gc.freeze()  # Nothing is gained by collecting it all on the way out.
    sys.exit(status)
