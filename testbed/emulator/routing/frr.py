"""Routing by FRR, Quagga's successor: a zebra and the protocols' daemons on each router.

Unlike BIRD it has an advertisement interval, which is what makes path exploration slow.
"""

from __future__ import annotations

import json
import re
import shutil
import socket
import subprocess
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from testbed.config.machine import find_program
from testbed.emulator.kernel.sandbox import SCRATCH, Process
from testbed.emulator.routing.frr_configuration import Configuration
from testbed.emulator.routing.session_logs import SessionChange
from testbed.emulator.routing.speakers import Speakers
from topologies import as_name

_LOG_LEVELS = {
    "mgmtd": "warnings",
    "zebra": "warnings",
    "bgpd": "informational",
    "bfdd": "debugging",
    "ospfd": "informational",
    "ospf6d": "informational",
    "pimd": "informational",
}
"""The least that tell of a session's end."""
_BFD_CHANGE = re.compile(
    r"state-change: .*?peer:(?P<address>[\da-f.:]+) .*\] (up -> down|\S+ -> (?P<up>up))"
)
_HOLD_EXPIRY = re.compile(r"sent to neighbor (?P<address>[\da-f.:]+)\S* 4/0 ")
_DEAD_INTERVAL = re.compile(r"AdjChg: Nbr .*to-as(?P<number>\d+).*InactivityTimer")

_CONFIGURATION, _STATE = Path("/etc/frr"), Path("/run/frr")
_PRIVATE = f"""set -e
for folder in {_CONFIGURATION} /var/lib/frr /var/tmp "$0/frr"; do
    [ ! -d "$folder" ] || mount -n --bind "$0" "$folder"
done
mount -n --rbind "$0" {_STATE.parent}
[ ! -e /etc/apparmor.d/abstractions/frr ] || exec > >(exec cat) 2>&1
exec "$@"
"""
"""Shows a daemon its router's folder, `$0`, in each place where FRR keeps files.

Some of those paths are fixed, and lead to the machine's own FRR. They are also the only ones that
AppArmor's profiles allow. All of /run is replaced, since /run/frr may not exist yet. The profiles
would also refuse a log in the run folder, so where they exist it is written through a pipe.
"""


@cache
def _needs_mgmtd() -> bool:
    """From FRR 10, zebra takes route maps only from mgmtd."""
    done = subprocess.run([find_program("zebra"), "--version"], capture_output=True, text=True)
    version = re.search(r"version (\d+)\.", done.stdout)
    return bool(version and int(version[1]) >= 10)


