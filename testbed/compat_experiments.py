"""The experiments' functions and constants as releases had them, on top of today's sweeps.

Each namespace stands for an old module, and `compat.MODULES` leads to it.
"""

from __future__ import annotations

import shlex
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from testbed.api.testbed import Testbed
from testbed.compat_control_only import without_stream
from testbed.experiments.beam import sweep as beam
from testbed.experiments.gcmr import repair_sweep, scale_sweep, virtual_wall_sweep
from testbed.experiments.island_multicast import networks
from testbed.experiments.island_multicast import sweep as islands
from testbed.experiments.island_multicast.report import NAMES, SHARE, variant_run
from testbed.experiments.lcast import overlays, replay_sweep, scale, scale_command
from testbed.experiments.lcast import scale_sweep as lcast_sweep
from testbed.experiments.lcast.tally import QUANTILES
from testbed.experiments.multipath import sweep as multipath
from testbed.experiments.multipath.seeds import LOAD, RECEIVERS, SESSIONS
from testbed.experiments.papers.rules import slack
from testbed.simulator.engine import Simulator
from testbed.sweeps import Row, SweepRun
from testbed.sweeps.summary.figures import Estimate
from topologies import Topology
from traffic.blocks import REDUNDANCY

_NEVER_S = 1e9
_OF_TESTBED = "topology", "engine", "protocol", "seed", "receivers", "timers", "multicast_share"


def _run(values: Row, folder: Any, parameters: Mapping[str, object], **options: Any) -> SweepRun:
    keywords = {key: values[key] for key in _OF_TESTBED if key in values}
    return SweepRun(
        {**parameters, **values}, folder, keywords | options | {"parameters": parameters}
    )


def _figures(measure: Any, run: SweepRun, *case: str) -> Row:
    """Return a run's figures with `fidelity_ok`, and without the columns of its `case`."""
    row = {key: value for key, value in measure(run).items() if key not in case}
    results = (t.results() for t in run.made if t.folder and "fidelity_ok" not in row)
    return {"fidelity_ok": all(each["fidelity"]["ok"] for each in results)} | row


# GCMR


def _wall_case(
    seed: int,
    protocol: str,
    failure: str,
    timers: str = "fast",
    bgp: str = "bird",
    detect_ms: int | None = None,
) -> Row:
    options = {"timers": timers, "bgp": bgp, "seed": seed, "detect_ms": detect_ms or ""}
    return {"protocol": protocol, "failure": failure, **options}


def _wall_cases(runs: int, paper_runs: int, drop_runs: int, detect_ms: int = 450) -> Iterator[Row]:
    names = "gcmr", "pim", "lcast"
    for seed, name in product(range(1, drop_runs + 1), names):
        yield _wall_case(seed, name, "drop", detect_ms=detect_ms)
    for seed in range(1, runs + 1):
        yield _wall_case(seed, "gcmr+ball", "")
        failures = ("down", "drop") if seed <= drop_runs else ("down",)
        yield from (_wall_case(seed, name, how) for how, name in product(failures, names))
    for seed in range(1, paper_runs + 1):
        yield from (_wall_case(seed, n, how, "paper") for how in ("down", "drop") for n in names)
        yield _wall_case(seed, "pim", "down", "paper", "frr")


def _wall(topology: str, link: list[str], case: Row, folder: Path, engine: str = "emulate") -> Row:
    protocol, _, ball = case["protocol"].partition("+")
    values = case | {"topology": topology, "engine": engine, "protocol": protocol}
    values["failed_link"] = shlex.join(map(str, link))
    options = {"detect_ms": case["detect_ms"]} if case.get("detect_ms") else {"rate": "8M"}
    run = _run(values, folder, {"source_ball": 2} if ball else {}, bgp=case["bgp"], **options)
    return _figures(virtual_wall_sweep.measure, run, *virtual_wall_sweep.case_of(values))


def _repair(common: Row, case: Row, folder: Path) -> Row:
    values = common | case | {"engine": "simulate", "protocol": "gcmr"}
    return _figures(repair_sweep.measure, _run(values, folder, {"repair": case["repair"]}))


