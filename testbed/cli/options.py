"""The options of `testbed run`. It imports nothing that a machine may lack."""

from __future__ import annotations

import argparse

from testbed.config.arguments import Parser, assignment
from testbed.config.settings import CHOICES, DEFAULT_RATE, DEFAULT_RECEIVERS, PROBE_RATE
from testbed.version import VERSION
from topologies.reading import add_domains_option, add_mininet_options, add_read_options
from traffic.player import DEFAULT_BUFFER_MS

_Group = argparse._ArgumentGroup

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
    """Options that are not given are left out, so that `Settings` supplies the defaults."""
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

    _add_protocol(parser.add_argument_group("the protocol"))
    _add_stream(parser.add_argument_group("the stream and its receivers"))
    _add_network(parser.add_argument_group("the network"))
    _add_timers(parser.add_argument_group("timers"))
    _add_reading(parser.add_argument_group("reading your files"))
    _add_run(parser.add_argument_group("the run"))
    return parser


def _choice(group: _Group, name: str, text: str) -> None:
    default, *_ = choices = CHOICES[name]
    flag = f"--{name.replace('_', '-')}"
    group.add_argument(flag, choices=choices, type=type(default), help=f"{text} ({default})")


def _add_protocol(group: _Group) -> None:
    add = group.add_argument
    add(
        "--protocol",
        metavar="NAME",
        help="lcast, gcmr, pim, bier, cim, im, almi, sm, sm-mst, beam, mcbt, multipath, mrt,"
        " unicast, or a .py file (lcast)",
    )
    add(
        "--set",
        dest="parameters",
        action="append",
        type=assignment,
        metavar="KEY=VALUE",
        help="a protocol's parameter, such as strategy=lat or fanout=4",
    )
    add("--app", dest="apps", action="append", metavar="APP", help="a Ryu app's file or module")
    add("--rest", action="store_true", help="serve the apps' REST interface on loopback")
    add("--rest-port", type=int, metavar="PORT", help="the same, on this port (any free one)")
    _choice(group, "framework", "what the OpenFlow app runs on")
    _choice(group, "xtr", "Open vSwitch, or eBPF, which auto picks above 40 sites")
    add("--multicast-share", type=float, metavar="SHARE", help="stub domains with multicast (0.4)")


def _add_stream(group: _Group) -> None:
    add = group.add_argument
    add("--source", metavar="AS", help="the source's AS (seeded)")
    add("--receivers", metavar="N|AS,AS", help=f"a count or a list ({DEFAULT_RECEIVERS})")
    add("--join-together", action="store_true", help="the receivers join at once, not in turn")
    add("--hosts", type=int, metavar="N", help="clients in each AS that joins (1)")
    _choice(group, "igmp_version", "what hosts join with; over IPv6, 3 is MLDv2 and 2 is MLDv1")
    add("--immediate-leave", action="store_true", help="no IGMP queries under --timers paper")
    add("--rate", help=f"the stream's rate in bit/s ({DEFAULT_RATE}, or the video's own)")
    add(
        "--video",
        metavar="FILE",
        help="an MPEG-TS file to stream in a loop, or demo for a test clip",
    )
    add(
        "--buffer-ms",
        type=int,
        metavar="N",
        help=f"the player's buffer, for the viewer's figures ({DEFAULT_BUFFER_MS})",
    )
    add("--file", metavar="FILE", help="under multipath, any file to send in a loop")
    add(
        "--trace",
        metavar="FILE",
        help=f"replay a client trace, then exit; --rate becomes {PROBE_RATE}",
    )
    add("--speed", type=float, metavar="X", help="replay the trace X times faster (1)")


def _add_network(group: _Group) -> None:
    add = group.add_argument
    _choice(group, "engine", "real packets, or an event queue with no root")
    add_mininet_options(group)
    add("--sample", type=int, metavar="N", help="a connected N-node sample of a larger map")
    add_domains_option(group)
    _choice(group, "ip", "the address family; 6-over-4 is IPv6 sites across an IPv4 core")
    add("--no-delay", action="store_true", help="links add no delay")
    add("--loss", metavar="SHARE", help="random loss on every link, such as 0.01 or 1%%")
    add("--bandwidth", metavar="RATE", help="a limit on every link, such as 100M")
    _choice(group, "links", "what delays packets; auto takes netem where it can")
    add("--every-message", action="store_true", help="have the agents handle each keep-alive")
    add(
        "--slow",
        type=lambda text: int(text) if text.isdecimal() else text,
        metavar="N|auto",
        help="run the network's time N times slower, or as slowly as this machine needs (1)",
    )
    add("--let-sleep", action="store_true", help="let a virtual machine's idle processors sleep")
    _choice(group, "policy", "BGP's routing policy")
    _choice(group, "bgp", "the BGP daemon, or a model of BGP for very large maps")
    _choice(group, "announce", "which ASes announce a prefix from the start")


def _add_timers(group: _Group) -> None:
    add = group.add_argument
    _choice(group, "timers", "short timers, or the RFCs' and Quagga's defaults")
    add("--bgp-hold", type=int, metavar="SECONDS", help="BGP's hold time (by --timers and size)")
    add(
        "--detect-ms",
        type=int,
        metavar="N",
        help="notice a silent failure within N ms: BFD under BGP, and the protocol's keep-alives",
    )


def _add_reading(group: _Group) -> None:
    add = group.add_argument
    add_read_options(group, ", or a trace's as=ISP")
    add(
        "--date-format",
        metavar="PATTERN",
        help="how a trace's times are written: a pattern such as %%y-%%m-%%d, a unit such as ms,"
        " spreadsheet, year=2024 or duration=min",
    )
    add(
        "--map-unknown",
        action="store_true",
        help="place by the seed a trace's ASes that the topology lacks, or clients with no AS",
    )


def _add_run(group: _Group) -> None:
    add = group.add_argument
    add("--seed", type=int, metavar="N", help="fixes every random choice (1)")
    add("--script", metavar="FILE", help="run prompt commands from a file, then exit")
    add("--out", metavar="DIR", help="the run folder (a new one under runs/)")
    add("--web", action="store_true", help="serve a live page on loopback, and print its address")
    add("--web-port", type=int, metavar="PORT", help="the same, on this port (any free one)")
