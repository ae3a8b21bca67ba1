"""What measuring a user's flow costs: RTP with MPEG-TS at 8 Mbit/s, to ten receivers under GCMR.

One run is timed with no flow, with the flow on hosts that are not observed, and with it measured.
"""

from __future__ import annotations

import re
import socket
import subprocess
import time
from contextlib import ExitStack
from pathlib import Path
from statistics import median

from scripts.benchmarks import Figure, at_least, at_most
from testbed import Testbed
from testbed.emulator.engine import Emulator
from traffic import rtp, socket_options
from traffic.flows.sendings import KEPT_S

_GROUP, _SSRC, _RATE_BPS = "232.9.9.9", 1, 8e6
_WINDOW_S = 4


def measure(topology: str, repeats: int, folder: Path) -> list[Figure]:
    with Testbed(topology, protocol="gcmr", rate="50k", out=folder) as t, ExitStack() as sockets:
        engine, experiment = t.engine, t.experiment
        assert isinstance(engine, Emulator)
        sites = engine._parts.sites  # `engine.site` would have them observed.

        def ms_a_second(windows: int) -> float:
            return median(_ms_a_second(engine) for _ in range(windows))

        idle = ms_a_second(repeats)
        for node in experiment.receivers:
            sock = sites[node].host.open_socket(socket.AF_INET, socket.SOCK_DGRAM)
            sockets.enter_context(sock).bind((_GROUP, rtp.STREAM_PORT))
            socket_options.join(sock, _GROUP, experiment.addresses[experiment.source].host)
        command = "traffic.source", _GROUP, str(_SSRC), str(_RATE_BPS)
        sender = sites[experiment.source].host
        engine.sandbox.python_daemon("sender", sender, *command, stdin=subprocess.PIPE)
        t.wait(_WINDOW_S)
        carrying = ms_a_second(repeats) - idle
        for node in *experiment.receivers, experiment.source:
            engine.site(node)
        t.wait(2 * KEPT_S)
        before_mb = _own_megabytes()
        measuring = ms_a_second(2 * repeats) - idle - carrying
        grown_mb = _own_megabytes() - before_mb
        (flow,) = t.flows()
    receivers = flow["receivers"].values()
    return [
        Figure("processor time to carry the flow", carrying, "ms/s"),
        Figure("processor time to measure it", measuring, "ms/s"),
        at_most("measuring over carrying", 100 * measuring / carrying, "%", 15),
        at_most(f"memory's growth in {2 * repeats * _WINDOW_S} s of it", grown_mb, "MB", 1),
        at_least(
            "receivers served", sum(r["served"] for r in receivers), "", len(experiment.receivers)
        ),
        Figure("packets that they received", sum(r["received"] for r in receivers)),
    ]


def _ms_a_second(engine: Emulator) -> float:
    """Return the processor time of all the run's processes, with what the kernel does in them."""
    clocks = [time.CLOCK_PROCESS_CPUTIME_ID, *(~pid << 3 | 2 for pid in engine.sandbox.daemons())]
    began_s, used_s = time.monotonic(), sum(map(time.clock_gettime, clocks))
    time.sleep(_WINDOW_S)
    return 1000 * (sum(map(time.clock_gettime, clocks)) - used_s) / (time.monotonic() - began_s)


def _own_megabytes() -> float:
    return int(re.findall(r"RssAnon:\s+(\d+)", Path("/proc/self/status").read_text())[0]) / 1000