class Frr(Speakers):
    _paced = False

    @cached_property
    def _bfdds(self) -> dict[int, Process]:
        return {}

    @staticmethod
    def _folder(node: int) -> Path:
        return SCRATCH / as_name(node)

    def _configuration(self, node: int) -> Configuration:
        return Configuration(
            self._topology, self._plan, node, self._policy, self._timers, self._ospf
        )

    def _launch(self, node: int) -> list[Process]:
        folder, texts = self._sandbox.outside(self._folder(node)), self._configuration(node)
        shutil.rmtree(folder, ignore_errors=True)
        for made in folder, folder / "frr":
            made.mkdir()
            shutil.chown(made, "frr", "frr")

        def start(program: str, lines: Iterable[str], listens_on: str | None = None) -> None:
            (folder / f"{program}.conf").write_text("".join(f"{line}\n" for line in lines))
            daemons.append(self._daemon(node, program))
            if listens_on:  # A daemon that does not find it waits seconds before it looks again.
                self._sandbox.expect(f"{program} to listen", (folder / listens_on).exists)

        daemons: list[Process] = []
        if _needs_mgmtd():
            start("mgmtd", texts.zebra(), "mgmtd.vty")  # It takes no -f, and finds the file itself.
        start("zebra", () if _needs_mgmtd() else texts.zebra(), "zserv.api")
        if self._timers.bfd_interval_ms:
            start("bfdd", texts.bfdd(), "bfdd.vty")
            self._bfdds[node] = daemons[-1]
        if texts.ospf_daemon:
            start(texts.ospf_daemon, texts.ospfd(self._runs_bfd))
        if texts.has_bgp:
            prefixes = self._prefixes(node) if self._announces(node) else ()
            start("bgpd", texts.bgpd(prefixes, self._paced, self._runs_bfd))
        return daemons

    def start_pimd(self, node: int, configuration: str) -> None:
        """Add pimd to a router's daemons, until the router crashes."""
        self._sandbox.outside(self._folder(node) / "pimd.conf").write_text(configuration, "utf-8")
        self._processes[node].append(self._daemon(node, "pimd"))

    def pim_neighbours(self, node: int) -> int:
        answer = self._ask(node, "show ip pim neighbor json", program="pimd")
        return sum(map(len, json.loads(answer or "{}").values()))

    def _daemon(self, node: int, program: str) -> Process:
        folder = self._folder(node)
        path = Path(find_program("zebra")).with_name(program)  # Debian has another pimd.
        configuration = _CONFIGURATION if _CONFIGURATION.is_dir() else _STATE
        command = [
            *("unshare", "--mount", "bash", "-c", _PRIVATE, str(folder), str(path)),
            *(() if program == "mgmtd" else ("-f", f"{configuration}/{program}.conf")),
            *("-i", f"{_STATE}/{program}.pid", "-z", f"{_STATE}/zserv.api"),
            *("--vty_socket", str(_STATE), "-P", "0"),
            *("--log", "stdout", "--log-level", _LOG_LEVELS[program]),
        ]
        return self._spawn(node, program, command)

    def _enable_bfd(self, node: int) -> bool:
        texts = self._configuration(node)
        if texts.ospf_daemon:
            lines = "enable", "configure terminal", *texts.ospf_bfd(), "end"
            if self._ask(node, *lines, program=texts.ospf_daemon) is None:
                return False
        return self._configure(node, *texts.bgp_bfd())

    def _bfd_threads(self, node: int) -> list[int]:
        return [self._bfdds[node].pid]

    def _bfd_sessions(self, node: int) -> int:
        peers = json.loads(self._ask(node, "enable", "show bfd peers json", program="bfdd") or "[]")
        return sum(
            peer["status"] == "up"
            and peer["remote-transmit-interval"] == self._timers.bfd_interval_ms
            for peer in peers
        )

    def session_change(self, node: int, line: str) -> SessionChange | None:
        if change := _BFD_CHANGE.search(line):
            by, up, far = "bfd", bool(change["up"]), self._neighbours(node).get(change["address"])
        elif change := _HOLD_EXPIRY.search(line):
            by, up, far = "bgp", False, self._neighbours(node).get(change["address"])
        elif change := _DEAD_INTERVAL.search(line):
            by, up, far = "ospf", False, self._by_number(node).get(int(change["number"]))
        else:
            return None
        epoch_s = datetime.strptime(line[:26], "%Y/%m/%d %H:%M:%S.%f").timestamp()
        return None if far is None else SessionChange(epoch_s, by, node, far, up)

    def converged(self) -> None:
        self._paced = True
        for node in self._topology.nodes:
            if not self._configure(node, *self._configuration(node).session_timers(is_paced=True)):
                raise self._sandbox.lost(f"bgpd-{as_name(node)}")

    def _originate(self, node: int) -> bool:
        """OSPF announces a route of the kernel's, which leads nowhere, as BIRD's own does."""
        texts, prefixes = self._configuration(node), self._prefixes(node)
        for prefix in prefixes if texts.ospf_daemon else ():
            route = "route", "replace", "unreachable", prefix, "metric", "32"
            self._sandbox.run(self._core.routers[node], "ip", *route)
        return self._configure(node, f"address-family {self._family}", *texts.networks(prefixes))

    def _established_sessions(self, node: int) -> int:
        peers = self._show(node, f"bgp {self._family} summary").get("peers", {})
        return sum(peer["state"] == "Established" for peer in peers.values())

    def _adjacencies(self, node: int) -> int:
        return self._show_ospf(node, "neighbor").count("Full/")

    def _known_adjacencies(self, node: int) -> int:
        is_ipv4 = self._plan.family.version == 4
        listing = self._show_ospf(node, "database router" + " detail" * (not is_ipv4))
        return listing.count("(point-to-point)" if is_ipv4 else "Type: Point-To-Point")

    def _show_ospf(self, node: int, what: str) -> str:
        subject = "ip ospf" if self._plan.family.version == 4 else "ipv6 ospf6"
        return self._ask(node, f"show {subject} {what}", program=f"{subject.split()[1]}d") or ""

    def updates_received(self, node: int) -> int:
        peers = self._show(node, "bgp neighbors").values()
        return sum(peer["messageStats"]["updatesRecv"] for peer in peers)

    def as_paths(self, node: int) -> dict[str, tuple[int, ...]]:
        own = self._plan[node].asn
        if not self._interior.has_bgp and node in self._processes:
            reached = self.origins & {node, *self._core.next_hops(node)}
            return {
                prefix: (own,) for origin in sorted(reached) for prefix in self._prefixes(origin)
            }
        return {
            prefix: (own, *map(int, route["path"].split()))
            for prefix, routes in self._routes(node).items()
            for route in routes
            if route.get("bestpath")
        }

    def _offered_paths(self, node: int, prefix: str) -> dict[int, tuple[int, ...]]:
        peers = self._neighbours(node)
        return {
            peers[route["peerId"]]: tuple(map(int, route["path"].split()))
            for route in self._routes(node).get(prefix, [])
            if route.get("valid") and route.get("peerId") in peers
        }

    def _routes(self, node: int) -> dict[str, Any]:
        return dict(self._show(node, f"bgp {self._family}").get("routes", {}))

    @property
    def _family(self) -> str:
        return f"ipv{self._plan.family.version} unicast"

    def shell_functions(self, node: int) -> str:
        return f'vtysh() {{ command vtysh --vty_socket {self._folder(node)} "$@"; }}'

    def _configure(self, node: int, *lines: str) -> bool:
        entry = "enable", "configure terminal", f"router bgp {self._plan[node].asn}"
        return not self._interior.has_bgp or self._ask(node, *entry, *lines, "end") is not None

    def _show(self, node: int, what: str) -> dict[str, Any]:
        return dict(json.loads(self._ask(node, f"show {what} json") or "{}"))

    def _ask(self, node: int, *commands: str, program: str = "bgpd") -> str | None:
        """The answer to the last command, if the daemon is there and took them all."""
        with suppress(OSError), socket.socket(socket.AF_UNIX) as vty:
            vty.settimeout(30)
            vty.connect(str(self._sandbox.outside(self._folder(node) / f"{program}.vty")))
            for command in commands:
                vty.sendall(command.encode() + b"\0")
                answer = b""
                while answer[-4:-1] != bytes(3):  # Three zeros and a status end it.
                    if not (chunk := vty.recv(1 << 16)):
                        return None
                    answer += chunk
                if answer[-1]:
                    return None
            return answer[:-4].decode()
        return None
