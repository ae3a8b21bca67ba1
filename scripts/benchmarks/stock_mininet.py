"""The benchmark's yardstick: a topology in unmodified Mininet, built the usual way.

Each AS is a userspace Open vSwitch bridge with a host. There is no controller, routing or link
delay, all of which would only slow it down. `StockMininet` runs this file inside namespaces of its
own, as a run of the testbed would be, so that it cannot touch the machine's network.
"""

from __future__ import annotations

import json
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

from testbed.emulator.pipe import LinePipe
from testbed.emulator.sandbox import SCRATCH, Sandbox
from testbed.machine import find_program
from testbed.runfolder import RunFolder
from topologies import load


class StockMininet:
    """`with StockMininet(...) as stock:`, then `stock.ask("start")` and `stock.ask("stop")`."""

    def __init__(self, topology: str, folder: Path) -> None:
        self._folder = RunFolder(folder, "stock-mininet")
        self._sandbox = sandbox = Sandbox(self._folder)
        checkout = str(Path(__file__).resolve().parents[2])
        # mnexec finds a node's namespace by its pid, so /proc has to be this PID namespace's.
        command = ["unshare", "--mount-proc", sys.executable, __file__, topology]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        environment = os.environ | {"PYTHONPATH": checkout}
        process = sandbox.daemon("mininet", sandbox.nowhere, command, env=environment, **pipes)
        self._pipe = LinePipe(sandbox, "stock Mininet", process)

    def ask(self, step: str, *arguments: Any) -> Any:
        return json.loads(self._pipe.ask(json.dumps([step, *arguments])))

    def __enter__(self) -> StockMininet:
        return self

    def __exit__(self, *_: object) -> None:
        self._sandbox.close()
        self._pipe.close()
        self._folder.close()


class Steps:
    """What runs inside. Open vSwitch's own start is not timed: most machines have it running."""

    def __init__(self, topology: str) -> None:
        self._topology = load(topology).largest_component()
        os.environ.update(dict.fromkeys(("OVS_RUNDIR", "OVS_DBDIR", "OVS_LOGDIR"), str(SCRATCH)))
        os.environ["PATH"] += ":/usr/sbin:/sbin"
        for program, *arguments in (
            ("ovsdb-tool", "create"),
            ("ovsdb-server", f"--remote=punix:{SCRATCH}/db.sock", "--detach", "--pidfile"),
            ("ovs-vsctl", "--no-wait", "init"),
            ("ovs-vswitchd", "--disable-system", "--detach", "--pidfile"),
        ):
            subprocess.run([find_program(program), *arguments], check=True, stdout=sys.stderr)

    def start(self) -> float:
        from mininet.net import Mininet
        from mininet.node import OVSSwitch
        from mininet.topo import Topo

        began = time.monotonic()
        Mininet.inited = True  # Its one-time set-up would change the whole machine's limits.
        topo = Topo()
        for node in self._topology.nodes:
            switch = topo.addSwitch(f"s{node}", datapath="user", failMode="secure")
            topo.addLink(topo.addHost(f"h{node}"), switch)
        for link in self._topology.links:
            topo.addLink(f"s{link.a}", f"s{link.b}")
        # Given the class itself, Mininet starts all the switches in one batch, its fastest way.
        self._net = Mininet(topo, switch=OVSSwitch, controller=None)
        self._net.start()
        return time.monotonic() - began

    def stop(self) -> float:
        began = time.monotonic()
        self._net.stop()
        return time.monotonic() - began


if __name__ == "__main__":
    steps = Steps(sys.argv[1])
    for line in sys.stdin:
        name, *given = json.loads(line)
        print(json.dumps(getattr(steps, name)(*given)), flush=True)
