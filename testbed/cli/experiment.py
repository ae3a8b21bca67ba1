"""The command `testbed experiment NAME`, which runs an experiment.

Exit status: 0 done, 1 a run or a check failed, 2 bad input.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NoReturn

from testbed.cli.menu import Entry, Menu
from testbed.config.arguments import Parser
from testbed.experiments import catalogue

EXPERIMENTS = {
    name: Entry(f"testbed.experiments.{module}", summary)
    for name, (module, summary) in catalogue.EXPERIMENTS.items()
}


def parser(prog: str = "testbed experiment") -> Parser:
    """Return a parser of the experiment's name alone, for the shell's completion."""
    parser = Parser(prog)
    parser.add_argument("name", choices=EXPERIMENTS)
    return parser


def main(arguments: Sequence[str] | None = None, prog: str = "testbed experiment") -> NoReturn:
    purpose = "Make many runs, and summarise them in tables and plots. Emulation needs sudo."
    experiment = Menu(prog, "experiment", purpose, EXPERIMENTS).choose(arguments)
    from testbed.sweeps.ending import exit_with

    exit_with(experiment)
