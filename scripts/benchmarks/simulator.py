"""The simulator at the papers' sizes, and below and beyond them. Each run is its own process."""

from __future__ import annotations

import multiprocessing
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from controllers.lcast.maddbst import grow
from controllers.lcast.strategies import STRATEGIES
from scripts.benchmarks import Figure, at_least, at_most, lcast_members
from scripts.benchmarks.plain_maddbst import plain_maddbst
from testbed import Testbed
from testbed.experiments.lcast import scale_command, scale_sweep
from testbed.sweeps import SweepRun
from topologies import load
from traffic.trace.generator import EVENT_S

_LEAVES, _MEMBERS, _CLIENTS, _FANOUT = 4000, 3000, 140_000, 4
_MANY_MEMBERS = 30_000
_GROUPS, _BEAM_S = 3500, 400


def _timed(run: Callable[..., int], *arguments: Any) -> tuple[float, float, int]:
    began = time.monotonic()
    messages = run(*arguments)
    # Unlike getrusage's, this peak is not inherited from the process that started us.
    peak_kb = Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]
    megabytes = int(peak_kb) * 1024 / 1e6
    return time.monotonic() - began, megabytes, messages


def _apart(run: Callable[..., int], *arguments: Any) -> tuple[float, float, int]:
    """Seconds from reading the topology to writing the results, peak megabytes, and messages."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(_timed, run, *arguments).result()


def _gcmr(topology: str, leaves: int, folder: Path) -> int:
    with Testbed(topology, engine="simulate", protocol="gcmr", receivers=leaves, out=folder) as t:
        pass
    assert len(t.results()["tree"]["reached"]) == leaves
    return int(t.results()["control"]["messages"])


def _lcast(members: int, clients: int, folder: Path) -> int:
    # That join is the protocol's default, and not the paper's sweep's.
    own = {"join": "nearest", "strategy": "bgp", "fanout": _FANOUT}
    keywords = {"topology": f"internet:{members + 1}", "engine": "simulate", "timers": "paper"}
    parameters = scale_command.usual_parameters("lcast") | own
    values = {"protocol": "lcast", "trace": "tai", "clients": clients, "ases": members, "seed": 1}
    run = SweepRun(values, folder, {**keywords, "every_message": True, "parameters": parameters})
    with scale_sweep.testbed_for(run) as t:
        t.wait_replayed()
    return int(t.results()["control"]["messages"])


def _figures(name: str, seconds: float, megabytes: float, messages: int) -> list[Figure]:
    return [
        Figure(f"{name}: time", seconds, "s"),
        Figure(f"{name}: memory", megabytes, "MB"),
        Figure(f"{name}: messages", messages),
    ]


def measure_gcmr(topology: str, repeats: int, folder: Path) -> list[Figure]:
    """`topology` should be CAIDA's map of November 2013."""
    ases = len(load(topology).largest_component().nodes)
    leaves = min(_LEAVES, ases // 2)
    name = f"simulated GCMR, {leaves} leaves of {ases}"
    seconds, megabytes, messages = _apart(_gcmr, topology, leaves, folder / "map")
    return [
        at_most(f"{name}: time", seconds, "s", 60),
        at_most(f"{name}: memory", megabytes, "MB", 2000),
        Figure(f"{name}: messages", messages),
    ]


def measure_lcast(topology: str, repeats: int, folder: Path) -> list[Figure]:
    run = _apart(_lcast, _MEMBERS, _CLIENTS, folder)
    speed = at_least("simulated Lcast, over real time", EVENT_S / run[0], "x", 60)
    return [*_figures(f"simulated Lcast, {_MEMBERS} ASes, {_CLIENTS} clients", *run), speed]


def _plan(strategy: str) -> int:
    assert len(lcast_members.planned(strategy, _MANY_MEMBERS, _FANOUT)) == _MANY_MEMBERS
    return 0


def measure_lcast_members(topology: str, repeats: int, folder: Path) -> list[Figure]:
    """The Map-Server's tables and plan alone, under each strategy. No message is simulated."""
    figures: list[Figure] = []
    for strategy in STRATEGIES:
        seconds, megabytes, _ = _apart(_plan, strategy)
        name = f"computed Lcast plan, {strategy}, {_MANY_MEMBERS} members"
        figures += (
            Figure(f"{name}: time", seconds, "s"),
            at_most(f"{name}: memory", megabytes, "MB", 8000),
        )
    return figures


def measure_growth(topology: str, repeats: int, folder: Path) -> list[Figure]:
    """GCMR at a tenth of the paper's size, at that size, and at ten times it. For Lcast it is the
    clients that go beyond, since `measure_lcast_members` has ten times the ASes.
    """
    figures = []
    for ases in 4600, 46_000, 460_000:
        leaves = _LEAVES * ases // 46_000
        run = _apart(_gcmr, f"internet:{ases}", leaves, folder / f"gcmr-{ases}")
        figures += _figures(f"simulated GCMR, {leaves} leaves of internet:{ases}", *run)
    for members, clients in (_MEMBERS // 10, _CLIENTS // 10), (_MEMBERS, 5 * _CLIENTS):
        run = _apart(_lcast, members, clients, folder / f"lcast-{clients}")
        figures += _figures(f"simulated Lcast, {members} ASes, {clients} clients", *run)
    return figures


def _beam(folder: Path) -> int:
    options = {"engine": "simulate", "protocol": "beam", "timers": "paper", "receivers": 0}
    parameters = {"threshold": 0.0, "groups": _GROUPS}
    with Testbed("abilene", parameters=parameters, out=folder, **options) as t:
        t.wait(_BEAM_S - t.engine.now())
    return int(t.results()["control"]["messages"])


def measure_beam(topology: str, repeats: int, folder: Path) -> list[Figure]:
    """At threshold 0 with core switch, which takes the most messages."""
    run, name = _apart(_beam, folder), f"simulated BEAM, {_GROUPS} groups"
    return [*_figures(name, *run), at_least(f"{name}, over real time", _BEAM_S / run[0], "x", 10)]


def measure_maddbst(topology: str, repeats: int, folder: Path) -> list[Figure]:
    random = np.random.default_rng(1)
    points = random.random(_MEMBERS + 1) + 1j * random.random(_MEMBERS + 1)
    distances = abs(points[:, None] - points).astype(float)
    clients = {rank: 1 + _MEMBERS // rank for rank in range(1, _MEMBERS + 1)}  # Zipf's law
    rows, room = distances.tolist(), dict.fromkeys(range(_MEMBERS + 1), _FANOUT)
    began = time.monotonic()
    ours = grow({0: 0.0}, clients, distances[:, 1:], room)
    between = time.monotonic()
    plain = plain_maddbst(clients, rows, room)
    ours_s, plain_s = between - began, time.monotonic() - between
    assert ours == plain
    return [
        Figure(f"MADDBST on {_MEMBERS} members", ours_s, "s"),
        Figure("the plain-Python oracle", plain_s, "s"),
        at_least("MADDBST, the oracle's time over ours", plain_s / ours_s, "x", 20),
    ]
