"""Choosing where to deploy multicast on a whole map, and the prediction against an emulation."""

from __future__ import annotations

import json
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from scripts.benchmarks import Figure, at_least, at_most
from scripts.benchmarks.timing import processes_mb
from testbed import RunFailed, Testbed
from testbed.bootstrap import CHECKOUT
from testbed.emulator.engine import Emulator
from testbed.experiments.deployment.choice import Problem, choose
from testbed.experiments.deployment.prediction import predict
from traffic import rtp

_ASES, _VIEWERS = 20, 1_000_000
_SAMPLE, _RECEIVERS, _WINDOW_S = 1000, 100, 8
_FRAME_BYTES, _AMT_BYTES = 14 + 20 + 8 + rtp.PACKET_BYTES, 20 + 8 + 2


def measure_choice(topology: str, repeats: int, folder: Path) -> Iterator[Figure]:
    """Time the whole command, as a user types it."""
    words = f"--viewers {_VIEWERS} --choose {_ASES} --choose-only --runs 1 --first-seed 1001"
    command = [sys.executable, "-m", "testbed", "experiment", "deployment", topology]
    began = time.monotonic()
    with subprocess.Popen([*command, *words.split(), "--out", folder], cwd=CHECKOUT) as process:
        peak_gb = 0.0
        while process.poll() is None:
            peak_gb = max(peak_gb, processes_mb(process.pid) / 1000)
            time.sleep(0.2)
    if process.returncode:
        raise RunFailed(f"the experiment failed; see {folder}")
    name = f"computed: {_ASES} ASes for {_VIEWERS:,} viewers"
    yield at_most(f"{name}: time", time.monotonic() - began, "s", 60)
    yield at_most(f"{name}: memory", peak_gb, "GB", 4)
    [row] = json.loads((folder / "runs.json").read_text())
    for way in "chosen", "joined", "largest", "random":
        yield Figure(f"{name}: {way} save", 100 * (1 - row[f"{way}_mbps"] / row["none_mbps"]), "%")


def measure_prediction(topology: str, repeats: int, folder: Path) -> Iterator[Figure]:
    """Emulate AMT with the chosen ASes. The counters include all the control traffic too."""
    options = {"sample": _SAMPLE, "protocol": "amt", "seed": 1001, "receivers": _RECEIVERS}
    plan = Testbed(topology, engine="simulate", **options).experiment
    viewers = dict.fromkeys(plan.receivers, 1)
    chosen = choose(Problem(plan.topology, plan.source, viewers), _ASES)
    copies = predict(plan.topology, plan.source, viewers, chosen)
    capable = [plan.source, *chosen]
    with Testbed(topology, capable=capable, join_together=True, out=folder, **options) as t:
        t.wait_steady()
        before = _link_bytes(t)
        t.wait(_WINDOW_S)
        spans = zip(before, _link_bytes(t), strict=True)
        counted = sum((end - start) / (end_s - start_s) for (start, start_s), (end, end_s) in spans)
        served = sum(receiver["served"] for receiver in t.status().values())
    packet_bytes = copies.total * _FRAME_BYTES + copies.tunnelled * _AMT_BYTES
    predicted, name = packet_bytes / t.experiment.interval_s, f"amt, {_SAMPLE} ASes"
    yield at_least(f"{name}: served", served, "", len(viewers))
    yield Figure(f"{name}: predicted on the links", predicted / 1e6, "MB/s")
    yield Figure(f"{name}: counted on the links", counted / 1e6, "MB/s")
    yield at_most(f"{name}: the prediction's error", 100 * abs(predicted / counted - 1), "%", 2)
    yield Figure(f"{name}: fidelity warnings", len(t.results()["fidelity"]["warnings"]))


def _link_bytes(t: Testbed) -> list[tuple[int, float]]:
    """Return the bytes that each router's kernel has had from other routers, and when."""
    assert isinstance(t.engine, Emulator)
    readings = []
    for router in t.engine.core.routers.values():
        rows = (line.partition(":") for line in router.read("dev").splitlines())
        size = sum(int(counts.split()[0]) for name, _, counts in rows if "to-as" in name)
        readings.append((size, t.engine.now()))
    return readings
