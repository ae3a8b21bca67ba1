"""A site's xTR: an Open vSwitch of its own, with the userspace datapath.

    host --- lan [bridge xtr] lisp ... [bridge underlay] uplink --- router

The Ryu app programs `xtr`. The datapath sends tunnelled packets through a second bridge that holds
the RLOC: `underlay`, a plain learning switch. The namespace's kernel routes the site's unicast.
"""

from __future__ import annotations

import json
import os
import re
import shutil
import socket
import threading
from contextlib import suppress

from controllers.agent import Channel
from controllers.openflow.ports import LAN_PORT, TUNNEL_PORT
from controllers.wire.family import IPV4, IPV6, family_of
from testbed.config.addressing import Addresses, mac_for
from testbed.config.machine import find_program
from testbed.emulator.agents.switch_channel import OPENFLOW_SOCKET
from testbed.emulator.kernel import linux
from testbed.emulator.kernel.interfaces import MTU, Interface
from testbed.emulator.kernel.namespace import Namespace
from testbed.emulator.kernel.sandbox import SCRATCH, Sandbox
from testbed.errors import RunFailed

_EMPTY_DATABASE = SCRATCH / "empty.db"
_creating = threading.Lock()

# Open vSwitch has no LISP port in userspace, but VXLAN-GPE on LISP's port is LISP-GPE (RFC 9305).
# `tunnel.bpf.h` explains the DSCP, the TTL and the UDP checksum. The switch always handles ECN.
_LISP = "exts=gpe packet_type=legacy_l3 dst_port=4341 remote_ip=flow key=flow ttl=255 tos=inherit"

_MALLOC = {"GLIBC_TUNABLES": "glibc.malloc.tcache_count=512:glibc.malloc.top_pad=1000000"}
"""The switch goes round its whole main loop for a packet, which allocates hundreds of blocks."""
_STALL_S = 0.5
_PACKET_BYTES = 2304
"""What the kernel charges a socket for a stream packet."""
_LEAST_PACKETS = 500


def _make_room(pid: int, packets: int) -> None:
    """A port's socket holds some 90 packets, and Open vSwitch has no setting for that."""
    with suppress(OSError):  # Before Linux 5.6. Fidelity reports any drops.
        for sock in linux.sockets_of(pid):
            if sock.family == socket.AF_PACKET:
                size = _PACKET_BYTES * max(packets, _LEAST_PACKETS) // 2  # The kernel doubles it.
                sock.setsockopt(socket.SOL_SOCKET, linux.SO_RCVBUFFORCE, size)


