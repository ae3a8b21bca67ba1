"""What a packet costs under the two kinds of xTR.

The figure is the whole machine's processor time, less what the same network takes at a trickle, for
each packet that a receiver gets. It includes the routers and the receiver, which both kinds share.
"""

from __future__ import annotations

import os
import time
from itertools import pairwise
from pathlib import Path
from statistics import median

from scripts.benchmarks import Figure, at_least
from testbed import Testbed


def measure(topology: str, repeats: int, folder: Path) -> list[Figure]:
    costs_us = {}
    for xtr in "ovs", "kernel":
        (calm_cpu, calm_packets), (cpu, packets) = (
            _load(topology, xtr, rate, repeats, folder / f"{xtr}-{rate}") for rate in ("50k", "4M")
        )
        costs_us[xtr] = 1e6 * (cpu - calm_cpu) / (packets - calm_packets)
    return [
        Figure("processor time a packet, Open vSwitch xTRs", costs_us["ovs"], "µs"),
        Figure("processor time a packet, kernel xTRs", costs_us["kernel"], "µs"),
        at_least(
            "processor time, Open vSwitch over kernel", costs_us["ovs"] / costs_us["kernel"], "x", 5
        ),
    ]


def _load(topology: str, xtr: str, rate: str, repeats: int, folder: Path) -> tuple[float, float]:
    """Processor seconds, and packets received, in each second."""
    receivers = min(20, len(Testbed(topology).topology.nodes) - 1)
    with Testbed(topology, xtr=xtr, rate=rate, receivers=receivers, no_delay=True, out=folder) as t:
        t.wait(2)
        readings = [_reading(t)]
        for _ in range(repeats):
            t.wait(3)
            readings.append(_reading(t))
    rates = [
        ((busy - busy_before) / (now - then), (packets - packets_before) / (now - then))
        for (then, busy_before, packets_before), (now, busy, packets) in pairwise(readings)
    ]
    return median(cpu for cpu, _ in rates), median(packets for _, packets in rates)


def _reading(t: Testbed) -> tuple[float, float, int]:
    """Busy time is taken as all less idle, which the kernel times exactly rather than samples."""
    now, idle_s = time.monotonic(), float(Path("/proc/uptime").read_text().split()[1])
    return (
        now,
        now * (os.cpu_count() or 1) - idle_s,
        sum(r["received"] for r in t.status().values()),
    )
