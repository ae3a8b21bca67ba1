"""Calibrating the recovery clock: outages of known length, against our watch and against tcpdump.

A receiver's only link drops everything for a while. With the papers' timers nothing notices, so
the stream must be back one link delay after the link is.
"""

from __future__ import annotations

import json
import math
import subprocess
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from scapy.utils import RawPcapReader

from scripts.benchmarks import Figure, at_most
from testbed import Testbed
from traffic import rtp

_LENGTHS_S = 0.01, 0.03, 0.1, 0.3, 1, 5
_LINK = "as6", "as7"
_REST_S = 0.2


@dataclass(frozen=True)
class Outage:
    length_ms: float
    """By the caller's watch, with the link's delay."""
    recovery_ms: float
    lost: int
    captured_recovery_ms: float
    captured_lost: int


def measure(topology: str, repeats: int, folder: Path) -> list[Figure]:
    figures = []
    for rate, rate_bps, slow in ("2M", 2e6, 1), ("8M", 8e6, 1), ("8M", 8e6, 4), ("8M", 8e6, 16):
        lengths_s = _LENGTHS_S * repeats if slow == 1 else _LENGTHS_S[:-1]
        found = outages(lengths_s, rate_bps, out := folder / f"{rate}-{slow}", slow)
        bound_ms = 2000 * rtp.interval_s(rate_bps)
        by_watch = max(abs(o.recovery_ms - o.length_ms) for o in found)
        by_capture = max(abs(o.recovery_ms - o.captured_recovery_ms) for o in found)
        miscounted = sum(o.lost != o.captured_lost for o in found)
        fidelity = json.loads((out / "results.json").read_bytes())["fidelity"]
        name = f"{len(found)} outages at {rate}" + f", slowed {slow} times" * (slow > 1)
        figures += [
            at_most(f"{name}: worst error against their lengths", by_watch, "ms", bound_ms),
            at_most(f"{name}: worst error against tcpdump", by_capture, "ms", bound_ms),
            at_most(f"{name}: losses that tcpdump counts otherwise", miscounted, "", 0),
            Figure(f"{name}: fidelity warnings", len(fidelity["warnings"]), ""),
        ]
    return figures


def outages(
    lengths_s: Sequence[float], rate_bps: float, folder: Path, slow: int = 1
) -> list[Outage]:
    """Make outages of these lengths. The watch and tcpdump keep the wall clock."""
    where = {"source": "as2", "receivers": [_LINK[1]], "out": folder, "slow": slow}
    capture, spans = folder / "tcpdump.pcap", []
    with Testbed("tiny", protocol="pim", timers="paper", rate=rate_bps, **where) as t:
        delay_s = t.topology.link(*map(t.find, _LINK)).delay_ms / 1000
        with _tcpdump(t, capture):
            for length_s in lengths_s:
                _let_flow(t)
                t.link(*_LINK, "drop")
                began = time.time()
                time.sleep(slow * length_s)
                t.link(*_LINK, "up")
                spans.append((began, (time.time() - began) / slow + delay_s))
            _let_flow(t)
        measured = [outcome.outages[_LINK[1]] for outcome in t.failures()]
    return [
        Outage(
            1000 * length_s,
            ours.recovery_ms or math.inf,
            ours.lost,
            1000 * (ended - began) / slow,
            lost,
        )
        for (began, length_s), ours, (ended, lost) in zip(
            spans, measured, _gaps(capture), strict=True
        )
    ]


def _let_flow(t: Testbed) -> None:
    def received() -> int:
        return int(t.status()[_LINK[1]]["received"])

    wanted = received() + _REST_S / t.experiment.interval_s
    t.wait_until(lambda: received() > wanted)


@contextmanager
def _tcpdump(t: Testbed, path: Path) -> Iterator[None]:
    wanted = f"udp dst port {rtp.STREAM_PORT}"
    command = ["tcpdump", "-i", "eth0", "-Z", "root", "--immediate-mode", "-s", "64", "-w-", wanted]
    with path.open("wb") as file:
        process = t.net["h7"].popen(command, stdout=file, stderr=subprocess.PIPE)
    with process:
        try:
            process.stderr.readline()  # It says when it is listening.
            yield
        finally:
            process.terminate()


def _gaps(path: Path) -> Iterator[tuple[float, int]]:
    """When each jump in RTP's own sequence numbers arrived, and how many it skipped."""
    with RawPcapReader(str(path)) as reader:
        packets = [
            (int.from_bytes(frame[44:46], "big"), stamp.sec + stamp.usec / 1e6)
            for frame, stamp in reader
        ]
    for (before, _), (after, arrived_s) in pairwise(packets):
        if skipped := (after - before - 1) % (1 << 16):
            yield arrived_s, skipped
