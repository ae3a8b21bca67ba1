"""BGP by BIRD: one on each router, with an eBGP session on each link."""

from __future__ import annotations

import re
import socket
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from testbed.addressing import AddressPlan
from testbed.emulator.bgp import PREFERENCE, Speakers, start_order
from testbed.emulator.sandbox import SCRATCH, Process
from testbed.machine import find_program
from testbed.timers import BgpTimers
from topologies import Topology, as_name, neighbour_role

_ROUTER = """\
router id {own.router};
log stderr {{ info, remote, warning, error, auth, fatal, bug }};
protocol device {{ }}
protocol static origin {{ ipv4; {routes} disabled {silent}; }}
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

_SHORTEST = "import all; export all;"
_STARTED_MEANWHILE = 180


def _valley_free(role: str) -> str:
    """Gao and Rexford's rules: prefer customers, and carry traffic only to or from one."""
    own_or_customers = f"where source = RTS_STATIC || bgp_local_pref = {PREFERENCE['customer']}"
    export = "all" if role == "customer" else own_or_customers
    return f"import filter {{ bgp_local_pref = {PREFERENCE[role]}; accept; }}; export {export};"


def _calls(order: Mapping[int, int], node: int, neighbour: int) -> bool:
    """BIRD waits most of a second, so the earlier one calls if the other will listen by then."""
    is_soon = abs(order[node] - order[neighbour]) < _STARTED_MEANWHILE
    return (order[node] < order[neighbour]) == is_soon


def configuration(
    topology: Topology,
    plan: AddressPlan,
    node: int,
    policy: str,
    timers: BgpTimers,
    announces: bool = True,
    prefixes: Sequence[str] = (),
    order: Mapping[int, int] | None = None,
) -> str:
    order = order or start_order(topology)
    sessions = [
        _SESSION.format(
            asn=plan[neighbour].asn,
            address=plan.link_address(neighbour, node),
            passive="off" if _calls(order, node, neighbour) else "on",
            policy=_SHORTEST
            if policy == "shortest"
            else _valley_free(neighbour_role(topology, node, neighbour)),
        )
        for neighbour in topology.neighbours(node)
    ]
    routes = " ".join(f"route {prefix} unreachable;" for prefix in prefixes or [plan[node].prefix])
    router = _ROUTER.format(
        own=plan[node], timers=timers, routes=routes, silent="off" if announces else "on"
    )
    return router + "".join(sessions)


def parse_as_paths(listing: str, own_asn: int) -> dict[str, tuple[int, ...]]:
    """Each prefix's AS path, from the output of `show route primary all` in BIRD 2 or 3."""
    paths: dict[str, tuple[int, ...]] = {}
    prefix = ""
    for match in re.finditer(
        r"^(?:\d{4}-| )([\d.]+/\d+) |(?:as|bgp)_path: ([\d ]*)", listing, re.M
    ):
        prefix = match[1] or prefix
        paths[prefix] = (own_asn, *map(int, (match[2] or "").split()))
    return paths


class Bird(Speakers):
    @staticmethod
    def _path(node: int, suffix: str) -> Path:
        return SCRATCH / f"{as_name(node)}.{suffix}"

    def _launch(self, node: int) -> list[Process]:
        text = configuration(
            self._topology,
            self._plan,
            node,
            self._policy,
            self._timers,
            self._announces(node),
            self._prefixes(node),
            self.order,
        )
        self._sandbox.outside(self._path(node, "conf")).write_text(text)
        files = ["-c", str(self._path(node, "conf")), "-s", str(self._path(node, "ctl"))]
        return [self._spawn(node, "bird", [find_program("bird"), "-f", *files])]

    def _originate(self, node: int) -> bool:
        return bool(self._ask(node, "enable origin"))

    def _established_sessions(self, node: int) -> int:
        return self._ask(node, "show protocols").count("Established")

    def updates_received(self, node: int) -> int:
        sessions = self._ask(node, 'show protocols all "peer*"')
        return sum(map(int, re.findall(r"Import (?:updates|withdraws): +(\d+)", sessions)))

    def as_paths(self, node: int) -> dict[str, tuple[int, ...]]:
        return parse_as_paths(self._ask(node, "show route primary all"), self._plan[node].asn)

    def shell_functions(self, node: int) -> str:
        return f'birdc() {{ command birdc -s {self._path(node, "ctl")} "$@"; }}'

    def _ask(self, node: int, command: str) -> str:
        """BIRD's whole answer, or nothing if it is not there."""
        lines = []
        with suppress(OSError), socket.socket(socket.AF_UNIX) as line_to_bird:
            line_to_bird.settimeout(10)
            line_to_bird.connect(str(self._sandbox.outside(self._path(node, "ctl"))))
            with line_to_bird.makefile() as replies:
                replies.readline()  # The greeting.
                line_to_bird.sendall(f"{command}\n".encode())
                for line in replies:
                    lines.append(line)
                    if re.match(r"\d{4} ", line):  # A code and a space mark the last line.
                        break
        return "".join(lines)