class Switch:
    def __init__(
        self,
        sandbox: Sandbox,
        namespace: Namespace,
        own: Addresses,
        interval_s: float = 0.005,
        mtu: int = MTU,
    ) -> None:
        """`interval_s` is the time between the stream's packets."""
        self._sandbox, self.namespace, self._mtu = sandbox, namespace, mtu
        self._folder = folder = SCRATCH / namespace.name
        self.environment = dict.fromkeys(("OVS_RUNDIR", "OVS_DBDIR", "OVS_LOGDIR"), str(folder))
        sandbox.outside(folder).mkdir()
        # Open vSwitch accepts a controller's socket only from inside its own folder.
        sandbox.outside(folder / OPENFLOW_SOCKET.name).symlink_to(OPENFLOW_SOCKET)

        self._create_database()
        self._daemon("ovsdb-server", f"--remote=punix:{folder}/db.sock")
        sandbox.expect("ovsdb-server", self._database_listens)
        self._pid = self._daemon("ovs-vswitchd", "--disable-system")
        # A switch that calls too early waits a second before it calls again.
        sandbox.expect("the controller to listen", sandbox.outside(OPENFLOW_SOCKET).exists)
        self._run("ovs-vsctl", "--timeout=60", *self._bridges(own).split())
        _make_room(self._pid, round(_STALL_S / interval_s))

        # The kernel sees the uplink's frames as well as the switch does, and must ignore them.
        # IPv6 does, because it is off there.
        namespace.sysctl({"ipv4/conf/uplink/arp_ignore": 8, "ipv4/conf/uplink/rp_filter": 1})
        underlay = Interface(namespace, "underlay")
        underlay.bring_up(mtu)
        underlay.add_address(own.rloc, family_of(own.rloc).bits - 2)
        underlay.add_default_route(own.router)
        # The datapath drops a packet whose next hop it has yet to resolve. From here on, the
        # kernel's own ARP or Neighbor Discovery with the router keeps this entry fresh.
        self._control("tnl/neigh/set", "underlay", own.router, mac_for(own.router))
        sandbox.expect(
            f"{namespace.name} to learn its route",
            lambda: f"GW {own.router} " in self._control("ovs/route/show"),
        )

    def take_priority(self) -> None:
        """Its main thread forwards, and then waits for no ordinary program."""
        with suppress(OSError):
            os.sched_setscheduler(self._pid, os.SCHED_RR, os.sched_param(1))

    def _bridges(self, own: Addresses) -> str:
        checksum = "true" if family_of(own.rloc) is IPV6 else "false"
        return f"""
            -- init
            -- set open_vswitch . other_config:n-handler-threads=1
                 other_config:n-revalidator-threads=1
            -- add-br underlay
            -- set bridge underlay datapath_type=netdev other_config:hwaddr={mac_for(own.rloc)}
            -- set interface underlay mtu_request={self._mtu}
            -- add-port underlay uplink
            -- add-br xtr
            -- set bridge xtr datapath_type=netdev fail_mode=secure protocols=OpenFlow10,OpenFlow13
                 other_config:datapath-id={own.number:016x} other_config:disable-in-band=true
            -- add-port xtr lan -- set interface lan ofport_request={LAN_PORT}
            -- add-port xtr lisp -- set interface lisp ofport_request={TUNNEL_PORT} type=vxlan
                 {" ".join(f"options:{option}" for option in _LISP.split())} options:csum={checksum}
            -- set-controller xtr unix:{self._folder / OPENFLOW_SOCKET.name}
            -- set controller xtr max_backoff=1000
        """

    def _create_database(self) -> None:
        outside = self._sandbox.outside
        with _creating:
            if not outside(_EMPTY_DATABASE).exists():
                self._run("ovsdb-tool", "create", str(_EMPTY_DATABASE))
        shutil.copy(outside(_EMPTY_DATABASE), outside(self._folder / "conf.db"))

    def _database_listens(self) -> bool:
        with socket.socket(socket.AF_UNIX) as probe:
            return probe.connect_ex(str(self._sandbox.outside(self._folder / "db.sock"))) == 0

    def _daemon(self, program: str, *arguments: str) -> int:
        command = [find_program(program), "--pidfile", "-vsyslog:off", *arguments]
        name = f"{program}-{self.namespace.name}"
        environment = os.environ | self.environment | _MALLOC
        process = self._sandbox.daemon(name, self.namespace, command, env=environment)
        self._sandbox.guard.watch(process.pid)
        with suppress(OSError):  # A real switch does not wait while routers think.
            os.setpriority(os.PRIO_PROCESS, process.pid, -15)
        return process.pid

    def _run(self, program: str, *arguments: str) -> str:
        environment = os.environ | self.environment
        return self._sandbox.run(
            self.namespace, program, "-vsyslog:off", *arguments, env=environment
        )

    def _control(self, command: str, *arguments: str) -> str:
        """What `ovs-appctl` does, without the time that starting it takes."""
        request = {"id": 0, "method": command, "params": arguments}
        answer = b""
        with suppress(OSError), socket.socket(socket.AF_UNIX) as line:
            line.settimeout(60)
            for path in self._sandbox.outside(self._folder).glob("ovs-vswitchd.*.ctl"):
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

    def flows(self) -> list[str]:
        asking = "ovs-ofctl", "--timeout=10", "-OOpenFlow13", "--no-stats"
        dumps = (self._run(*asking, what, "xtr") for what in ("dump-flows", "dump-groups"))
        return [line.strip() for dump in dumps for line in dump.splitlines() if "actions=" in line]

    def parents(self, channel: Channel) -> list[str]:
        """The RLOCs that the installed flows accept `channel` from."""
        kind, field = ("ip", "nw") if channel.family is IPV4 else ("ipv6", "ipv6")
        match = f"{kind},{field}_src={channel.source},{field}_dst={channel.group}"
        flows = self._run("ovs-ofctl", "--timeout=10", "-OOpenFlow13", "dump-flows", "xtr", match)
        return re.findall(r"tun_(?:ipv6_)?src=([\da-f.:]+)", flows)
