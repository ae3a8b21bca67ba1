"""BGP: one BIRD on each router, with an eBGP session on each link."""

from __future__ import annotations

import re
import socket
from contextlib import suppress
from pathlib import Path

from testbed.addressing import AddressPlan
from testbed.emulator.core import Core
from testbed.emulator.sandbox import SCRATCH, Process, Sandbox
from testbed.machine import find_program
from testbed.settings import BGP_TIMERS, BgpTimers, Experiment
from topologies import Topology, as_name, neighbour_role

# Only numbers and addresses of ours go into a configuration: never a label from a user's file.
_ROUTER = """\
router id {own.router};
log stderr {{ info, remote, warning, error, auth, fatal, bug }};
protocol device {{ }}
protocol static origin {{ ipv4; route {own.prefix} unreachable; disabled {silent}; }}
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
    topology: Topology,
    plan: AddressPlan,
    node: int,
    policy: str,
    timers: BgpTimers,
    announces: bool = True,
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
    router = _ROUTER.format(own=plan[node], timers=timers, silent="off" if announces else "on")
    return router + "".join(sessions)


def parse_as_paths(listing: str, own_asn: int) -> dict[str, tuple[int, ...]]:
    """Each prefix's AS path, from the output of `show route primary all`."""
    paths: dict[str, tuple[int, ...]] = {}
    prefix = ""
    for match in re.finditer(r"^(?:\d{4}-| )([\d.]+/\d+) |as_path: ([\d ]*)", listing, re.M):
        prefix = match[1] or prefix
        paths[prefix] = (own_asn, *map(int, (match[2] or "").split()))
    return paths


class Bird:
    def __init__(self, sandbox: Sandbox, core: Core, experiment: Experiment) -> None:
        self._sandbox, self._core, self._experiment = sandbox, core, experiment
        self._plan = experiment.addresses
        self._processes: dict[int, Process] = {}
        everyone = experiment.settings.announce == "all"
        needed = experiment.source, *experiment.receivers
        self.origins = set(experiment.topology.nodes if everyone else needed)
        """The ASes that announce their prefix."""

    @staticmethod
    def _path(node: int, suffix: str) -> Path:
        return SCRATCH / f"{as_name(node)}.{suffix}"

    def start(self, node: int) -> None:
        topology, settings = self._experiment.topology, self._experiment.settings
        timers, announces = BGP_TIMERS[settings.timers], node in self.origins
        text = configuration(topology, self._plan, node, settings.policy, timers, announces)
        self._sandbox.outside(self._path(node, "conf")).write_text(text)
        files = ["-c", str(self._path(node, "conf")), "-s", str(self._path(node, "ctl"))]
        self._processes[node] = self._sandbox.daemon(
            f"bird-{as_name(node)}", self._core.routers[node], [find_program("bird"), "-f", *files]
        )

    def announce(self, node: int) -> None:
        self.origins.add(node)
        if node in self._processes:
            self._sandbox.expect("BIRD to listen", lambda: self._ask(node, "enable origin"))

    def crash(self, node: int) -> None:
        self._sandbox.kill(self._processes.pop(node))

    def shell_functions(self, node: int) -> str:
        """What makes `birdc`, typed at this router, reach this router's BIRD."""
        return f'birdc() {{ command birdc -s {self._path(node, "ctl")} "$@"; }}'

    def is_established(self, node: int) -> bool:
        """Whether all of `node`'s sessions are."""
        sessions = self._ask(node, "show protocols").count("Established")
        return sessions == len(self._experiment.topology.neighbours(node))

    def as_paths(self, node: int) -> dict[str, tuple[int, ...]]:
        """The best routes of `node`'s BGP table; none if its BIRD is down."""
        return parse_as_paths(self._ask(node, "show route primary all"), self._plan[node].asn)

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
