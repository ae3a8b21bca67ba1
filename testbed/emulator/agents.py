"""Our end of the agents' process (`agent_host.py`): which agents run where, and with what."""

from __future__ import annotations

import secrets
import socket
import threading
from collections import Counter
from collections.abc import Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from itertools import count
from multiprocessing.connection import Connection
from random import Random
from typing import Any

from controllers.agent import Channel, Context, RoutesRead, SourceStarted
from controllers.igmp import ChannelAnnounced
from controllers.protocol import Role
from testbed.emulator.namespace import Namespace
from testbed.emulator.sandbox import Sandbox
from testbed.emulator.sites import Site
from testbed.engine import Observer
from testbed.errors import RunFailed
from testbed.settings import Experiment
from topologies import as_name

AsPaths = Mapping[str, tuple[int, ...]]


class Agents:
    def __init__(
        self,
        sandbox: Sandbox,
        experiment: Experiment,
        observer: Observer,
        as_paths: Callable[[int], AsPaths],
        origin_s: float,
    ) -> None:
        """Start the process. It loads its framework while the caller builds the network."""
        self._sandbox, self._experiment, self._observer = sandbox, experiment, observer
        self._as_paths = as_paths
        self._secret = secrets.token_bytes(32)
        self._ready_switches: set[int] = set()
        self._counts = {"messages": Counter[str]()}
        self._calls: dict[int, Future[Any]] = {}
        self._tickets = count()
        self._ended = False
        self._lock = threading.Lock()
        self._errands = ThreadPoolExecutor(1, "errands")

        ours, theirs = socket.socketpair()
        with theirs:
            sandbox.python_daemon(
                "controller",
                sandbox.nowhere,
                "testbed.emulator.agent_host",
                str(theirs.fileno()),
                pass_fds=[theirs.fileno()],
                env={"TESTBED_FRAMEWORK": experiment.settings.framework},
            )
        self._connection = Connection(ours.detach())
        self._listener = threading.Thread(target=self._listen, name="agents", daemon=True)
        self._listener.start()
        protocol, timers = experiment.settings.protocol, experiment.settings.timers
        self._ask("configure", protocol, experiment.parameters, timers, origin_s)

    def start_router(self, node: int, router: Namespace) -> None:
        if node == self._experiment.source:
            self._start(Role.COORDINATOR, node, self._experiment.addresses[node].router, router)

    def start_site(self, node: int, site: Site) -> None:
        dpid = site.own.asn
        self._sandbox.expect(f"{site.xtr.name} to connect", lambda: dpid in self._ready_switches)
        self._start(Role.XTR, node, site.own.rloc, site.xtr, dpid)
        self._call("start_querier", node, site.own.gateway, dpid)

    def announce(self, node: int, channel: Channel, is_source: bool) -> None:
        """Tell a site of a channel."""
        self._call("deliver", node, None, ChannelAnnounced(channel))
        if is_source:
            self._call("deliver", node, Role.XTR, SourceStarted(channel))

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

    def _start(self, role: Role, node: int, address: str, home: Namespace, dpid: int = 0) -> None:
        experiment = self._experiment
        if role in experiment.protocol.agents:
            context = Context(
                node=node,
                address=address,
                site_prefix=experiment.addresses[node].site_prefix,
                coordinator=experiment.addresses[experiment.source].router,
                secret=self._secret,
                random=Random(f"{experiment.settings.seed}/{role.value}/{node}"),
            )
            self._call("start_agent", role, context, home.path, dpid)

    def _ask(self, method: str, *arguments: object) -> Future[Any]:
        answer: Future[Any] = Future()
        with self._lock:
            self._calls[ticket := next(self._tickets)] = answer
            with suppress(OSError):  # The listener will find the connection closed, too.
                self._connection.send((ticket, method, arguments))
            if self._ended:
                answer.set_exception(EOFError())
        return answer

    def _call(self, method: str, *arguments: object) -> Any:
        try:
            return self._ask(method, *arguments).result(timeout=60)
        except (EOFError, TimeoutError):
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
