"""Our end of the agents' process (`agent_host.py`)."""

from __future__ import annotations

import socket
import threading
from collections import Counter
from collections.abc import Callable, Mapping
from concurrent import futures
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from itertools import chain, count
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from controllers import PROTOCOLS
from controllers.agent import Channel, Event, MembershipChanged, Relay, RoutesRead, SourceStarted
from controllers.igmp import ChannelAnnounced
from controllers.protocol import Role
from testbed.emulator import bpf
from testbed.emulator.forwarder import RouterTables
from testbed.emulator.namespace import Namespace
from testbed.emulator.placement import Placer
from testbed.emulator.sandbox import Sandbox
from testbed.emulator.sites import Site
from testbed.engine import Observer
from testbed.errors import RunFailed
from testbed.settings import Experiment
from topologies import Topology, as_name

AsPaths = Mapping[str, tuple[int, ...]]


class Agents:
    def __init__(
        self,
        sandbox: Sandbox,
        experiment: Experiment,
        observer: Observer,
        as_paths: Callable[[int], AsPaths],
        origin_s: float,
        routes: bpf.Map | None,
        tables: RouterTables | None,
    ) -> None:
        """Start the process. It loads its framework while the caller builds the network."""
        self._sandbox, self._experiment, self._observer = sandbox, experiment, observer
        self._as_paths = as_paths
        self.placer = Placer(experiment, routes)
        self._ready_switches: set[int] = set()
        self._counts = {"messages": Counter[str]()}
        self._calls: dict[int, Future[Any]] = {}
        self._tickets = count()
        self._ended = False
        self._lock = threading.Lock()
        self._errands = ThreadPoolExecutor(1, "errands")

        settings, uses_ryu = experiment.settings, experiment.protocol.uses_ryu
        ours, theirs = socket.socketpair()
        to_relays, from_agents = socket.socketpair()
        relays = to_relays.fileno()
        maps = {m.descriptor for m in (routes, *(tables.maps.values() if tables else ())) if m}
        with theirs, to_relays, from_agents:
            sandbox.python_daemon(
                "controller",
                sandbox.nowhere,
                "testbed.emulator.controller",
                str(theirs.fileno()),
                pass_fds=[theirs.fileno(), relays, *maps],
                env={"TESTBED_FRAMEWORK": settings.framework if uses_ryu else ""},
            )
            if experiment.protocol.has_peers:
                given = from_agents.fileno()
                program = "testbed.emulator.relays", str(given)
                sandbox.python_daemon("relays", sandbox.nowhere, *program, pass_fds=[given])
        self._connection = Connection(ours.detach())
        self._listener = threading.Thread(target=self._listen, name="agents", daemon=True)
        self._listener.start()
        is_file = settings.protocol not in PROTOCOLS
        protocol = str(Path(settings.protocol).absolute()) if is_file else settings.protocol
        self._ask("configure", protocol, experiment.igmp_timers, origin_s, routes, tables)
        self._ask("set_parameters", experiment.parameters)
        if experiment.protocol.has_peers:
            self._ask("connect_relays", relays)
        if uses_ryu:
            self._ask("start_openflow", [str(Path(app).absolute()) for app in settings.apps])

    def start(self, routers: Mapping[int, Namespace], sites: Mapping[int, Site]) -> None:
        """Start the agents of these routers and sites."""
        switches = {site.own.asn for site in sites.values() if site.switch}
        self._sandbox.expect("the xTRs to connect", lambda: switches <= self._ready_switches)
        at_routers = (self.placer.at_router(*item) for item in routers.items())
        at_sites = (self.placer.at_site(*item) for item in sites.items())
        self._call("start", list(chain(*at_routers, *at_sites)))

    def announce(self, node: int, channel: Channel, is_source: bool) -> None:
        """Tell a site of a channel."""
        self._ask("deliver", node, None, ChannelAnnounced(channel))
        if is_source:
            self._call("deliver", node, self._experiment.protocol.site_role, SourceStarted(channel))

    def tell_host(self, node: int, channel: Channel, joined: bool) -> None:
        """If the host has an agent of its own, tell it what the application did."""
        self._ask("deliver", node, Role.HOST, MembershipChanged(channel, int(joined)))

    def tell_router(self, node: int, event: Event) -> None:
        self._ask("deliver", node, Role.ROUTER, event)

    def open_peer_site(self, node: int, site: Site, group: str | None) -> None:
        self._call("open_peer_site", self.placer.peer(node), site.host.path, group)

    def route_islands(self, working: Topology) -> None:
        self._call("set_island_routes", self.placer.island_routes(working))

    def start_peer(self, node: int, address: str, reason: Event) -> None:
        self._ask("start_peer", node, address, reason)

    def stop_peer(self, address: str, channel: Channel, gracefully: bool) -> None:
        if gracefully:
            self._ask("tell_peer", address, MembershipChanged(channel, 0))
        else:
            self._call("end_peer", address)

    def peers(self) -> Mapping[str, tuple[Mapping[str, int], Relay | None]]:
        """Each peer's tables and forwarding state, by its address."""
        return dict(self._call("peers"))

    def states(self) -> Mapping[int, Counter[str]]:
        return dict(self._call("states"))

    def crash(self, node: int) -> None:
        self._call("crash", node)

    def set_parameters(self, parameters: Any) -> None:
        self._call("set_parameters", parameters)

    def counts(self) -> Mapping[str, Counter[str]]:
        """The latest that could be had: the process may have died."""
        with suppress(RunFailed):
            self._counts = self._call("counts")
        return self._counts

    def refresh_counts(self) -> None:
        self._errands.submit(self.counts)

    def lateness(self, reset: bool = False) -> Counter[str]:
        return Counter(self._call("lateness", reset))

    def close(self) -> None:
        """Call once the process has ended."""
        self._listener.join()
        self._errands.shutdown(cancel_futures=True)
        self._connection.close()

    def _ask(self, method: str, *arguments: object) -> None:
        """A call whose end we need not wait for. If the process has died, others will say so."""
        with self._lock, suppress(OSError):
            self._connection.send((None, method, arguments))

    def _call(self, method: str, *arguments: object) -> Any:
        answer: Future[Any] = Future()
        try:
            with self._lock:
                if self._ended:
                    raise EOFError
                self._calls[ticket := next(self._tickets)] = answer
                self._connection.send((ticket, method, arguments))
            return answer.result(timeout=60)
        except (EOFError, OSError, futures.TimeoutError):
            raise self._sandbox.lost("the controller") from None

    def _listen(self) -> None:
        while True:
            try:
                notice = self._connection.recv()
            except (EOFError, OSError):
                break
            self._notice(notice)
        with self._lock:
            self._ended = True
            for answer in self._calls.values():
                answer.set_exception(EOFError())

    def _notice(self, notice: tuple[Any, ...]) -> None:
        match notice:
            case "reply", ticket, value:
                self._calls.pop(ticket).set_result(value)
            case "switch-ready", dpid:
                self._ready_switches.add(dpid)
            case "switch-error", dpid, text:
                self._observer.log("report", node=as_name(dpid), what="openflow-error", detail=text)
            case "report", node, what, detail:
                self._observer.log("report", node=as_name(node), what=what, detail=detail)
            case "read-routes", node, role, address:
                self._errands.submit(self._read_routes, node, role, address)

    def _read_routes(self, node: int, role: Role, address: str) -> None:
        owner = self._experiment.addresses.owner(address)
        paths = self._as_paths(owner) if owner else {}
        self._ask("deliver", node, role, RoutesRead(address, paths))
