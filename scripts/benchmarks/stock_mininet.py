"""The benchmark's yardstick: a topology in unmodified Mininet, built the usual way.

Each AS is a userspace Open vSwitch bridge with a host. There is no routing or link delay, which
would only slow it down, and a controller only if it is asked for. `StockMininet` runs this file
inside namespaces of its own, as a run of the testbed would be, so that it cannot touch the
machine's network.
"""

from __future__ import annotations

import json
import math
import os
import socket
import subprocess
import sys
import time
from collections import defaultdict
from contextlib import suppress
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import Any

from testbed.config.machine import find_program
from testbed.config.openflow import LOOPBACK, OPENFLOW_PORT
from testbed.emulator.kernel import linux
from testbed.emulator.kernel.namespace import Namespace
from testbed.emulator.kernel.pipe import LinePipe
from testbed.emulator.kernel.sandbox import SCRATCH, Sandbox
from testbed.storage.run_folder import RunFolder
from topologies import load
from traffic import rtp
from traffic.receiver import Receiver
from traffic.reception import Reception

_GROUP = "232.1.1.1"
_PATIENCE_S, _CONNECTING_S = 900, 30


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
        self._pipe = LinePipe(sandbox, "stock Mininet", process, _PATIENCE_S)

    def ask(self, step: str, *arguments: Any) -> Any:
        return json.loads(self._pipe.ask(json.dumps([step, *arguments])))

    def __enter__(self) -> StockMininet:
        return self

    def __exit__(self, *_: object) -> None:
        self._sandbox.close()
        self._pipe.close()
        self._folder.close()


def _home(host: Any) -> Namespace:
    return Namespace(host.name, f"/proc/{host.pid}/ns/net")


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

    def start_app(self, app: str) -> None:
        """Start a Ryu app, on this namespace's own loopback. That is not timed either."""
        command = [sys.executable, "-m", "controllers.openflow.manager", app]
        ryu = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=sys.stderr)
        while ryu.poll() is None:
            with suppress(ConnectionError), socket.create_connection((LOOPBACK, OPENFLOW_PORT)):
                return
            time.sleep(0.1)
        sys.exit("Ryu did not start")

    def start(self, has_controller: bool = False) -> float:
        from mininet.net import Mininet
        from mininet.node import OVSSwitch, RemoteController
        from mininet.topo import Topo

        began = time.monotonic()
        Mininet.inited = True  # Its one-time set-up would change the whole machine's limits.
        topo = Topo()
        versions = {"protocols": "OpenFlow13"} if has_controller else {}
        for node in self._topology.nodes:
            switch = topo.addSwitch(f"s{node}", datapath="user", failMode="secure", **versions)
            topo.addLink(topo.addHost(f"h{node}"), switch)
        for link in self._topology.links:
            topo.addLink(f"s{link.a}", f"s{link.b}")
        # Given the class itself, Mininet starts all the switches in one batch, its fastest way.
        controller = partial(RemoteController, port=OPENFLOW_PORT) if has_controller else None
        RemoteController.checkListening = lambda self: None  # It needs telnet.
        self._net = Mininet(topo, switch=OVSSwitch, controller=controller)
        self._net.start()
        return time.monotonic() - began

    def await_switches(self) -> None:
        """Wait until Open vSwitch lists every switch as connected."""
        began = time.monotonic()
        listing = [find_program("ovs-vsctl"), "--columns=is_connected", "list", "controller"]
        while subprocess.check_output(listing).count(b"true") < len(self._topology.nodes):
            if time.monotonic() > began + _CONNECTING_S:
                sys.exit(f"after {_CONNECTING_S} s, not every switch has connected")
            time.sleep(0.2)

    def latency_ms(
        self,
        source: int,
        links: list[list[int]],
        receivers: list[int],
        rate_bps: float,
        seconds: float,
    ) -> float:
        """Lay a tree in the switches and stream over it. Returns the receivers' mean latency."""
        outputs = defaultdict(list)
        for node, far in [*((a, f"s{b}") for a, b in links), *((n, f"h{n}") for n in receivers)]:
            switch = self._net[f"s{node}"]
            outputs[switch].append(switch.ports[switch.connectionsTo(self._net[far])[0][0]])
        for switch, ports in outputs.items():
            switch.dpctl("add-flow", f"ip,nw_dst={_GROUP},actions={','.join(map(str, ports))}")

        sender = self._net[f"h{source}"]
        sender.cmd(f"ip route add 224.0.0.0/4 dev {sender.intf()}")
        linux.disable_checksum_offload(_home(sender).control, sender.intf().name)
        listeners = {}
        for node in receivers:
            host, reception = self._net[f"h{node}"], Reception(rtp.interval_s(rate_bps))
            reception.join(0)
            host.cmd(f"ip route add default dev {host.intf()}")
            with _home(host).entered():
                listeners[reception] = Receiver(host.IP(), sender.IP(), _GROUP, 1, reception, 0)
        command = [sys.executable, "-m", "traffic.source", _GROUP, "1", str(rate_bps)]
        with sender.popen(command, stdin=subprocess.PIPE):
            deadline = time.monotonic() + seconds
            while time.monotonic() < deadline:
                time.sleep(0.05)
                for listener in listeners.values():
                    listener.read()
        return 1000 * fmean(reception.latency_s or math.nan for reception in listeners)

    def stop(self) -> float:
        began = time.monotonic()
        self._net.stop()
        return time.monotonic() - began


if __name__ == "__main__":
    steps = Steps(sys.argv[1])
    for line in sys.stdin:
        name, *given = json.loads(line)
        print(json.dumps(getattr(steps, name)(*given)), flush=True)