_GCMR_SYSTEMS: dict[str, tuple[str, Mapping[str, object]]] = {
    "gcmr": ("gcmr", {}),
    "gcmr-ball": ("gcmr", {"source_ball": 2, "status_interval_s": 1000}),
    "pim": ("pim", {"hello_period_s": 18_000, "join_prune_period_s": 18_000}),
    "bier-best": ("bier", {}),
    "bier-worst": ("bier", {"assignment": "worst"}),
}


def _gcmr_run(values: Row, folder: Path) -> SweepRun:
    protocol, parameters = _GCMR_SYSTEMS.get(values["system"], ("gcmr", {}))
    return _run(values | {"engine": "simulate", "protocol": protocol}, folder, parameters)


def _gcmr_testbed(topology: str, leaves: int, system: str, seed: int, folder: Path) -> Testbed:
    values = {"topology": topology, "receivers": leaves, "system": system, "seed": seed}
    return _gcmr_run(values, folder).testbed()


def _gcmr(maps: Mapping[str, str], sizes: Sequence[int], case: Row, folder: Path) -> Row:
    values = case | {"topology": maps[case["map"]], "leaves": " ".join(map(str, sizes))}
    return _figures(scale_sweep.measure, _gcmr_run(values, folder), "map", "system")


VIRTUAL_WALL = SimpleNamespace(DETECT_MS=450, case=_wall_case, cases=_wall_cases, measure=_wall)
GCMR_REPAIR = SimpleNamespace(measure=_repair)
GCMR_SCALE = SimpleNamespace(
    SOURCE_BALL=2, PROTOCOLS=_GCMR_SYSTEMS, testbed_for=_gcmr_testbed, measure=_gcmr
)


# Lcast


def _overlay_run(
    values: Row, folder: Path, parameters: Mapping[str, object], **more: Any
) -> SweepRun:
    name = "cim" if values["system"] == "cim" else "lcast"
    own = {"fanout": values["fanout"]} | ({} if name == "cim" else {"strategy": values["system"]})
    return _run(values | {"protocol": name}, folder, {**own, **parameters}, **more)


def _overlay_testbed(
    common: Row,
    trace: str,
    case: Row,
    folder: Path,
    parameters: Mapping[str, object] | None = None,
    **options: Any,
) -> Testbed:
    values = common | case | {"trace": trace, "engine": options.get("engine", "emulate")}
    return overlays.replay_for(_overlay_run(values, folder, parameters or {}), **options)


def _map_of(name: str, seed: int) -> tuple[Topology, int]:
    plain = Testbed(name, seed=seed, engine="simulate").experiment
    return plain.topology, plain.source


def _lcast_testbed(common: Row, case: Row, folder: Path) -> Testbed:
    name, ours = (
        ("cim", LCAST_SCALE.CIM) if case["system"] == "cim" else ("lcast", LCAST_SCALE.LCAST)
    )
    values = common | case | {"engine": "simulate", "timers": "paper"}
    run = _overlay_run(values, folder, ours | common.get(name, {}), every_message=True)
    return lcast_sweep.testbed_for(run)


def _lcast(common: Row, case: Row, folder: Path) -> Row:
    return scale.replay(_lcast_testbed(common, case, folder))


def _control_only(common: Row, case: Row, folder: Path) -> Row:
    t = _lcast_testbed(common, case, folder)
    return _replay_control(t.experiment, common.get("latencies"))


def _replay_control(experiment: Any, latencies: str | None) -> Row:
    t = without_stream(experiment)
    other = _map_of(str(latencies), experiment.settings.seed)[0] if latencies else None
    return scale.replay(t, other)


