"""Our end of the processes that run the agents: the members' and, if there is one, Ryu's."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import asdict
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

from controllers import PROTOCOLS
from controllers.agent import (
    Channel,
    Event,
    MembershipChanged,
    PathsRead,
    RoutesRead,
)
from controllers.igmp import ChannelAnnounced
from controllers.protocol import Role
from testbed import compat
from testbed.config.experiment import Experiment
from testbed.emulator.agents.deployment import Deployment
from testbed.emulator.agents.members import Members
from testbed.emulator.agents.process import HostProcess, Notice
from testbed.emulator.agents.rest_listener import RestListener
from testbed.emulator.agents.ryu_process import Counts, RyuProcess, added
from testbed.emulator.agents.switch_channel import open_line
from testbed.emulator.agents.tables import Tables
from testbed.emulator.kernel.namespace import Namespace
from testbed.emulator.kernel.sandbox import Sandbox
from testbed.emulator.sites.site import Site
from testbed.engine.interface import Observer
from testbed.engine.threads import Worker
from testbed.errors import RunFailed
from topologies import as_name

AsPaths = Mapping[str, tuple[int, ...]]
Offers = Mapping[int, tuple[int, ...]]


class Agents:
    if not TYPE_CHECKING:
        __getattr__ = compat.moved_member

    def __init__(
        self,
        sandbox: Sandbox,
        experiment: Experiment,
        observer: Observer,
        as_paths: Callable[[int], AsPaths],
        origin_s: float,
        make_tables: Callable[[], Tables],
        offers: Callable[[int, int], Offers] = lambda node, origin: {},
        announce: Callable[[int], bool] = lambda node: False,
        expect_source: Callable[[str], object] = lambda address: None,
    ) -> None:
        """Start Ryu's process, if any. It loads its modules while the caller builds the routers."""
        self._sandbox, self._experiment, self._observer = sandbox, experiment, observer
        self._as_paths, self._offers, self._origin_s = as_paths, offers, origin_s
        self._announce, self._expect_source = announce, expect_source
        self._parameters = experiment.parameters
        self.deployment = Deployment(experiment)
        self.restarts = 0
        """How often the Ryu process has been restarted."""
        self._has_started = False
        self._ready_switches: set[int] = set()
        self.refusals: dict[int, str] = {}
        """The OpenFlow error of each switch that has ever refused a change to its tables."""
        self._counts: Counts = {"messages": Counter()}
        self._background = Worker("errands", sandbox.fail)
        self._unread: set[tuple[object, ...]] = set()
        """Requests for routes that wait their turn. One answer serves all an agent's channels."""
        self._checking: Future[Counts] | None = None
        self._line = open_line()
        self.switch_channel = self._line[0].fileno()
        """The agents' end of their line to the Ryu app."""
        self._make_tables = make_tables
        settings = experiment.settings
        name = settings.protocol
        self._protocol = name if name in PROTOCOLS else str(Path(name).absolute())
        self.rest = RestListener(settings.rest_port) if settings.serves_rest else None
        self._folder = str(Path.cwd()) if settings.apps else "/"
        """Where the user's apps are looked for."""
        self._ryu = None
        protocol = experiment.protocol
        if protocol.uses_ryu and (experiment.control.runs_apps or not protocol.has_switches):
            self._ryu = RyuProcess(sandbox, self._launch_ryu, self._prepare_restart)

    def launch_members(self) -> None:
        """Start the processes of all agents but the coordinator, unless they are there already."""
        _ = self._members

    @cached_property
    def _members(self) -> Members:
        tables = self._make_tables()
        members = Members(self._sandbox, self._experiment, tables, self._notice)
        for number, host in enumerate(members.hosts):
            self._configure(host, tables)
            if self._experiment.protocol.offloads and not self._experiment.handles_every_message:
                host.ask("use_line_cards", number, len(members.hosts))
        if self.deployment.has_queriers:
            members.ask_all("load_querier")
        return members

    @property
    def _hosts(self) -> list[HostProcess | RyuProcess]:
        return [*self._members.hosts, *filter(None, [self._ryu])]

    def _launch_ryu(self) -> HostProcess:
        settings, line = self._experiment.settings, self._line[1].fileno()
        module, protocol = "testbed.emulator.agents.ryu_host", self._experiment.protocol
        given = " ".join(f"{key}={value}" for key, value in asdict(self._parameters).items())
        variables = {"TESTBED_FRAMEWORK": settings.framework, "TESTBED_SET": given}
        variables["TESTBED_PROTOCOL"] = self._protocol
        inherited = [line, self.rest.socket.fileno()] if self.rest else [line]
        host = HostProcess(self._sandbox, "controller", module, inherited, self._notice, variables)
        self._configure(host, Tables())
        apps, family = list(map(str, settings.apps)), self._experiment.addresses.site_family
        if settings.observe_links:
            host.ask("observe_links")
        if protocol.has_switches:
            host.ask("start_apps", apps or [protocol.app], self._folder)
        else:
            host.ask("start_openflow", apps, line, self._folder, family)
        if self.rest:
            host.ask("serve_rest", self.rest.socket.fileno(), self.rest.token)
        return host

    def _configure(self, host: HostProcess, tables: Tables) -> None:
        protocol, timers = self._protocol, self._experiment.igmp_timers
        host.ask("load", protocol)
        host.ask("configure", protocol, timers, self._origin_s, tables)
        if self._experiment.logged:
            host.ask("log_agents", self._experiment.logged)
        host.ask("set_parameters", self._parameters)

    def _prepare_restart(self, signal: int) -> None:
        self.restarts += 1
        self._observer.log("restart", part="controller", signal=signal)
        self.call_tables("controller_restarted")

    def start(self, routers: Mapping[int, Namespace], sites: Mapping[int, Site]) -> None:
        """Start the agents of these routers and sites."""
        switches = {site.dpid for site in sites.values() if site.dpid}
        self._sandbox.expect("the xTRs to connect", lambda: all(map(self._is_ready, switches)))
        at_routers = (self.deployment.at_router(*item) for item in routers.items())
        at_sites = (self.deployment.at_site(*item) for item in sites.items())
        members = []
        for placement in chain(*at_routers, *at_sites):
            if self._ryu and placement.role is Role.COORDINATOR:
                self._ryu.start_coordinator(placement)
            else:
                members.append(placement)
        self._members.start(members, are_links_up=not self._has_started)
        self._has_started = True
        if self._ryu:
            self._ryu.expect_killing()
            if self._experiment.settings.apps and not self.rest and self._ryu.call("has_rest"):
                self._observer.note("an app has a REST interface, which only --rest serves")

    def announce(self, node: int, channel: Channel, is_source: bool) -> None:
        """Tell a site of a channel."""
        host = self._members.of(node)
        host.ask("deliver", node, None, ChannelAnnounced(channel))
        if is_source:
            host.call("start_stream", node, channel)

    def tell_host(self, node: int, channel: Channel, joined: bool) -> None:
        """Tell a host's own agent, if it has one, that its application has joined or left."""
        self._members.of(node).ask(
            "deliver", node, Role.HOST, MembershipChanged(channel, int(joined))
        )

    def tell_router(self, node: int, event: Event) -> None:
        self._members.of(node).ask("deliver", node, Role.ROUTER, event)

    def call_tables(self, method: str, *arguments: object) -> Any:
        """Call a method of the data plane's `Tables`, in the agents' processes.

        Only tables that are not divisible can give a whole answer.
        """
        return self._members.call_all("call_tables", method, *arguments)[0]

    def ask_tables(self, method: str, *arguments: object) -> None:
        """Call a method of the tables in every process, without waiting for it."""
        self._members.ask_all("call_tables", method, *arguments)

    def senders(self, group: str) -> list[str]:
        """Return the addresses from which users' programs have sent to a group."""
        return sorted(chain(*self._members.call_all("senders", group)))

    def states(self) -> Mapping[int, Counter[str]]:
        return added(*(host.call("states") for host in self._hosts))

    def crash(self, node: int) -> None:
        self._members.of(node).call("crash", node)
        if self._ryu:
            self._ryu.crash(node)

    def set_parameters(self, parameters: Any) -> None:
        self._parameters = parameters
        for host in self._hosts:
            host.call("set_parameters", parameters)

    def counts(self) -> Counts:
        """Return the latest counts that could be had, since a process may have died."""
        try:
            central = self._ryu.counts() if self._ryu else {}
            self._counts = added(*self._members.call_all("counts"), central)
        except RunFailed as error:
            self._sandbox.fail(str(error))
        return self._counts

    def check(self) -> None:
        """Refresh the counts in the background, which also finds and restarts a killed Ryu."""
        if not self._checking or self._checking.done():
            self._checking = self._background.submit(self.counts)

    def overload(self, reset: bool = False) -> Counter[str]:
        each = [Counter(host.call("overload", reset)) for host in self._hosts]
        total = sum(each, Counter())
        total["backlog_us"] = max(figures["backlog_us"] for figures in each)
        return total

    def end_members(self) -> None:
        """Kill the agents' processes.

        Do so before the links end, or the kernel would announce each lost carrier to every process.
        """
        if "_members" in vars(self):
            self._sandbox.kill_all([host.process for host in self._members.hosts])

    def close(self) -> None:
        """Call once the processes have ended."""
        if "_members" in vars(self):
            self._members.close()
        self._background.shutdown(cancel_futures=True)
        if self._ryu:
            self._ryu.close()
        for end in self._line:
            end.close()
        if self.rest:
            self.rest.close()

    def _is_ready(self, dpid: int) -> bool:
        if dpid not in self._ready_switches and (error := self.refusals.get(dpid)):
            raise RunFailed(f"the switch of {as_name(dpid)} refused its OpenFlow tables: {error}")
        return dpid in self._ready_switches

    def _notice(self, notice: Notice) -> None:
        match notice:
            case "switch-ready", dpid:
                self._ready_switches.add(dpid)
            case "switch-refused", dpid, text:
                self._ready_switches.discard(dpid)
                self.refusals[dpid] = text
            case "switch-error", dpid, text:
                self._observer.log("report", node=as_name(dpid), what="openflow-error", detail=text)
            case "report", at_s, node, what, detail:  # On a busy machine we hear of it much later.
                self._observer.log("report", at_s, node=as_name(node), what=what, detail=detail)
            case "agent", at_s, details:
                self._observer.log("agent", at_s, **details)
            case "read-routes" | "read-paths" as what, node, role, address:
                read = self._read_routes if what == "read-routes" else self._read_paths
                if (request := (what, node, role, address)) not in self._unread:
                    self._unread.add(request)
                    self._do_later(self._unread.discard, request)
                    self._do_later(read, node, role, address)
            case "needs-route", address, is_for_datagram:
                self._do_later(self._make_routable, address, is_for_datagram)
            case "needs-site", address:
                self._expect_source(address)
            case "failed", cause:
                self._sandbox.fail(cause)
            case "note", text:
                self._observer.note(text)

    def _do_later(self, job: Callable[..., None], *arguments: object) -> None:
        with suppress(RuntimeError):  # The run is over.
            self._background.submit(job, *arguments)

    def _make_routable(self, address: str, is_for_datagram: bool) -> None:
        """Announce the prefix of an address that an agent uses."""
        owner = self._experiment.addresses.owner(address)
        if owner and self._announce(owner) and is_for_datagram:
            self._observer.note(
                "an agent sent a datagram to an AS that had yet to announce its prefix. It does"
                " now, but the first datagrams to such an AS are lost; --announce all avoids that"
            )

    def _read_routes(self, node: int, role: Role, address: str) -> None:
        owner = self._experiment.addresses.owner(address)
        self._answer(node, role, RoutesRead(address, self._as_paths(owner) if owner else {}))

    def _read_paths(self, node: int, role: Role, address: str) -> None:
        owner = self._experiment.addresses.owner(address)
        self._answer(node, role, PathsRead(address, self._offers(node, owner) if owner else {}))

    def _answer(self, node: int, role: Role, event: Event) -> None:
        host = self._ryu if self._ryu and role is Role.COORDINATOR else self._members.of(node)
        host.ask("deliver", node, role, event)
