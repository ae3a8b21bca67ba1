"""What measuring a user's flow costs: RTP with MPEG-TS at 8 Mbit/s, to ten receivers under GCMR.

One run is timed with no flow, and then by turns with the flow only carried and with it measured.
"""

from __future__ import annotations

import re
import socket
import subprocess
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from statistics import median

from scripts.benchmarks import Figure, at_least, at_most
from testbed import Testbed
from testbed.emulator.engine import Emulator
from testbed.emulator.flows.measuring import Flows
from traffic import rtp, socket_options
from traffic.flows.sendings import KEPT_S

_GROUP, _SSRC, _RATE_BPS = "232.9.9.9", 1, 8e6
_WINDOW_S, _SETTLING_S, _LONG_S = 3, 0.5, 20


def measure(topology: str, repeats: int, folder: Path) -> list[Figure]:
    with Testbed(topology, protocol="gcmr", rate="50k", out=folder) as t, ExitStack() as sockets:
        engine, experiment = t.engine, t.experiment
        assert isinstance(engine, Emulator)
        sites = engine._parts.sites  # `engine.site` would have them observed.
        idle = median(_ms_a_second(engine) for _ in range(2))
        for node in experiment.receivers:
            sock = sites[node].host.open_socket(socket.AF_INET, socket.SOCK_DGRAM)
            sockets.enter_context(sock).bind((_GROUP, rtp.STREAM_PORT))
            socket_options.join(sock, _GROUP, experiment.addresses[experiment.source].host)
        command = "traffic.source", _GROUP, str(_SSRC), str(_RATE_BPS)
        sender = sites[experiment.source].host
        engine.sandbox.python_daemon("sender", sender, *command, stdin=subprocess.PIPE)
        t.wait(_WINDOW_S)
        pairs = []
        for _ in range(2 * repeats):
            carried = _ms_a_second(engine)
            with _measuring(t, engine):
                pairs.append((carried - idle, _ms_a_second(engine) - carried))
        with _measuring(t, engine):
            t.wait(1.5 * KEPT_S)
            before_mb = _own_megabytes()
            t.wait(_LONG_S)
            grown_mb = _own_megabytes() - before_mb
            (flow,) = t.flows()
    carrying, measuring = map(median, zip(*pairs, strict=True))
    shares = [100 * added / carried for carried, added in pairs]
    receivers = flow["receivers"].values()
    return [
        Figure("processor time to carry the flow", carrying, "ms/s"),
        Figure("processor time to measure it", measuring, "ms/s"),
        at_most("measuring over carrying", median(shares), "%", 15),
        Figure("the least of the turns", min(shares), "%"),
        Figure("the most", max(shares), "%"),
        at_most(f"memory's growth in {_LONG_S} s of it", grown_mb, "MB", 1),
        at_least(
            "receivers served", sum(r["served"] for r in receivers), "", len(experiment.receivers)
        ),
        Figure("packets that they received", sum(r["received"] for r in receivers)),
    ]


@contextmanager
def _measuring(t: Testbed, engine: Emulator) -> Iterator[None]:
    """Measure flows afresh, and then take all of it away again, which no user's run does."""
    experiment, parts = t.experiment, engine._parts
    parts.flows = Flows(
        experiment, engine.clock, engine._observer, lambda: (engine.core, engine._drops)
    )
    with closing(parts.flows):
        for node in *experiment.receivers, experiment.source:
            engine.site(node)
        t.wait(_SETTLING_S)
        yield
    t.wait(_SETTLING_S)


def _ms_a_second(engine: Emulator) -> float:
    """Return the processor time of all the run's processes, with what the kernel does in them."""
    clocks = [time.CLOCK_PROCESS_CPUTIME_ID, *(~pid << 3 | 2 for pid in engine.sandbox.daemons())]
    began_s, used_s = time.monotonic(), sum(map(time.clock_gettime, clocks))
    time.sleep(_WINDOW_S)
    return 1000 * (sum(map(time.clock_gettime, clocks)) - used_s) / (time.monotonic() - began_s)


def _own_megabytes() -> float:
    return int(re.findall(r"RssAnon:\s+(\d+)", Path("/proc/self/status").read_text())[0]) / 1000
