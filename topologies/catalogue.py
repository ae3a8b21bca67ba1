"""Loading the topology that a user names."""

from __future__ import annotations

import re
from collections.abc import Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from topologies.domains import with_domains
from topologies.generators.edge_routers import with_edge_routers
from topologies.generators.internet import internet
from topologies.generators.transit_stub import SMALL, transit_stub
from topologies.mininet import topos
from topologies.model import Topology, TopologyError
from topologies.reading import ReadOptions
from topologies.sampling import connected_sample

BUILT_IN = ("topo207", "tiny", "abilene")
"""The names of the built-in maps that take no argument."""

_STORED = Path(__file__).parent / "data"


Custom = str | Path | Sequence[str | Path] | None
"""The value of `mn`'s `--custom`: one file, several with commas between them, or a list."""


def load(
    spec: Any = None,
    *,
    seed: int = 1,
    sample: int | None = None,
    custom: Custom = None,
    topo: Any = None,
    domains: str | None = None,
    **reading: Any,
) -> Topology:
    """Return the topology that `spec` names: a built-in, a generator, `topohub:KEY` or a file.

    It may also be a Mininet `Topo`. `custom` and `topo` are the options of `mn`. A file is run as
    code if it is in `custom`, or if its name ends in `.py`.

    It comes with all its components, or as a connected sample of `sample` routers. `domains`
    groups the routers into ASes: `one`, or a node attribute. `reading` holds the other fields of
    `ReadOptions`, for a file.
    """
    options = ReadOptions(domains=domains, **reading)
    spec = str(spec) if isinstance(spec, Path) else spec
    if custom or topo is not None or not isinstance(spec, str) or _is_python(spec):
        topology = _from_mininet(spec, custom_files(custom), topo, options)
    elif options.given() and not is_file(spec):
        flag = next(iter(options.given())).replace("_", "-")
        raise TopologyError(f"--{flag} is for a topology's file, and {spec} is none")
    else:
        topology = _named(spec, seed, options)
    topology = with_domains(topology, domains)
    if sample is None:
        return topology
    sampled = connected_sample(topology, sample, seed)
    sampled.notes = topology.notes
    return sampled


def is_file(spec: str) -> bool:
    """Return whether `load` takes `spec` as a path."""
    kind, colon, _ = spec.partition(":")
    is_generated = kind == "transit-stub" or (colon and kind in ("topohub", "internet", "pops"))
    return not (spec in BUILT_IN or is_generated)


def named_file(spec: str) -> str | None:
    """Return the path that `spec` is or holds, as `pops:N,FILE` does. It ends `spec`."""
    if spec.startswith("pops:"):
        return spec.partition(",")[2] or None
    return spec if is_file(spec) else None


def custom_files(custom: Custom) -> list[Path]:
    given = [custom] if isinstance(custom, str | Path) else custom or ()
    return [
        Path(name)
        for item in given
        for name in ([item] if _may_exist(Path(item)) else str(item).split(","))
    ]


def _is_python(spec: object) -> bool:
    return isinstance(spec, str) and spec.endswith(".py") and is_file(spec)


def _from_mininet(spec: Any, files: list[Path], topo: Any, options: ReadOptions) -> Topology:
    from topologies.mininet.load import from_built_in, from_files, from_object

    if _is_python(spec):
        spec, files = None, [*files, Path(spec)]
    is_object = topo is not None and not isinstance(topo, str)
    if (spec is not None and (files or topo is not None)) or (is_object and files):
        raise TopologyError("--custom and --topo name the topology, so give no other beside them")
    if files:
        return from_files(files, topo, options)
    if isinstance(topo, str):
        return from_built_in(topo, options)
    if spec is None and topo is None:
        raise TopologyError("name a topology, such as topo207, or give --topo")
    return from_object(topo if spec is None else spec, options)


def _named(spec: str, seed: int, options: ReadOptions) -> Topology:
    # The readers take most of this package's loading time, and agents' processes need none.
    from topologies.readers import read_file
    from topologies.readers.formats.hub import read_topohub

    if spec == "abilene":
        return with_edge_routers(read_topohub("sndlib/abilene", spec))
    if spec in BUILT_IN:
        return read_file(_STORED / f"{spec}.json")
    kind, colon, argument = spec.partition(":")
    if colon and kind == "topohub":
        return read_topohub(argument, spec)
    if colon and kind == "internet":
        if not re.fullmatch(r"[0-9]{1,18}", argument):
            raise TopologyError(f"internet:N needs a number of ASes, not {argument!r}")
        return internet(int(argument), seed)
    if colon and kind == "pops":
        return _pops(spec, seed)
    if kind == "transit-stub":
        return transit_stub(argument if colon else SMALL, seed)
    if spec and _may_exist(Path(spec)):
        return read_file(Path(spec), options)
    if spec.partition(",")[0] in topos.BUILT_IN:
        raise TopologyError(f"no topology or file {spec!r}; for Mininet's, write --topo {spec}")
    if close := get_close_matches(spec.lower(), (*BUILT_IN, "transit-stub"), n=1, cutoff=0.75):
        raise TopologyError(f"no topology or file {spec!r}; did you mean {close[0]}?")
    raise TopologyError(
        f"no topology or file {spec!r}; give {', '.join(BUILT_IN)}, internet:N, pops:N, "
        "transit-stub:TxR,SxN, topohub:KEY or a file's path"
    )


def _pops(spec: str, seed: int) -> Topology:
    from topologies.generators.pops import pops
    from topologies.readers import read_file

    if not (match := re.fullmatch(r"pops:([0-9]{1,18})(,.+)?", spec)):
        raise TopologyError(f"give pops:N or pops:N,FILE, with a number of ASes, not {spec!r}")
    path = named_file(spec)
    return pops(int(match[1]), seed, read_file(Path(path)) if path else None)


def _may_exist(path: Path) -> bool:
    try:
        return path.exists()
    except OSError:
        return True  # reading it will name the cause
