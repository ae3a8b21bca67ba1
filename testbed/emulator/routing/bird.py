"""Routing by BIRD: one on each router. `bird_configuration` says what it is to do."""

from __future__ import annotations

import fcntl
import os
import re
import socket
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import IO

from testbed.config.machine import find_program
from testbed.emulator.kernel import subscriptions
from testbed.emulator.kernel.sandbox import SCRATCH, Process
from testbed.emulator.routing.bird_configuration import configuration as configuration
from testbed.emulator.routing.interface import Stage
from testbed.emulator.routing.session_logs import SessionChange
from testbed.emulator.routing.speakers import Speakers
from topologies import as_name

_AS_PATH = r"(?:as|bgp)_path: ([\d ]*)"
_BFD_CHANGE = re.compile(
    r"(?P<time>\d+\.\d+) .*links: Session to (?P<address>[\da-f.:]+) changed state"
    r" from (Up to Down|\w+ to (?P<up>Up))"
)
_EXPIRY = re.compile(
    r"(?P<time>\d+\.\d+) .*(peer(?P<bgp>\d+): Error: Hold timer expired"
    r"|interior: Inactivity timer expired for nbr \S+ on to-as(?P<ospf>\d+))"
)


def parse_as_paths(listing: str, own_asn: int) -> dict[str, tuple[int, ...]]:
    """Return each prefix's AS path, from the output of `show route primary all` in BIRD 2 or 3."""
    paths: dict[str, tuple[int, ...]] = {}
    prefix = ""
    for match in re.finditer(r"^(?:\d{4}-| )([\da-f.:]+/\d+) |" + _AS_PATH, listing, re.M):
        prefix = match[1] or prefix
        paths[prefix] = (own_asn, *map(int, (match[2] or "").split()))
    return paths


class Bird(Speakers):
    _LEAST_STATE_INTERVAL_S = 5.0

    _held: dict[Path, tuple[IO[bytes], str]] | None = None
    """While OSPF's routers are started: the pipe that each waits on, and its configuration."""

    def launch(self, stage: Stage) -> None:
        """Start the speakers.

        Under OSPF they all begin together, or each newcomer would set off another flood.
        """
        held = self._held = {} if self._ospf else None
        try:
            super().launch(stage)
        finally:
            self._held = None
            for file, (pipe, text) in (held or {}).items():
                (draft := file.with_suffix(".new")).write_text(text)
                draft.replace(file)
                with pipe:
                    fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, max(len(text), 4096))
                    pipe.write(text.encode())

    def converged(self) -> None:
        """Have OSPF log a neighbour's silence. Until now, it would have logged every link state."""
        for node in filter(self._interior.ospf_neighbours, self._topology.nodes):
            self._log_ospf(node)

    def start(self, node: int) -> None:
        super().start(node)
        if self._logs and self._interior.ospf_neighbours(node):
            self._log_ospf(node)

    def _log_ospf(self, node: int) -> None:
        self._sandbox.expect("BIRD to listen", lambda: self._ask(node, "debug interior { events }"))

    @staticmethod
    def _path(node: int, suffix: str) -> Path:
        return SCRATCH / f"{as_name(node)}.{suffix}"

    def _launch(self, node: int) -> list[Process]:
        experiment = self._experiment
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
            self._ospf,
            experiment.multicast_links(node) if experiment.has_multicast_routes else (),
            experiment.protocol.has_gateways and node in experiment.relays,
        )
        file = self._sandbox.outside(self._path(node, "conf"))
        if self._held is None:
            file.write_text(text)
        else:
            os.mkfifo(file)
            self._held[file] = file.open("r+b", buffering=0), text
        files = ["-c", str(self._path(node, "conf")), "-s", str(self._path(node, "ctl"))]
        restarting = ["-R"] if self._interior.ospf_neighbours(node) else []
        return [self._spawn(node, "bird", [find_program("bird"), "-f", *restarting, *files])]

    def undisturbed(self) -> AbstractContextManager[None]:
        return subscriptions.suspended(self.pids())

    def _originate(self, node: int) -> bool:
        return bool(self._ask(node, "enable origin"))

    def _established_sessions(self, node: int) -> int:
        return self._ask(node, "show protocols").count("Established")

    def _adjacencies(self, node: int) -> int:
        return self._ask(node, "show ospf neighbors").count("Full/")

    def _known_adjacencies(self, node: int) -> int:
        return len(re.findall(r"\srouter \S+ metric", self._ask(node, "show ospf topology")))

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
        elif change := _EXPIRY.search(line):
            by, up = "bgp" if change["bgp"] else "ospf", False
            far = self._by_number(node).get(int(change[by]))
        else:
            return None
        return None if far is None else SessionChange(float(change["time"]), by, node, far, up)

    def updates_received(self, node: int) -> int:
        sessions = self._ask(node, 'show protocols all "peer*"')
        return sum(map(int, re.findall(r"Import (?:updates|withdraws): +(\d+)", sessions)))

    def as_paths(self, node: int) -> dict[str, tuple[int, ...]]:
        usable = "source = RTS_STATIC || dest != RTD_UNREACHABLE"
        announced = f"net.len < {self._plan.family.bits} && ({usable})"
        listing = self._ask(node, f"show route primary all where {announced}")
        return parse_as_paths(listing, self._plan[node].asn)

    def _offered_paths(self, node: int, prefix: str) -> dict[int, tuple[int, ...]]:
        table = " table multicast_routes" * self._experiment.has_multicast_routes
        routes = re.split(r"\[peer", self._ask(node, f"show route {prefix}{table} all"))
        found = filter(None, (re.match(r"(\d+) .*?" + _AS_PATH, route, re.S) for route in routes))
        peers = self._by_number(node)
        return {peers[n]: tuple(map(int, m[2].split())) for m in found if (n := int(m[1])) in peers}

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
                    if line[4:5] == " " and line[:4].isdigit():  # These mark the last line.
                        break
        return "".join(lines)
