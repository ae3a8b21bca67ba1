"""A network in which every node is an Open vSwitch. Only its controller sets their tables."""

from __future__ import annotations

import re
import threading
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from datetime import datetime, timezone
from functools import partial
from pathlib import Path

from testbed.config.switch_plan import HostPort, SwitchPlan
from testbed.emulator.agents.switch_channel import OPENFLOW_SOCKET
from testbed.emulator.kernel.interfaces import HOST_INTERFACE, Interface
from testbed.emulator.kernel.parallel import in_parallel
from testbed.emulator.kernel.sandbox import SCRATCH
from testbed.emulator.openflow.channel import RELAY_SOCKET, ControlChannel
from testbed.emulator.openflow.hosts import SwitchSite, build_hosts, port_name
from testbed.emulator.openflow.storms import StormWatch
from testbed.emulator.openflow.vswitch import OpenVSwitch
from testbed.emulator.parts import Parts
from testbed.emulator.routing.interface import Routing, Stage
from testbed.emulator.routing.session_logs import SessionChange, SessionLogs
from testbed.engine.faults import LinkState
from testbed.errors import RunFailed
from topologies import Link

_BRIDGE_NAME = re.compile(r"(?!site|lo$)[A-Za-z][A-Za-z0-9_]{0,14}")
_BFD_CHANGE = re.compile(r"(\S+)Z\|\d+\|bfd[^|]*\|INFO\|(\S+): BFD state change: (\w+)->(\w+)")
_AT_ONCE = 48
"""A switch spends most of its start asleep, to time the processor and to open its ports."""
_CONNECTING_S, _CHANGING_S, _QUIET_S = 10, 2, 0.1
"""How long start-up waits for the next switch to connect, and for the tables to stay unchanged."""


