"""BGP: one BIRD on each router, with an eBGP session on each link."""

from __future__ import annotations

import re
import socket
from pathlib import Path

from testbed.addressing import AddressPlan
from testbed.emulator.core import Core
from testbed.emulator.sandbox import SCRATCH, Process, Sandbox
from testbed.machine import find_program
from testbed.settings import BgpTimers
from topologies import Topology, as_name, neighbour_role

# Only numbers and addresses of ours go into a configuration: never a label from a user's file.
_ROUTER = """\
router id {own.router};
log stderr {{ info, remote, warning, error, auth, fatal, bug }};
protocol device {{ }}
protocol static {{ ipv4; route {own.prefix} unreachable; }}
protocol kernel {{ ipv4 {{ export filter {{ krt_prefsrc = {own.router}; accept; }}; }}; }}
template bgp neighbour {{
    local as {own.asn};
    hold time {timers.hold_s};
    keepalive time {timers.keepalive_s};
    connect delay time 1;
    connect retry time {timers.connect_retry_s};
    error wait time {timers.error_wait_s}, {timers.error_wait_s};
    graceful restart off;
    long lived graceful restart off;
}}
"""

_SESSION = """\
protocol bgp peer{asn} from neighbour {{
    neighbor {address} as {asn};
    passive {passive};
    ipv4 {{ {policy} }};
}}
"""

_PREFERENCE = {"customer": 300, "peer": 200, "provider": 100}
_SHORTEST = "import all; export all;"


def _valley_free(role: str) -> str:
    """Gao and Rexford's rules: prefer customers, and carry traffic only to or from one."""
    own_or_customers = f"where source = RTS_STATIC || bgp_local_pref = {_PREFERENCE['customer']}"
    export = "all" if role == "customer" else own_or_customers
    return f"import filter {{ bgp_local_pref = {_PREFERENCE[role]}; accept; }}; export {export};"


def configuration(
    topology: Topology, plan: AddressPlan, node: int, policy: str, timers: BgpTimers
) -> str:
    sessions = [
        _SESSION.format(
            asn=plan[neighbour].asn,
            address=plan.link_address(neighbour, node),
            # Routers start in order of id. The later one calls, so it finds the other listening.
            passive="on" if node < neighbour else "off",
            policy=_SHORTEST
            if policy == "shortest"
            else _valley_free(neighbour_role(topology, node, neighbour)),
        )
        for neighbour in topology.neighbours(node)
    ]
    return _ROUTER.format(own=plan[node], timers=timers) + "".join(sessions)


def parse_as_paths(listing: str, own_asn: int) -> dict[str, tuple[int, ...]]:
    """Each prefix's AS path, from the output of `show route primary all`."""
    paths: dict[str, tuple[int, ...]] = {}
    prefix = ""
    for match in re.finditer(r"^(?:\d{4}-| )([\d.]+/\d+) |as_path: ([\d ]*)", listing, re.M):
        prefix = match[1] or prefix
        paths[prefix] = (own_asn, *map(int, (match[2] or "").split()))
    return paths


class Bird:
    def __init__(
        self,
        sandbox: Sandbox,
        core: Core,
        topology: Topology,
        plan: AddressPlan,
        policy: str,
        timers: BgpTimers,
    ) -> None:
        self._sandbox, self._core, self._plan = sandbox, core, plan
        self._processes: dict[int, Process] = {}
        for node in topology.nodes:
            text = configuration(topology, plan, node, policy, timers)
            sandbox.outside(self._path(node, "conf")).write_text(text)

    @staticmethod
    def _path(node: int, suffix: str) -> Path:
        return SCRATCH / f"{as_name(node)}.{suffix}"

    def start(self, node: int) -> None:
        files = ["-c", str(self._path(node, "conf")), "-s", str(self._path(node, "ctl"))]
        self._processes[node] = self._sandbox.daemon(
            f"bird-{as_name(node)}", self._core.routers[node], [find_program("bird"), "-f", *files]
        )

    def crash(self, node: int) -> None:
        self._sandbox.kill(self._processes.pop(node))

    def shell_functions(self, node: int) -> str:
        """What makes `birdc`, typed at this router, reach this router's BIRD."""
        return f'birdc() {{ command birdc -s {self._path(node, "ctl")} "$@"; }}'

    def as_paths(self, node: int) -> dict[str, tuple[int, ...]]:
        """The best routes of `node`'s BGP table; none if its BIRD is down."""
        try:
            return parse_as_paths(self._ask(node, "show route primary all"), self._plan[node].asn)
        except OSError:
            return {}

    def _ask(self, node: int, command: str) -> str:
        with socket.socket(socket.AF_UNIX) as connection, connection.makefile() as replies:
            connection.settimeout(10)
            connection.connect(str(self._sandbox.outside(self._path(node, "ctl"))))
            replies.readline()  # The greeting.
            connection.sendall(f"{command}\n".encode())
            lines = []
            for line in replies:
                if re.match(r"\d{4} ", line):  # A code and a space mark the last line.
                    break
                lines.append(line)
            return "".join(lines)
