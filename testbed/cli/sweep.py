"""The command `testbed sweep FILE`, which runs a sweep.

Exit status: 0 done, 1 a run or a check failed, 2 bad input.
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import NoReturn

from testbed.config.arguments import Parser
from testbed.errors import BadInput
from testbed.sweeps.again import folder_for, repeat
from testbed.sweeps.command import Asked, run_sweep
from testbed.sweeps.ending import exit_with
from testbed.sweeps.execution.workers import Workers
from testbed.sweeps.planning.plan import Plan


def parser(prog: str = "testbed sweep") -> Parser:
    parser = Parser(
        prog,
        description="Run every combination of some options with several seeds, and compare them."
        " The same command resumes a sweep. Emulation needs sudo, or workers that have root.",
    )
    add = parser.add_argument
    add("file", type=Path, metavar="FILE", help="the options, what to vary, seeds and commands")
    add("--out", type=Path, metavar="DIR", help="the sweep's folder (runs/ and the file's name)")
    add("--check", action="store_true", help="check every case, and make no run")
    add("--again", action="store_true", help="FILE is a sweep's folder: repeat it, and compare")
    add("--repeats", type=int, default=2, metavar="N", help="most repeats of a distorted run (2)")
    Workers.add_options(parser)
    return parser


def main(arguments: Sequence[str] | None = None, prog: str = "testbed sweep") -> NoReturn:
    exit_with(partial(_sweep, parser(prog).parse_args(arguments)))


def _sweep(given: argparse.Namespace) -> int:
    if given.repeats < 0:
        raise BadInput(f"--repeats must be at least 0, not {given.repeats}")
    if given.file.is_dir() and not given.again:
        raise BadInput(f"{given.file} is a folder; give a sweep's file, or --again to repeat it")
    if given.again and given.as_is:
        raise BadInput("--again makes every run again, and --as-is makes none; give one of them")
    folder = given.out or (folder_for(given.file) if given.again else Path("runs", given.file.stem))
    asked = Asked(folder, Workers.for_sweep(given), given.repeats, given.as_is, given.check)
    if given.again:
        repeat(given.file, asked)
    elif finished := run_sweep(Plan(given.file), asked):
        finished.judge()
    return 0
