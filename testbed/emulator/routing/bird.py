"""BGP by BIRD: one on each router, with an eBGP session on each link."""

from __future__ import annotations

import re
import socket
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from pathlib import Path

from testbed.config.addressing import AddressPlan
from testbed.config.machine import find_program
from testbed.config.timers import BgpTimers
from testbed.emulator.kernel import subscriptions
from testbed.emulator.kernel.sandbox import SCRATCH, Process
from testbed.emulator.routing.session_logs import SessionChange
from testbed.emulator.routing.speakers import PREFERENCE, Speakers, start_order
from topologies import Topology, as_name, neighbour_role

_ROUTER = """\
router id {own.router};
timeformat log "%s.%6f";
log stderr {{ trace, info, remote, warning, error, auth, fatal, bug }};
protocol device {{ }}
protocol static origin {{ ipv4; {routes} disabled {silent}; }}
protocol kernel {{ ipv4 {{ export filter {{ krt_prefsrc = {own.router}; accept; }}; }}; }}
template bgp neighbour {{
    local as {own.asn};
    hold time {timers.hold_s};
    keepalive time {timers.keepalive_s};
    connect delay time {timers.connect_delay_s};
    connect retry time {timers.connect_retry_s};
    error wait time {timers.error_wait_s}, {timers.error_wait_s};
    graceful restart off;
    long lived graceful restart off;
    bfd {bfd};
}}
"""

_BFD = """\
protocol bfd links {{
    disabled {waits};
    debug {{ events }};
    interface "*" {{
        interval {timers.bfd_interval_ms} ms;
        idle tx interval {timers.bfd_idle_ms} ms;
        multiplier {timers.bfd_multiplier};
    }};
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
_AS_PATH = r"(?:as|bgp)_path: ([\d ]*)"
_BFD_CHANGE = re.compile(
    r"(?P<time>\d+\.\d+) .*links: Session to (?P<address>[\d.]+) changed state"
    r" from (Up to Down|\w+ to (?P<up>Up))"
)
_HOLD_EXPIRY = re.compile(r"(?P<time>\d+\.\d+) .*peer(?P<asn>\d+): Error: Hold timer expired")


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
    runs_bfd: bool = True,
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
        own=plan[node],
        timers=timers,
        routes=routes,
        silent="off" if announces else "on",
        bfd="on" if timers.bfd_interval_ms else "off",
    )
    if timers.bfd_interval_ms:
        router += _BFD.format(timers=timers, waits="off" if runs_bfd else "on")
    return router + "".join(sessions)


def parse_as_paths(listing: str, own_asn: int) -> dict[str, tuple[int, ...]]:
    """Each prefix's AS path, from the output of `show route primary all` in BIRD 2 or 3."""
    paths: dict[str, tuple[int, ...]] = {}
    prefix = ""
    for match in re.finditer(r"^(?:\d{4}-| )([\d.]+/\d+) |" + _AS_PATH, listing, re.M):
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
            self._runs_bfd,
        )
        self._sandbox.outside(self._path(node, "conf")).write_text(text)
        files = ["-c", str(self._path(node, "conf")), "-s", str(self._path(node, "ctl"))]
        return [self._spawn(node, "bird", [find_program("bird"), "-f", *files])]

    def undisturbed(self) -> AbstractContextManager[None]:
        return subscriptions.suspended(self.pids())

    def _originate(self, node: int) -> bool:
        return bool(self._ask(node, "enable origin"))

    def _established_sessions(self, node: int) -> int:
        return self._ask(node, "show protocols").count("Established")

    def _enable_bfd(self, node: int) -> bool:
        return bool(self._ask(node, "enable links"))

    def _bfd_threads(self, node: int) -> list[int]:
        """BIRD 2 has one for it beside the main one. BIRD 3's do other work too."""
        pid = self._processes[node][0].pid
        others = {int(task.name) for task in Path(f"/proc/{pid}/task").iterdir()} - {pid}
        return list(others) if len(others) == 1 else []

    def _bfd_sessions(self, node: int) -> int:
        timeouts_s = re.findall(r" Up .* ([\d.]+)$", self._ask(node, "show bfd sessions"), re.M)
        return sum(round(1000 * float(s)) <= self._timers.bfd_detection_ms for s in timeouts_s)

    def session_change(self, node: int, line: str) -> SessionChange | None:
        if change := _BFD_CHANGE.search(line):
            by, up, far = "bfd", bool(change["up"]), self._neighbours(node).get(change["address"])
        elif change := _HOLD_EXPIRY.search(line):
            peers = {str(self._plan[n].asn): n for n in self._topology.neighbours(node)}
            by, up, far = "bgp", False, peers.get(change["asn"])
        else:
            return None
        return None if far is None else SessionChange(float(change["time"]), by, node, far, up)

    def updates_received(self, node: int) -> int:
        sessions = self._ask(node, 'show protocols all "peer*"')
        return sum(map(int, re.findall(r"Import (?:updates|withdraws): +(\d+)", sessions)))

    def as_paths(self, node: int) -> dict[str, tuple[int, ...]]:
        return parse_as_paths(self._ask(node, "show route primary all"), self._plan[node].asn)

    def _every_path(self, node: int, prefix: str) -> list[tuple[int, ...]]:
        paths = re.findall(_AS_PATH, self._ask(node, f"show route {prefix} all"))
        return [tuple(map(int, path.split())) for path in paths]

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
