"""The simulator at the papers' sizes, and from a tenth of them. Each run is its own process."""

from __future__ import annotations

import multiprocessing
import resource
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from controllers.lcast.maddbst import grow
from scripts.benchmarks import Figure, at_least, at_most
from scripts.benchmarks.plain_maddbst import plain_maddbst
from scripts.experiments import gcmr_scale, lcast_scale
from topologies import load
from traffic.trace.generator import EVENT_S

_LEAVES, _MEMBERS, _CLIENTS, _FANOUT = 4000, 3000, 140_000, 4


def _timed(run: Callable[..., int], *arguments: Any) -> tuple[float, float, int]:
    began = time.monotonic()
    messages = run(*arguments)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
    return time.monotonic() - began, megabytes, messages


def _apart(run: Callable[..., int], *arguments: Any) -> tuple[float, float, int]:
    """Seconds from reading the topology to writing the results, peak megabytes, and messages."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(_timed, run, *arguments).result()


def _gcmr(topology: str, leaves: int, folder: Path) -> int:
    with gcmr_scale.testbed_for(topology, leaves, "gcmr", 1, folder) as t:
        pass
    assert len(t.results()["tree"]["reached"]) == leaves
    return int(t.results()["control"]["messages"])


def _lcast(members: int, folder: Path) -> int:
    clients = _CLIENTS * members // _MEMBERS
    common = {"topology": f"internet:{members + 1}", "clients": clients, "ases": members}
    case = {"trace": "tai", "system": "bgp", "fanout": _FANOUT, "seed": 1}
    with lcast_scale.testbed_for(common, case, folder) as t:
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
    figures = [
        at_most(f"{name}: time", seconds, "s", 60),
        at_most(f"{name}: memory", megabytes, "MB", 2000),
        Figure(f"{name}: messages", messages),
    ]
    for size in ases // 10, ases:
        run = _apart(_gcmr, f"internet:{size}", leaves * size // ases, folder / str(size))
        figures += _figures(f"simulated GCMR, internet:{size}", *run)
    return figures


def measure_lcast(topology: str, repeats: int, folder: Path) -> list[Figure]:
    figures = []
    for members in _MEMBERS // 10, _MEMBERS:
        run = _apart(_lcast, members, folder / str(members))
        figures += _figures(f"simulated Lcast, {members} ASes", *run)
    return [*figures, at_least("simulated Lcast, over real time", EVENT_S / run[0], "x", 60)]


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
