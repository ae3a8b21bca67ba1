"""The options of `testbed run`. It imports nothing that a machine may lack."""

from __future__ import annotations

import argparse

from testbed.config.arguments import Parser
from testbed.config.settings import NETWORK, READING, RUN, SUBJECTS
from testbed.version import VERSION
from topologies.reading import add_domains_option, add_mininet_options, add_read_options

_EXAMPLES = """\
examples:
  Emulate Lcast on 207 ASes, and watch it on a live page:
    sudo %(prog)s topo207 --web

  Simulate PIM-SSM on a small network, which needs no root:
    %(prog)s tiny --engine simulate --protocol pim --receivers 3

  Fail a link under GCMR, and measure the recovery:
    printf 'link as1 as6 down\\nwait recovered\\n' |
      sudo %(prog)s topo207 --protocol gcmr
"""


def parser(prog: str = "testbed run") -> Parser:
    """Return the parser of the options of `testbed run`.

    Options that are not given are left out, so that `Settings` supplies the defaults.
    """
    parser = Parser(
        prog,
        usage="%(prog)s TOPOLOGY [options]",
        description="Build a network of AS routers, stream video over it, and break it.\n"
        "Defaults are in parentheses. Mininet's flags, such as --test, are taken too.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        argument_default=argparse.SUPPRESS,
    )
    add = parser.add_argument
    topologies = "topo207, tiny, abilene, internet:N, pops:N, transit-stub, topohub:KEY, or a file"
    add("topology", nargs="?", metavar="TOPOLOGY", help=topologies)
    add("--check", action="store_true", help="say what this machine lacks, and exit")
    add("--version", action="version", version=VERSION)

    groups = {subject: parser.add_argument_group(subject.title) for subject in SUBJECTS}
    add_read_options(groups[READING], ", or a trace's as=ISP")
    for subject, group in groups.items():
        for option in subject.options:
            group.add_argument(option.flag, dest=option.name, **option.arguments)
    add_domains_option(groups[NETWORK])
    add_mininet_options(groups[NETWORK])

    add = groups[RUN].add_argument  # These are the terminal's, and so are not in `Settings`.
    add("--script", metavar="FILE", help="run prompt commands from a file, then exit")
    add("--web", action="store_true", help="serve a live page on loopback, and print its address")
    add("--web-port", type=int, metavar="PORT", help="serve that page on this port (any free one)")
    return parser
