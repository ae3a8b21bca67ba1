"""`sudo testbed run TOPOLOGY`. Exit status: 0 done, 1 the run failed, 2 bad input."""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from functools import partial

from testbed.cli import mininet_flags
from testbed.cli.check import FRAMEWORK, check
from testbed.cli.menu import lacking
from testbed.config.options import parser
from testbed.errors import BadInput, RunFailed


def main(arguments: Sequence[str] | None = None, prog: str = "testbed run") -> int:
    return reporting(partial(_run, arguments, prog))


def reporting(command: Callable[[], int | None]) -> int:
    """Return a command's exit status, after a line that says what went wrong, if anything did."""
    try:
        return command() or 0
    except (BadInput, RunFailed, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2 if isinstance(error, BadInput) else 1
    except KeyboardInterrupt:
        print("error: interrupted by SIGINT", file=sys.stderr)
        return 1


def _run(arguments: Sequence[str] | None, prog: str) -> int:
    options = parser(prog)
    mn, arguments = mininet_flags.take(sys.argv[1:] if arguments is None else arguments, prog)
    given = vars(options.parse_args(arguments))
    mn.check(given)
    for note in mn.notes:
        print(f"note: {note}")
    if mn.only_cleans:
        return 0
    if given.pop("check", False):
        return check(given.get("framework", FRAMEWORK))
    if not given.keys() & {"topology", "custom", "topo"}:
        options.error("name a topology, such as topo207")
    try:
        from testbed.api.testbed import Testbed
        from testbed.cli.console import Console
    except ModuleNotFoundError as error:
        raise lacking(error) from None

    script = given.pop("script", None)
    given["parameters"] = dict(given.get("parameters", ()))
    web_port = given.pop("web_port", 0 if given.pop("web", False) else None)
    before, tests, after = mn.scripts()
    testbed = Testbed(**given)
    experiment = testbed.experiment
    before[:0] = mn.arp(experiment.protocol.has_switches and not experiment.is_simulated)
    Console(testbed, tests or script, web_port, before, after).run()
    return 0
