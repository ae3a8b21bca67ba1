"""`testbed topology`: describe a topology, export it, or find a Steiner tree in it."""

from __future__ import annotations

import argparse
import io
import json
import shlex
import sys
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NoReturn

from topologies import Topology, TopologyError, as_name, load, steiner_tree, to_json
from topologies.catalogue import custom_files, named_file
from topologies.mininet.export import export_notes, to_mininet_script, topo_name
from topologies.names import listed
from topologies.reading import (
    ReadOptions,
    add_domains_option,
    add_mininet_options,
    add_read_options,
)
from topologies.steiner import WEIGHTS


def main(argv: Sequence[str] | None = None, prog: str = "python -m topologies") -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name may not fit the locale
    try:
        options = _options(argv, prog)
        given = {
            key: getattr(options, key) for key in ("seed", "sample", "custom", "topo", "domains")
        }
        topology = load(options.topology, **given, **ReadOptions.among(options).given())
        if options.command is not _info:
            _say(topology.notes)
        options.command(topology, options)
    except TopologyError as error:
        print(f"{prog}:", *str(error).splitlines(), file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    return 0


def _options(argv: Sequence[str] | None, prog: str) -> argparse.Namespace:
    options, rest = parser(prog).parse_known_args(argv)
    # TOPOLOGY is optional, so argparse takes it for OUT if an option stands between the two.
    is_split = options.command is _export and options.topology is None and len(rest) == 1
    if is_split and (rest[0] == "-" or not rest[0].startswith("-")):
        options.topology, options.out = options.out, rest.pop()
    if rest:
        options.parser.error(f"unrecognized arguments: {' '.join(rest)}")
    if options.topology is None and not options.custom and options.topo is None:
        wanted = "a topology and the file to write" if options.command is _export else "a topology"
        options.parser.error(f"name {wanted}")
    return options


def _say(notes: Iterable[str | None]) -> None:
    """On standard error, since standard output may be a file's content."""
    for note in filter(None, notes):
        print("note:", note, file=sys.stderr)


def _info(topology: Topology, options: argparse.Namespace) -> None:
    components = topology.components()
    delays_ms = [link.delay_ms for link in topology.links]
    kinds = Counter(link.relationship.value for link in topology.links if link.relationship)
    hosts = sum(len(node.hosts) for node in topology.nodes.values())
    facts = {
        "name": topology.name,
        "nodes": len(topology.nodes),
        "links": len(topology.links),
        **(_as_facts(topology, options) if topology.is_router_level else {}),
        "components": len(components),
        "largest_component": len(components[0]),
        "max_degree": max(map(topology.degree, topology.nodes)),
        "transit_links": kinds["provider"] + kinds["customer"],
        "peer_links": kinds["peer"],
        "sibling_links": kinds["sibling"],
        "domains": len({node.domain for node in topology.nodes.values()} - {None}),
        "terminals": len(topology.terminals),
        **({"hosts": hosts} if hosts else {}),
        "delay_model": topology.delay_model,
        "min_delay_ms": min(delays_ms, default=None),
        "max_delay_ms": max(delays_ms, default=None),
        "notes": topology.notes if options.json else None,
    }
    _print(facts, options)
    for note in () if options.json else topology.notes:
        print("note:", note)


def _as_facts(topology: Topology, options: argparse.Namespace) -> dict[str, object]:
    sizes = {asn: len(routers) for asn, routers in topology.ases.items()}
    largest = sorted(sizes, key=lambda asn: -sizes[asn])
    shown = listed([f"{sizes[asn]} in {topology.shown_as(asn)}" for asn in largest], 6)
    members = {
        asn: {"label": topology.nodes[routers[0]].as_label, "routers": [*map(as_name, routers)]}
        for asn, routers in topology.ases.items()
    }
    return {
        "ases": len(sizes),
        "links_between_ases": sum(not topology.is_internal(link) for link in topology.links),
        **({"by_as": members} if options.json else {"routers": shown}),
    }


def _export(topology: Topology, options: argparse.Namespace) -> None:
    is_script = options.format == "mininet" if options.format else options.out.endswith(".py")
    text = to_mininet_script(topology) if is_script else to_json(topology)
    _say(export_notes(topology) if is_script else ())
    if options.out == "-":
        sys.stdout.write(text)
        return
    out, inputs = Path(options.out), custom_files(options.custom)
    inputs += [Path(named_file(options.topology) or options.topology)] if options.topology else []
    try:
        if out.exists() and any(path.exists() and out.samefile(path) for path in inputs):
            raise TopologyError(f"{out} is the input; export to another file")
        out.write_text(text, encoding="utf-8")
    except OSError as error:
        raise TopologyError(f"cannot write {out}: {error.strerror}") from None
    print(f"{out}: {len(topology.nodes)} nodes, {len(topology.links)} links")
    if is_script:
        print(f"to use it: sudo mn --custom {shlex.quote(str(out))} --topo {topo_name(topology)}")


def _steiner(topology: Topology, options: argparse.Namespace) -> None:
    terminals = list(topology.terminals)
    if options.terminals is not None:
        names = [name for name in options.terminals.split(",") if name.strip()]
        terminals = list(map(topology.find, names))
        _say(map(topology.names.remark, names))
    if not terminals:
        raise TopologyError("name the ASes to join, as in --terminals as1,as5")
    if not options.time_limit >= 0:
        raise TopologyError(f"--time-limit must be 0 or more seconds, not {options.time_limit:g}")
    tree = steiner_tree(topology, terminals, weight=options.weight, time_limit_s=options.time_limit)
    links = [[as_name(a), as_name(b)] for a, b in tree.links]
    facts = {
        "cost": round(tree.cost, 9),
        "lower_bound": round(tree.lower_bound, 9),
        "exact": tree.exact,
        "links": links if options.json else " ".join(map("-".join, links)),
    }
    _print(facts, options)


def _print(facts: Mapping[str, object], options: argparse.Namespace) -> None:
    if options.json:
        print(json.dumps(facts))
        return
    for name, value in facts.items():
        if value is not None:
            print(f"{name.replace('_', ' '):<19}{value}")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise TopologyError(f"{message} (see {self.prog} --help)")


def parser(prog: str) -> argparse.ArgumentParser:
    common = _Parser(add_help=False)
    common.add_argument(
        "topology",
        nargs="?",
        help="topo207, tiny, abilene, internet:N, pops:N, transit-stub, topohub:KEY, or a file",
    )
    common.add_argument("--seed", type=int, default=1, help="for generators and samples (1)")
    common.add_argument("--sample", type=int, metavar="N", help="a connected sample of N nodes")
    add_domains_option(common)
    add_mininet_options(common)
    add_read_options(common)
    printing = _Parser(add_help=False, parents=[common])
    printing.add_argument("--json", action="store_true", help="print one JSON object")

    parser = _Parser(prog, description="Work with AS topologies.")
    commands = parser.add_subparsers(required=True, metavar="{info,export,steiner}")

    info = commands.add_parser("info", parents=[printing], help="count nodes, links and more")
    info.set_defaults(command=_info, parser=info)

    export = commands.add_parser("export", parents=[common], help="write JSON, or a Mininet Topo")
    export.add_argument("out", help="the file to write, or - for standard output")
    export.add_argument(
        "--format", choices=("json", "mininet"), help="mininet if OUT ends in .py, and else json"
    )
    export.set_defaults(command=_export, parser=export)

    steiner = commands.add_parser("steiner", parents=[printing], help="find the cheapest tree")
    steiner.add_argument(
        "--terminals", metavar="as1,as5", help="the ASes to join (a Steiner file's own)"
    )
    steiner.add_argument("--weight", choices=WEIGHTS, default="cost", help="what to minimise")
    steiner.add_argument(
        "--time-limit", type=float, default=20, metavar="SECONDS", help="then give a bound (20)"
    )
    steiner.set_defaults(command=_steiner, parser=steiner)
    return parser