class SwitchNetwork(Routing):
    """A network of OpenFlow switches, which stands where other runs have BGP."""

    def __init__(self, parts: Parts) -> None:
        self._parts, self._experiment, self._sandbox = parts, parts.experiment, parts.sandbox
        plan = parts.experiment.addresses
        assert isinstance(plan, SwitchPlan)
        self.plan, self.origins = plan, set(plan.dpids)
        self.channel = ControlChannel(parts, plan)
        self.switches: dict[int, OpenVSwitch] = {}
        self._sites: dict[int, SwitchSite] = {}
        self._neighbours = {plan.interface(node): node for node in plan.dpids}
        self._storms = StormWatch(parts)
        self._dropping: set[int] = set()
        self._opening = threading.Lock()
        self._logs: SessionLogs | None = None
        self._bfd_ms = self._experiment.bgp_timers.bfd_interval_ms

    # Building it

    def launch(self, stage: Stage) -> None:
        with stage("switches") as progress:
            for done, _ in enumerate(in_parallel(self._build, self.plan.dpids, _AT_ONCE), 1):
                progress(done)

    def _build(self, node: int) -> None:
        parts, plan = self._parts, self.plan
        commands = [self._trunk(far, port) for far, port in plan.ports[node].items()]
        if not plan.hosts[node][0].is_spare or node in self._experiment.sites:
            self._sites[node] = build_hosts(parts, plan.hosts[node])
            commands += map(self._access, plan.hosts[node])
        bridge = self.bridge_name(node)
        switch = OpenVSwitch(self._sandbox, parts.core.routers[node], bridge, RELAY_SOCKET)
        switch.configure(plan.dpids[node], " ".join(commands).format(bridge=bridge))
        self.switches[node] = switch
        self._await_channel()
        switch.start()
        switch.make_room(self._experiment.interval_s)

    def _await_channel(self) -> None:
        """Wait for the controller, since a switch that calls too early waits a second."""
        with self._opening:
            if not self.channel.is_open:
                if self.channel.runs_apps:
                    listens = self._sandbox.outside(OPENFLOW_SOCKET).exists
                    self._sandbox.expect("the controller to listen", listens)
                self.channel.open()

    def bridge_name(self, node: int) -> str:
        """Return the switch's name in Mininet, if an interface can have that name."""
        topology = self._experiment.topology
        label = topology.nodes[node].label if topology.nodes[node].switch else None
        return label if label and _BRIDGE_NAME.fullmatch(label) else f"s{self.plan[node].number}"

    def _trunk(self, neighbour: int, port: int) -> str:
        interval_ms, multiplier = self._bfd_ms, self._experiment.bgp_timers.bfd_multiplier
        bfd = f"bfd:enable=true bfd:min_tx={interval_ms} bfd:min_rx={interval_ms}"
        bfd += f" bfd:mult={multiplier}"
        return f"{_port(self.plan.interface(neighbour), port)} {bfd if interval_ms else ''}"

    @staticmethod
    def _access(host: HostPort) -> str:
        return _port(port_name(host), host.port)

    def site(self, node: int) -> SwitchSite:
        """Return a switch's hosts. One that has none in the topology gets one now."""
        if node not in self._sites:
            self._sites[node] = build_hosts(self._parts, hosts := self.plan.hosts[node])
            switch, options = self.switches[node], ["--no-wait"] * (node in self._parts.dead)
            commands = self._access(hosts[0]).format(bridge=switch.bridge).split()
            switch.run("ovs-vsctl", "--timeout=60", *options, *commands)
            switch.make_room(self._experiment.interval_s)
        if (host := self.plan.hosts[node][0]).is_spare:
            self._parts.observer.note(
                f"{self._experiment.topology.names.shown(node)} has no host in the topology, so it"
                f" gets {host.address} on port {host.port}"
            )
        return self._sites[node]

    def converge(self, stage: Stage, logs: Path) -> None:
        for switch in self.switches.values():
            switch.take_priority()
        if self.channel.is_open:
            with stage("controller") as progress:
                self.await_controller(progress)
        if self._bfd_ms:
            with stage("bfd") as progress:
                for done, switch in enumerate(self.switches.values(), 1):
                    self._sandbox.expect("BFD's sessions", partial(_has_bfd, switch))
                    progress(done)
            self._logs = SessionLogs(logs, self._bfd_change)

    def await_controller(self, progress: Callable[[int], None] = lambda done: None) -> bool:
        """Wait until the running switches are connected and programmed, and say whether they are.

        As in Mininet, a run goes on without a controller of the user's.
        """
        channel, wanted = self.channel, self.switches.keys() - self._parts.dead

        def has_more_than(count: int) -> bool:
            channel.read()
            return len(channel.connected & wanted) > count

        done = 0
        while done < len(wanted) and self._sandbox.wait(
            partial(has_more_than, done), _CONNECTING_S
        ):
            progress(done := len(channel.connected & wanted))
        if missing := sorted(wanted - channel.connected):
            text = f"{len(missing)} of {len(wanted)} switches cannot connect to {channel}"
            text += f" ({channel.problem or 'It does not complete the handshake'})"
            if not channel.remote:
                raise RunFailed(f"{text}; see logs/controller.log")
            self._parts.observer.note(f"{text}; they keep trying")
        else:
            self._await_quiet()
        return not missing

    def _await_quiet(self) -> None:
        """Let the controller set up its tables, or it would miss the hosts' first joins."""
        channel, before = self.channel, None
        pause_s = _QUIET_S + 2 * self._experiment.control.delay_ms / 1000
        for _ in range(round(_CHANGING_S / _QUIET_S)):
            changes = channel.messages["flow-mod"] + channel.messages["multipart-request"]
            if changes == before:
                return
            before = changes
            self._sandbox.wait(lambda: False, pause_s)
            channel.read()

    # While it runs

    def set_links(self, states: Mapping[Link, LinkState], change: Callable[[], int]) -> int:
        self._dropping = {e for k, to in states.items() if to is LinkState.DROP for e in (k.a, k.b)}
        return change()

    def crash(self, node: int) -> None:
        """Stop a switch. If its links have just fallen silent, so does its control connection."""
        if node in self._dropping:
            self.switches[node].freeze()
        else:
            self.switches[node].kill()

    def start(self, node: int) -> None:
        switch = self.switches[node]
        switch.kill()
        switch.start()
        switch.make_room(self._experiment.interval_s)
        switch.take_priority()

    def add_static_arp(self) -> None:
        """Give each host that has been built a permanent entry for every other."""
        hosts = {host: home for site in self._sites.values() for host, home in site.hosts.items()}
        for host, home in hosts.items():
            access = Interface(home, HOST_INTERFACE)
            for other in hosts.keys() - {host}:
                access.add_neighbour(other.address, other.mac)

    def bridges_folder(self) -> Path:
        """Make a folder in which `ovs-ofctl`, outside the run, finds every switch by its name."""
        (folder := self._sandbox.outside(SCRATCH / "bridges")).mkdir(0o700)
        for switch in self.switches.values():
            name = f"{switch.bridge}.mgmt"
            with suppress(FileExistsError):  # A label is like another switch's name.
                (folder / name).symlink_to(f"../{switch.folder.name}/{name}")
        return folder

    def check(self) -> None:
        with suppress(RunFailed):  # The relay's death is reported elsewhere.
            self.channel.read()
        self._storms.check()

    def messages(self) -> Counter[str]:
        with suppress(RunFailed):
            self.channel.read()
        return self.channel.messages

    def warnings(self) -> list[str]:
        return self._storms.warnings

    def session_changes(self) -> Sequence[SessionChange]:
        return self._logs.changes() if self._logs else ()

    def _bfd_change(self, node: int, line: str) -> SessionChange | None:
        if not (match := _BFD_CHANGE.match(line)) or match[2] not in self._neighbours:
            return None
        if match[3] != "up" or "Detection Time Expired" not in line:
            return None
        at = datetime.fromisoformat(match[1]).replace(tzinfo=timezone.utc)
        return SessionChange(at.timestamp(), "bfd", node, self._neighbours[match[2]])

    def has_sessions(self, node: int) -> bool:
        """Say whether a switch is connected to its controller."""
        self.channel.read()
        return node in self.channel.connected - self._parts.dead

    def close(self) -> None:
        self.channel.close()
        self._storms.close()
        if self._logs:
            self._logs.close()

    # Switches have no routes

    def announce(self, node: int) -> None:
        """Do nothing, since every node is among the `origins`."""

    def as_paths(self, node: int) -> dict[str, tuple[int, ...]]:
        return {}

    def offers(self, node: int, origin: int) -> dict[int, tuple[int, ...]]:
        return {}

    def updates_received(self, node: int) -> int:
        return 0

    def shell_functions(self, node: int) -> str:
        return ""


def _port(name: str, number: int) -> str:
    """Return the commands of `ovs-vsctl` that add a port to `{bridge}`."""
    return f"-- add-port {{bridge}} {name} -- set interface {name} ofport_request={number}"


def _has_bfd(switch: OpenVSwitch) -> bool:
    return "Forwarding: false" not in switch.control("bfd/show")