class _Peaks:
    """Messages in each second: the coordinator's, and the most that each member AS ever had.

    `totals` is a running count for each party. Without it, all messages are counted.
    """

    def __init__(self, engine: Simulator, totals: Mapping[int, int] | None = None) -> None:
        self._engine = engine
        self._totals = engine.handled() if totals is None else totals
        self._parties = list(engine.handled())
        self.coordinator: list[int] = []
        self.members = np.zeros(len(self._parties) - 1, int)
        engine.in_background(self._each_second())

    def figures(self, prefix: str = "") -> Row:
        return {
            f"{prefix}coordinator_peak": max(self.coordinator),
            f"{prefix}member_peak_p99": float(np.quantile(self.members, 0.99)),
            f"{prefix}coordinator_quantiles": np.quantile(self.coordinator, QUANTILES).tolist(),
            f"{prefix}member_quantiles": np.quantile(self.members, QUANTILES).tolist(),
        }

    def _each_second(self) -> Iterator[float]:
        before = np.zeros(1, int)
        while True:
            yield self._engine.now() + 1
            totals = np.array([self._totals.get(party, 0) for party in self._parties])
            rates, before = totals - before, totals
            self.coordinator.append(int(rates[0]))
            np.maximum(self.members, rates[1:], out=self.members)


def _replay(common: Row, traces: dict[str, str], case: Row, folder: Path) -> Row:
    parameters = {} if case["system"] == "cim" else {"join": common.get("join", "random")}
    run = _overlay_run(common | case | {"trace": traces[case["trace"]]}, folder, parameters)
    return _figures(replay_sweep.measure, run, "trace", "system", "fanout")


OVERLAYS = SimpleNamespace(testbed_for=_overlay_testbed, map_of=_map_of)
CONTROL_ONLY = SimpleNamespace(measure=_control_only, replay_control=_replay_control)
LCAST_SCALE = SimpleNamespace(
    Peaks=_Peaks,
    replay_with_stream=scale.replay,
    LCAST=scale_command.usual_parameters("lcast"),
    CIM=scale_command.usual_parameters("cim"),
    testbed_for=_lcast_testbed,
    measure=_lcast,
)
LCAST_COMMAND = SimpleNamespace(
    FULL={"topology": "internet:3001", "clients": 140_000, "fanouts": [2, 4, 6, 8, 10]},
    QUICK={"topology": "internet:100", "clients": 1500, "fanouts": [2, 6]},
)
LCAST_REPLAY = SimpleNamespace(
    FULL={"topology": "topo207", "clients": 10_000, "speed": 60.0, "fanouts": [2, 4, 6, 10]},
    QUICK={"topology": "internet:30", "clients": 300, "speed": 900.0, "fanouts": [2, 6]},
    JOIN="random",
    measure=_replay,
)


# BEAM


def _beam_run(common: Row, case: Row, folder: Path) -> SweepRun:
    is_beam = case["variant"] != beam.BASELINE
    keys = ["groups", "busy_share"] + ["threshold"] * is_beam
    parameters = {key: case[key] for key in keys if key in case}
    if common.get("no_refresh"):
        parameters |= dict.fromkeys(["refresh_s"] + ["retry_s"] * is_beam, _NEVER_S)
    values = common | case | {"protocol": "beam" if is_beam else beam.BASELINE}
    return _run(values, folder, parameters, timers="paper", receivers=0)


def _beam_testbed(common: Row, case: Row, folder: Path) -> Testbed:
    return beam.testbed_for(_beam_run(common, case, folder))


def _beam(common: Row, case: Row, folder: Path) -> Row:
    return _figures(beam.measure, _beam_run(common, case, folder), *beam.case_of(case))


BEAM = SimpleNamespace(testbed_for=_beam_testbed, measure=_beam, report=beam.plot_and_table)
BEAM_COMMAND = SimpleNamespace(
    FULL={"groups": [500, 1500, 2500, 3500], "thresholds": [0.0, 0.1, 0.2], "seconds": 1000},
    QUICK={"groups": [50, 200], "thresholds": [0.0, 0.2], "seconds": 100},
)


# Multipath


def _multipath_run(values: Row, folder: Path | None, parameters: Row) -> SweepRun:
    values = {"load": LOAD, "redundancy": REDUNDANCY, "receivers": RECEIVERS} | values
    own: Row = {key: values[key] for key in ("redundancy", "guard_s", "step") if key in values}
    own |= {"refresh_s": _NEVER_S} if values.get("no_refresh") else {}
    return _run(values, folder, {"sessions": SESSIONS} | own | parameters, protocol="multipath")


