"""The command `testbed check`, which says what a machine lacks.

Exit status: 0 ready, 1 the machine lacks something, 2 bad input.
"""

from __future__ import annotations

from collections.abc import Sequence

from testbed.config import machine
from testbed.config.arguments import Parser
from testbed.config.settings import CHOICES

FRAMEWORK = CHOICES["framework"][0]


def parser(prog: str = "testbed check") -> Parser:
    parser = Parser(prog, description="Say what this machine lacks to emulate, and how to mend it.")
    parser.add_argument(
        "--framework",
        choices=CHOICES["framework"],
        default=FRAMEWORK,
        help="what the OpenFlow apps are to run on (%(default)s)",
    )
    return parser


def main(arguments: Sequence[str] | None = None, prog: str = "testbed check") -> int:
    return check(parser(prog).parse_args(arguments).framework)


def check(framework: str) -> int:
    report, is_ready = machine.check_report(framework)
    if is_ready and (problem := _ebpf_problem()):
        report, is_ready = machine.not_ready([problem]), False
    print(report)
    return 0 if is_ready else 1


def _ebpf_problem() -> machine.Problem | None:
    from testbed.emulator.kernel.bpf import loading_problem  # It needs Linux.

    return loading_problem()
