"""Start, stop and memory: the whole command, against stock Mininet on the same graph."""

from __future__ import annotations

from pathlib import Path
from statistics import median

from scripts.benchmarks import Figure, at_least, at_most
from scripts.benchmarks.stock_mininet import StockMininet
from scripts.benchmarks.timing import await_idle_machine, time_run
from testbed import Testbed
from testbed.emulator import preflight


def measure(topology: str, repeats: int, folder: Path) -> list[Figure]:
    preflight.check(Testbed(topology).experiment)
    memory_mb = time_run(folder / "weighed", topology, stream_s=1).memory_mb
    ours, stock = [], []
    for repeat in range(repeats):
        run = time_run(folder / f"testbed-{repeat}", topology)
        ours.append((run.start_s, run.stop_s))
        await_idle_machine()
        with StockMininet(topology, folder / f"stock-{repeat}") as mininet:
            stock.append((mininet.ask("start"), mininet.ask("stop")))
    start_s, stop_s = map(median, zip(*ours, strict=True))
    stock_start_s, stock_stop_s = map(median, zip(*stock, strict=True))
    return [
        Figure("to the prompt: BGP converged, receivers served", start_s, "s"),
        Figure("from the prompt to exit, results written", stop_s, "s"),
        Figure("stock Mininet: start", stock_start_s, "s"),
        Figure("stock Mininet: stop", stock_stop_s, "s"),
        at_least("start, stock over ours", stock_start_s / start_s, "x", 2),
        at_least(
            "start plus stop, stock over ours",
            (stock_start_s + stock_stop_s) / (start_s + stop_s),
            "x",
            8,
        ),
        at_most("memory at the prompt, with all the kernel's", memory_mb, "MB", 1500),
    ]


def measure_openflow(topology: str, repeats: int, folder: Path) -> list[Figure]:
    """Time the same switches and app. Stock Mininet's time ends before its switches connect."""
    experiment = Testbed(topology, protocol="openflow", framework="ryu").experiment
    preflight.check(experiment)
    options, ours, stock = (topology, "--protocol", "openflow", "--framework", "ryu"), [], []
    for repeat in range(repeats):
        ours.append(time_run(folder / f"testbed-{repeat}", *options).start_s)
        await_idle_machine()
        with StockMininet(topology, folder / f"stock-{repeat}") as mininet:
            mininet.ask("start_app", experiment.protocol.app)
            stock.append(mininet.ask("start", True))
            mininet.ask("await_switches")  # Mininet says nothing if Open vSwitch has failed.
    return [
        Figure("openflow, to the prompt: switches connected, receivers served", median(ours), "s"),
        Figure("stock Mininet with the same app: start", median(stock), "s"),
        at_least("openflow's start, stock over ours", median(stock) / median(ours), "x", 3),
    ]