def _multipath_testbed(
    common: Row, seed: int, folder: Path | None = None, **parameters: Any
) -> Testbed:
    run = _multipath_run(common | {"seed": seed}, folder, parameters)
    return multipath.testbed_for(run, parameters.get("overlay"))


def _multipath(common: Row, case: Row, folder: Path) -> Row:
    chosen = {key: case[key] for key in ("model", "optimiser") if case.get(key)}
    run = _multipath_run(common | case, folder, chosen)
    return _figures(lambda run: multipath.figures_with(run, case.get("overlay")), run)


MULTIPATH = SimpleNamespace(
    testbed_for=_multipath_testbed, measure=_multipath, report=multipath.plot_and_table
)
MULTIPATH_COMMAND = SimpleNamespace(
    TOPOLOGY="topohub:topozoo/AttMpls",
    SECONDS={"NM-I": 6000, "NM-IIa": 2000, "NM-IIb": 2000, "NM-III": 6000, "DVMRP": 2000},
    REDUNDANCY=0.25,
)


# Island Multicast


def _island_cases(
    sizes: Sequence[int],
    group: int,
    shares: Sequence[float],
    runs: int,
    protocols: Sequence[str] = tuple(NAMES),
    variants: Sequence[str] = tuple(islands.VARIANTS),
    unscaled: Sequence[str] = (),
    changes: Sequence[str] = (),
) -> list[Row]:
    """The `protocols` at each size. With `group` hosts: the `unscaled`, and IM at each share."""
    points = [*product(protocols, [""], sizes, [SHARE]), *product(unscaled, [""], [group], [SHARE])]
    if "im" in (*protocols, *unscaled):
        by_share = product(variants, sorted({*shares, SHARE}))
        points += [("im", variant_run(name, share), group, share) for name, share in by_share]
    return [
        {"protocol": protocol, "variant": variant, "hosts": hosts, "share": share, "seed": seed}
        | ({"change": change} if change else {})
        for seed, change in product(range(1, runs + 1), dict.fromkeys(changes or [""]))
        for protocol, variant, hosts, share in dict.fromkeys(points)
    ]


def _island(common: Row, case: Row, folder: Path) -> Row:
    parameters = common.get("parameters", {}) | islands.VARIANTS[case.get("variant", "")]
    values = common | case | {"multicast_share": case["share"]}
    run = _run(values, folder, parameters, **common["options"])
    return _figures(islands.measure, run, *islands.case_of(values))


def _network_for(topology: str, hosts: int, seed: int, change: str = "") -> networks.Network:
    plain = Testbed(topology, seed=seed, engine="simulate").experiment
    return networks.network_on(plain, hosts, change)


ISLANDS = SimpleNamespace(EMULATED={"probes": 6}, cases=_island_cases, measure=_island)
ISLAND_NETWORKS = SimpleNamespace(network_for=_network_for)
ISLAND_COMMAND = SimpleNamespace(
    SHARES=[0, 0.2, SHARE, 0.6, 0.8, 1],
    PRESETS={
        "emulate": {
            "topology": "transit-stub",
            "sizes": [25, 50, 100, 200],
            "runs": 5,
            "seconds": 40,
        },
        "simulate": {
            "topology": "transit-stub:6x15,90x20",
            "sizes": [25, 50, 100, 200, 400, 800, 1600],
            "runs": 10,
            "seconds": None,
        },
        "quick": {"topology": "transit-stub", "sizes": [15, 40], "runs": 1, "seconds": 12},
    },
)


# The page of claims


def _agrees(ours: Estimate, lowest: float, highest: float | None = None) -> bool:
    """Say whether our whole interval is within the tolerance of a paper's figure or range."""
    highest = lowest if highest is None else highest
    lowest, highest = lowest - slack(lowest, False), highest + slack(highest, False)
    return lowest <= ours.mean - ours.margin and ours.mean + ours.margin <= highest


def _agrees_above_one(stretch: Estimate, papers: float) -> bool:
    return _agrees(Estimate(stretch.mean - 1, stretch.margin, stretch.samples), papers - 1)


PAPERS = SimpleNamespace(agrees=_agrees, agrees_above_one=_agrees_above_one)
