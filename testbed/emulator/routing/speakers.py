"""Routing by a speaker of BGP and OSPF on each router, whichever program that is."""

from __future__ import annotations

import os
import socket
import struct
import sys
import time
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import partial
from pathlib import Path
from random import Random
from typing import TYPE_CHECKING, Any

from testbed import compat
from testbed.config.experiment import Experiment
from testbed.config.machine import bfd_share
from testbed.config.timers import BgpTimers, OspfTimers
from testbed.emulator.kernel import linux
from testbed.emulator.kernel.parallel import in_parallel
from testbed.emulator.kernel.sandbox import SPAWNERS, Process, Sandbox
from testbed.emulator.links.core import Core
from testbed.emulator.routing import rounds
from testbed.emulator.routing.interface import Routing, Stage
from testbed.emulator.routing.session_logs import SessionChange, SessionLogs
from testbed.engine.as_paths import alternates
from testbed.engine.faults import LinkState
from testbed.engine.observations import routed_path
from topologies import Link, Topology, as_name, routes_to
from topologies.interior import interior_of

PREFERENCE = {"customer": 300, "peer": 200, "provider": 100}
"""Gao and Rexford's order, as local preferences."""
_RESET_ON_CLOSE = struct.pack("ii", 1, 0)
_BFD_PRIORITY = 2
"""Above the agents, and below the links."""
_MOST_AT_NORMAL_PRIORITY = 500
"""More speakers than this give way to us, or on a full machine we could not measure, nor stop."""
_IN_OUR_SESSION: Mapping[str, Any] = (
    {"start_new_session": False, "process_group": 0} if sys.version_info >= (3, 11) else {}
)
"""The speakers share our session.

Linux gives each session an equal share of the processors (autogroup). Hundreds of sessions would
starve the main process, and the scheduler would keep visiting them all.
"""


def ibgp_hold_s(timers: BgpTimers, ospf: OspfTimers) -> int:
    """Return a hold time that outlasts OSPF's way round a failure, and TCP's retries meanwhile."""
    return min(max(timers.hold_s, 6 * ospf.dead_s), 0xFFFF)


def start_order(topology: Topology) -> dict[int, int]:
    """Return each router's place in the order of starting.

    Those of the last part have no link between them, and so need not call.

    A speaker waits before it calls, and the others start meanwhile, the first to be called first.
    """
    by_degree, listeners = sorted(topology.nodes, key=topology.degree), set[int]()
    for node in by_degree:
        if listeners.isdisjoint(topology.neighbours(node)):
            listeners.add(node)
    callers = [node for node in by_degree if node not in listeners]
    called = (far for node in callers for far in topology.neighbours(node))
    return {
        node: place for place, node in enumerate(dict.fromkeys([*callers, *called, *by_degree]))
    }


