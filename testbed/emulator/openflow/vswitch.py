"""One Open vSwitch in a namespace: its two daemons, with the userspace datapath, and its tools."""

from __future__ import annotations

import json
import os
import shutil
import signal
import socket
import threading
from contextlib import suppress
from pathlib import Path

from testbed.config.machine import find_program
from testbed.emulator.kernel import linux
from testbed.emulator.kernel.namespace import Namespace
from testbed.emulator.kernel.sandbox import SCRATCH, Process, Sandbox
from testbed.errors import RunFailed

_EMPTY_DATABASE = SCRATCH / "empty.db"
_creating = threading.Lock()

_MALLOC = {"GLIBC_TUNABLES": "glibc.malloc.tcache_count=512:glibc.malloc.top_pad=1000000"}
"""The switch goes round its whole main loop for a packet, which allocates hundreds of blocks."""
_STALL_S = 0.5
_PACKET_BYTES = 2304
"""What the kernel charges a socket for a stream packet."""
_LEAST_PACKETS = 500


class OpenVSwitch:
    """An Open vSwitch with one bridge for a controller to program.

    Making it starts only its database.
    """

    _process: Process

    def __init__(
        self, sandbox: Sandbox, namespace: Namespace, bridge: str, controller: Path
    ) -> None:
        """`controller` is the Unix socket that the bridge is to connect to."""
        self._sandbox, self.namespace, self.bridge = sandbox, namespace, bridge
        self.folder = folder = SCRATCH / namespace.name
        self.environment = dict.fromkeys(("OVS_RUNDIR", "OVS_DBDIR", "OVS_LOGDIR"), str(folder))
        sandbox.outside(folder).mkdir()
        # Open vSwitch accepts a controller's socket only from inside its own folder.
        sandbox.outside(folder / "controller.sock").symlink_to(controller)
        with _creating:
            if not sandbox.outside(_EMPTY_DATABASE).exists():
                self.run("ovsdb-tool", "create", str(_EMPTY_DATABASE))
        shutil.copy(sandbox.outside(_EMPTY_DATABASE), sandbox.outside(folder / "conf.db"))
        self._daemon("ovsdb-server", f"--remote=punix:{folder}/db.sock")
        sandbox.expect("ovsdb-server", lambda: self._listens("db.sock"))

    def configure(self, dpid: int, commands: str) -> None:
        """Describe the bridge, and then carry out these commands of `ovs-vsctl`. Call it once."""
        setup = f"""
            --no-wait -- init
            -- set open_vswitch . other_config:n-handler-threads=1
                 other_config:n-revalidator-threads=1
            -- add-br {self.bridge}
            -- set bridge {self.bridge} datapath_type=netdev fail_mode=secure
                 protocols=OpenFlow10,OpenFlow13
                 other_config:datapath-id={dpid:016x} other_config:disable-in-band=true
            -- set-controller {self.bridge} unix:{self.folder}/controller.sock
            -- set controller {self.bridge} max_backoff=1000
        """
        self.run("ovs-vsctl", "--timeout=60", *setup.split(), *commands.split())

    def start(self) -> None:
        """Start forwarding, with empty tables. Returns when the switch has its ports."""
        self._process = process = self._daemon("ovs-vswitchd", "--disable-system")
        self._sandbox.guard.watch(process.pid)
        self._sandbox.expect("ovs-vswitchd", lambda: self._listens(f"{self.bridge}.mgmt"), 120)
        self.control("version")  # It answers once it has finished with its configuration.

    def freeze(self) -> None:
        """Stop the switch with its connections open, until it is killed."""
        self._process.send_signal(signal.SIGSTOP)

    def kill(self) -> None:
        """End the daemon that forwards, if it is there. It can be started again."""
        if self._process.returncode is None:
            self._sandbox.kill(self._process)
        for path in self._sandbox.outside(self.folder).glob("ovs-vswitchd.*"):
            path.unlink()

    def make_room(self, interval_s: float) -> None:
        """Let each port hold a stream's packets through a stall. Otherwise it holds some 90."""
        size = _PACKET_BYTES * max(round(_STALL_S / interval_s), _LEAST_PACKETS)
        with suppress(OSError):  # Before Linux 5.6. Fidelity reports any drops.
            for sock in linux.sockets_of(self._process.pid):
                if sock.family == socket.AF_PACKET:  # The kernel doubles the size.
                    sock.setsockopt(socket.SOL_SOCKET, linux.SO_RCVBUFFORCE, size // 2)

    def take_priority(self) -> None:
        """Have the switch's main thread, which forwards, wait for no ordinary program."""
        with suppress(OSError):
            os.sched_setscheduler(self._process.pid, os.SCHED_RR, os.sched_param(1))

    def flows(self) -> list[str]:
        asking = "ovs-ofctl", "--timeout=10", "-OOpenFlow13", "--no-stats"
        dumps = (self.run(*asking, what, self.bridge) for what in ("dump-flows", "dump-groups"))
        return [line.strip() for dump in dumps for line in dump.splitlines() if "actions=" in line]

    def run(self, program: str, *arguments: str) -> str:
        environment = os.environ | self.environment
        return self._sandbox.run(
            self.namespace, program, "-vsyslog:off", *arguments, env=environment
        )

    def control(self, command: str, *arguments: str) -> str:
        """Do what `ovs-appctl` does, without the time that starting it takes."""
        request = {"id": 0, "method": command, "params": arguments}
        answer = b""
        with suppress(OSError), socket.socket(socket.AF_UNIX) as line:
            line.settimeout(60)
            for path in self._sandbox.outside(self.folder).glob("ovs-vswitchd.*.ctl"):
                line.connect(str(path))
            line.sendall(json.dumps(request).encode())
            while more := line.recv(1 << 16):
                with suppress(ValueError):  # It is not all here yet.
                    reply = json.loads(answer := answer + more)
                    if reply.get("error"):
                        cause = " ".join(str(reply["error"]).split())
                        raise RunFailed(f"{command} failed in {self.namespace.name}: {cause}")
                    return str(reply["result"])
        raise self._sandbox.lost(f"ovs-vswitchd-{self.namespace.name}")

    def _listens(self, name: str) -> bool:
        with socket.socket(socket.AF_UNIX) as probe:
            return probe.connect_ex(str(self._sandbox.outside(self.folder / name))) == 0

    def _daemon(self, program: str, *arguments: str) -> Process:
        command = [find_program(program), "--pidfile", "-vsyslog:off", *arguments]
        name = f"{program}-{self.namespace.name}"
        environment = os.environ | self.environment | _MALLOC
        process = self._sandbox.daemon(name, self.namespace, command, env=environment)
        with suppress(OSError):  # A real switch does not wait while routers think.
            os.setpriority(os.PRIO_PROCESS, process.pid, -15)
        return process
