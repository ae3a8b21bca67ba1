"""The GCMR paper's simulations (its section 5): what a tree costs as leaves join it in turn.

The protocols are simulated. The `references` have no protocol, and are computed from the graph.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

from controllers.bier.bits import HEADER_BYTES
from controllers.protocol import DataPlane
from testbed.api.testbed import Testbed
from testbed.compat import moved_names
from testbed.config.bad_input import as_bad_input
from testbed.experiments.gcmr.references import (
    ADDRESS_BITS,
    BIRT_BITS,
    PACKET_BITS,
    REFERENCES,
    ROUTE_BITS,
    TIB_BITS,
)
from testbed.measure.trees import links_of
from testbed.simulator.engine import Simulator
from testbed.sweeps import Row
from topologies import Topology, load
from topologies.catalogue import is_file

__getattr__ = moved_names(__name__)

PERIODIC = "hello", "status", "refresh"
"""Messages of these kinds go on for as long as a run does, so they are no part of set-up."""
SOURCE_BALL = 2

_BALL = {"source_ball": SOURCE_BALL, "status_interval_s": 1000}
_PIM = {"hello_period_s": 18_000, "join_prune_period_s": 18_000}
PROTOCOLS: dict[str, tuple[str, Mapping[str, object]]] = {
    "gcmr": ("gcmr", {}),
    "gcmr-ball": ("gcmr", _BALL),
    "pim": ("pim", _PIM),
    "bier-best": ("bier", {}),
    "bier-worst": ("bier", {"assignment": "worst"}),
}
"""Nothing fails here, and the paper counts no keep-alive. A source ball's cannot be skipped, and
PIM has two timers at each end of every link of the map, so those are made rare.
"""


@lru_cache(maxsize=1)
def _read(path: str, stamp: tuple[int, int]) -> Topology:
    """A worker's next run is usually on the same map. `stamp` tells if the file has changed."""
    return load(path)


def _map(name: str) -> str | Topology:
    if not is_file(name) or name.endswith(".py"):
        return name
    with as_bad_input():
        status = Path(name).stat() if Path(name).is_file() else None
        return _read(name, (status.st_mtime_ns, status.st_size)) if status else name


def testbed_for(topology: str, leaves: int, system: str, seed: int, folder: Path) -> Testbed:
    protocol, parameters = PROTOCOLS.get(system, ("gcmr", {}))
    options = {"protocol": protocol, "parameters": parameters, "receivers": leaves, "seed": seed}
    return Testbed(_map(topology), engine="simulate", out=folder, **options)


def measure(maps: Mapping[str, str], sizes: Sequence[int], case: Row, folder: Path) -> Row:
    """`points` has the figures at each number of leaves."""
    t = testbed_for(maps[case["map"]], max(sizes), case["system"], case["seed"], folder)
    if case["system"] in REFERENCES:
        return {
            "points": list(REFERENCES[case["system"]](t.experiment, sizes)),
            "fidelity_ok": True,
        }
    points = []

    def after_a_join(event: Mapping[str, Any]) -> None:
        if event["event"] == "progress" and event["done"] in sizes:
            points.append({"leaves": event["done"], **_observe(t)})

    t.listeners.append(after_a_join)
    with t.unrecorded():
        return {"points": points, "fidelity_ok": t.engine.fidelity()["ok"]}


def _observe(t: Testbed) -> Row:
    stream, engine = t.streams[0], t.engine
    trace = engine.plane.trace(stream)
    links = links_of(trace)
    on_tree, has_ball = {n for link in links for n in link}, getattr(t.parameters, "source_ball", 0)
    assert isinstance(engine, Simulator)
    tables = engine.agent_states(None if has_ball else on_tree)
    total = Counter[str]()
    for node in on_tree:
        total.update(tables.get(node, ()))
    header_bits = 0
    if t.experiment.protocol.data_plane is DataPlane.BIT_STRINGS:
        header_bits = 8 * HEADER_BYTES
        entries = sum(len(engine.unicast_path(stream.source, leaf)) for leaf in trace.reached)
        memory_bits = BIRT_BITS * entries + ROUTE_BITS * sum(map(t.topology.degree, on_tree))
    else:
        outputs = [len(state.downstream) for _, state in engine.plane.forwarding()]
        routes = (
            total["mrib"] + total["neighbours"] + sum(s["source_ball"] for s in tables.values())
        )
        memory_bits = TIB_BITS * len(outputs) + ADDRESS_BITS * sum(outputs) + ROUTE_BITS * routes
    return {
        "reached": len(trace.reached),
        "cost": sum(t.topology.link(*link).cost for link in links),
        "memory_bits": memory_bits,
        "messages": sum(n for kind, n in t.messages().items() if not kind.endswith(PERIODIC)),
        "transmission_bits": len(links) * (PACKET_BITS + header_bits),
    }