class Speakers(Routing):
    """Routing by a real daemon on each router.

    Only numbers and addresses of ours go into a configuration, never a user's label.
    """

    _LEAST_STATE_INTERVAL_S = 0.0
    """For how long, by the wall clock, a router sends no new link state after one."""

    if not TYPE_CHECKING:
        __getattr__ = compat.moved_member

    def __init__(self, sandbox: Sandbox, core: Core, experiment: Experiment) -> None:
        self._sandbox, self._core = sandbox, core
        self._topology, self._plan = experiment.topology, experiment.addresses
        self._policy = experiment.settings.policy
        self._timers = experiment.bgp_timers.slowed(sandbox.clock.slow)
        self._ospf = (ospf := experiment.ospf_timers) and ospf.slowed(sandbox.clock.slow)
        self._interior = interior_of(experiment.topology)
        self._ospf_is_free_s = 0.0
        self._processes: dict[int, list[Process]] = {}
        self._client_blocks = experiment.client_blocks
        self.origins = set(experiment.origins)
        self._experiment = experiment
        self._logs: SessionLogs | None = None
        self.order = start_order(self._topology)
        self._is_silent = True
        self._runs_bfd = False
        self._hastens_bfd = experiment.xtr == "ovs"

    def launch(self, stage: Stage) -> None:
        with stage("daemons") as progress:
            for done, _ in enumerate(in_parallel(self.start, self.order, SPAWNERS)):
                progress(done - done % 10)

    def converge(self, stage: Stage, logs: Path) -> None:
        with stage("ospf" if self._ospf else "bgp") as progress:
            rounds.converge(self._sandbox, self._core, self, self._experiment, progress)
            self._await_link_states()
            if self._experiment.has_multicast_routes:
                self._await_multicast_routes()
        if self._timers.bfd_interval_ms:
            with stage("bfd") as progress:
                self.start_bfd(progress)
        self._logs = SessionLogs(logs, self.session_change)
        if self._experiment.trace:
            self._await_free_ospf()

    def _await_multicast_routes(self) -> None:
        """Wait for those to the source, so that the first joins take their final way."""
        source, unused = self._experiment.source, self._experiment.unicast_links
        for node, route in routes_to(self._topology, source, self._policy, unused).items():
            self._sandbox.expect(
                "BGP's multicast routes", partial(self._leads_to, node, source, route.next_hop)
            )

    def _leads_to(self, node: int, source: int, hop: int | None) -> bool:
        return self._core.next_hop(node, source, is_multicast=True) == hop

    def _await_link_states(self) -> None:
        """Wait until every link is in its AS's database, even one that no route takes."""
        if not self._ospf:
            return
        for routers in self._topology.ases.values():
            if ends := sum(len(self._interior.ospf_neighbours(node)) for node in routers):
                is_whole = partial(self._knows_adjacencies, routers[0], ends)
                self._sandbox.expect("OSPF's databases", is_whole)
        if self._LEAST_STATE_INTERVAL_S:  # A failure that waits must not always follow a tick.
            phase = Random(f"{self._experiment.settings.seed}/ospf").uniform(0, self._ospf.tick_s)
            self._ospf_is_free_s = time.monotonic() + self._LEAST_STATE_INTERVAL_S + phase

    def _knows_adjacencies(self, node: int, count: int) -> bool:
        return self._known_adjacencies(node) == count

    def set_links(self, states: Mapping[Link, LinkState], change: Callable[[], int]) -> int:
        self._await_free_ospf()
        return change()

    def _await_free_ospf(self) -> None:
        """Wait until start-up's link states may be replaced, or a recovery would include that."""
        while (left_s := self._ospf_is_free_s - time.monotonic()) > 0:
            self._sandbox.wait(lambda: False, self._sandbox.clock.network(left_s))

    def session_changes(self) -> Sequence[SessionChange]:
        return self._logs.changes() if self._logs else ()

    def prepare_to_stop(self) -> None:
        """Have the speakers' connections reset when they are closed.

        A connection that waits to close would keep its namespace, for minutes after rounds.
        """
        for pid in self.pids():
            with suppress(OSError):
                for sock in linux.sockets_of(pid):
                    sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _RESET_ON_CLOSE)

    def close(self) -> None:
        if self._logs:
            self._logs.close()

    def _announces(self, node: int) -> bool:
        return node in self.origins and not self._is_silent

    def announce_prefixes(self) -> None:
        """Announce every origin's prefix.

        Prefixes wait for the sessions, or each new one would make routers change their minds.
        """
        self._is_silent = False
        for node in sorted(self.origins):
            self.announce(node)

    def _prefixes(self, node: int) -> list[str]:
        return [self._plan[node].prefix, *map(str, self._client_blocks(node))]

    def start(self, node: int) -> None:
        self._processes[node] = self._launch(node)
        if self._runs_bfd and self._hastens_bfd:
            self._sandbox.expect("BFD to start", partial(self._enable_bfd, node))
            self._hasten_bfd(node)

    def _hasten_bfd(self, node: int) -> None:
        """Or the switches would starve it. With none, that would only slow BGP down."""
        with suppress(OSError):
            for thread in self._bfd_threads(node):
                os.sched_setscheduler(thread, os.SCHED_RR, os.sched_param(_BFD_PRIORITY))

    def _spawn(self, node: int, program: str, command: list[str]) -> Process:
        name, router = f"{program}-{as_name(node)}", self._core.routers[node]
        process = self._sandbox.daemon(name, router, command, **_IN_OUR_SESSION)
        if len(self.order) > _MOST_AT_NORMAL_PRIORITY:
            with suppress(ProcessLookupError):  # The watcher reports its death.
                os.setpriority(os.PRIO_PROCESS, process.pid, 19)
        return process

    def pids(self) -> list[int]:
        return [process.pid for processes in self._processes.values() for process in processes]

    def undisturbed(self) -> AbstractContextManager[None]:
        """Return a context for while no link changes, so speakers need no news from kernels."""
        return nullcontext()

    def crash(self, node: int) -> None:
        for process in self._processes.pop(node):
            self._sandbox.kill(process)

    def announce(self, node: int) -> None:
        self.origins.add(node)
        if node in self._processes:
            self._sandbox.expect("a BGP speaker to listen", lambda: self._originate(node))

    def is_established(self, node: int) -> bool:
        """Return whether a router's sessions are up, given that those before it in `order` are."""
        peers = *self._topology.neighbours(node), *self._interior.ibgp_peers(node)
        return all(self.order[far] < self.order[node] for far in peers) or self._has_peers(node)

    def _has_peers(self, node: int) -> bool:
        within = len(self._interior.ospf_neighbours(node))
        sessions = self._topology.degree(node) - within + len(self._interior.ibgp_peers(node))
        are_established = not sessions or self._established_sessions(node) == sessions
        return are_established and self.is_adjacent(node)

    def is_adjacent(self, node: int) -> bool:
        """Say whether all of a router's neighbours in OSPF are full."""
        within = len(self._interior.ospf_neighbours(node))
        return not within or self._adjacencies(node) == within

    def has_sessions(self, node: int) -> bool:
        links = self._topology.degree(node)
        has_bfd = not self._timers.bfd_interval_ms or self._bfd_sessions(node) == links
        return has_bfd and self._has_peers(node)

    def converged(self) -> None:
        """React to start-up's routes being in place. This is called once."""

    def start_bfd(self, progress: Callable[[int], None]) -> None:
        """Start BFD on every router, and wait for its sessions.

        BFD waits for the routes, since start-up pauses the speakers and fills the processors.
        """
        self._runs_bfd, pending = True, list(self._topology.nodes)
        for node in pending:
            self._sandbox.expect("BFD to start", partial(self._enable_bfd, node))
        if self._hastens_bfd:
            share = bfd_share(len(self._topology.links), self._timers.bfd_interval_ms)
            self._sandbox.guard.allow_for(share)
            for node in pending:
                self._hasten_bfd(node)

        def are_up() -> bool:
            while pending and self._bfd_sessions(pending[-1]) == self._topology.degree(pending[-1]):
                pending.pop()
            progress(len(self.order) - len(pending))
            return not pending

        self._sandbox.expect("BFD's sessions; a longer --detect-ms may help", are_up)

    def offers(self, node: int, origin: int) -> dict[int, tuple[int, ...]]:
        path_from = partial(routed_path, self._core.next_hop, destination=origin)
        within = alternates(self._topology, self._plan, node, origin, path_from)
        return self._offered_paths(node, self._plan[origin].prefix) | within

    def _by_number(self, node: int) -> dict[int, int]:
        """Return each neighbour by the number in the names of its session and its interface."""
        return {self._plan[far].number: far for far in self._topology.neighbours(node)}

    def _neighbours(self, node: int) -> dict[str, int]:
        """Return each neighbour by each address that it has on its link to `node`."""
        found = {self._plan.link_address(n, node): n for n in self._topology.neighbours(node)}
        return found | {self._plan.family.on_link(address): far for address, far in found.items()}

    @abstractmethod
    def session_change(self, node: int, line: str) -> SessionChange | None:
        """Return what a line of a router's log says of its BFD sessions, or of a timer's expiry.

        A peer that the user has added to the speaker is none of the map's, and is passed over.
        """

    @abstractmethod
    def _offered_paths(self, node: int, prefix: str) -> dict[int, tuple[int, ...]]:
        """Return the AS path that each eBGP neighbour has offered."""

    @abstractmethod
    def _launch(self, node: int) -> list[Process]: ...

    @abstractmethod
    def _originate(self, node: int) -> bool:
        """Whether the running speaker took the order to announce its prefix."""

    @abstractmethod
    def _established_sessions(self, node: int) -> int: ...

    @abstractmethod
    def _adjacencies(self, node: int) -> int:
        """Count a router's full neighbours in OSPF."""

    @abstractmethod
    def _known_adjacencies(self, node: int) -> int:
        """Count those of all the routers in its database."""

    @abstractmethod
    def _enable_bfd(self, node: int) -> bool:
        """Whether the running speaker took the order."""

    @abstractmethod
    def _bfd_threads(self, node: int) -> list[int]:
        """Those that do nothing but BFD."""

    @abstractmethod
    def _bfd_sessions(self, node: int) -> int:
        """How many are up, and have left the slow timers that a session starts with."""
