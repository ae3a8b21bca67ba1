"""`testbed trace`: generate one of the Lcast paper's traces."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

from topologies import TopologyError, choose_endpoints, load
from topologies.reading import ReadOptions, add_domains_option, add_read_options
from traffic.trace import KINDS, TraceError, generate, write
from traffic.trace.generator import DWELL_S


def main(argv: Sequence[str] | None = None, prog: str = "python -m traffic.trace") -> int:
    try:
        _generate(parser(prog).parse_args(argv))
    except (TraceError, TopologyError) as error:
        print(f"{prog}:", *str(error).splitlines(), file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    return 0


def _generate(options: argparse.Namespace) -> None:
    reading = ReadOptions.among(options).given()
    choice = {key: getattr(options, key) for key in ("seed", "sample", "domains")}
    whole = load(options.topology, **choice, **reading)
    topology = whole.largest_component()
    with suppress(OSError):
        if options.out.samefile(options.topology):
            raise TraceError(f"{options.out} is the topology; write to another file")
    given = None if options.source is None else topology.find(options.source)
    source, _ = choose_endpoints(topology, options.seed, 0, given)
    shape = {key: getattr(options, key) for key in ("ases", "channels", "dwell_s")}
    trace = generate(options.kind, topology, options.clients, options.seed, source=source, **shape)
    write(trace, options.out)
    remark = None if options.source is None else topology.names.remark(options.source)
    for note in filter(None, (*whole.notes, remark)):
        print(f"note: {note}", file=sys.stderr)
    sites = len({session.node for session in trace.sessions})
    where = f"at {sites} routers" if topology.is_router_level else f"in {sites} ASes"
    if options.channels > 1:
        zaps = len(trace.sessions) - options.clients
        where += f", who zap {zaps} times among {len(trace.channels)} channels"
    print(
        f"{options.out}: {options.clients} clients {where} over {trace.duration_s:.0f} s, "
        f"none in the source, {topology.names.shown(source)}",
        file=sys.stderr,
    )


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise TraceError(f"{message} (see {self.prog} --help)")


def parser(prog: str) -> argparse.ArgumentParser:
    parser = _Parser(prog, description="Generate a client trace.")
    add = parser.add_argument
    add("kind", type=str.lower, choices=KINDS, help="low, average or high interest")
    add("--topology", default="topo207", help="a name, a generator or a file (topo207)")
    add("--clients", type=int, default=1000, metavar="N", help="how many clients join (1000)")
    add("--seed", type=int, default=1, metavar="N", help="fixes every random choice (1)")
    add("--out", type=Path, required=True, metavar="FILE.csv", help="the file to write")
    add("--ases", type=int, metavar="N", help="put the clients in exactly N ASes")
    add("--channels", type=int, default=1, metavar="N", help="the clients zap among N channels (1)")
    dwell = f"the mean time on one channel ({DWELL_S:g})"
    add("--dwell", type=float, dest="dwell_s", metavar="SECONDS", help=dwell)
    add(
        "--source",
        metavar="AS",
        help="the source, which gets no clients (a run's default source for the seed)",
    )
    add("--sample", type=int, metavar="N", help="a connected sample of N ASes of the topology")
    add_domains_option(parser)
    add_read_options(parser.add_argument_group("reading a topology's file"))
    return parser
