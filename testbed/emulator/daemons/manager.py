"""Starting and ending the routers' daemons, and reading the forwarding state that they make."""

from __future__ import annotations

import os
import shutil
import signal
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial

from controllers.agent import SITE, Forward
from testbed.config.experiment import Experiment
from testbed.config.machine import SBIN
from testbed.emulator.daemons.messages import MessageCounter
from testbed.emulator.kernel import mroute
from testbed.emulator.kernel.interfaces import SITE_INTERFACE
from testbed.emulator.kernel.namespace import Namespace
from testbed.emulator.kernel.sandbox import SCRATCH, Process, Sandbox
from testbed.emulator.routing.frr import Frr
from testbed.emulator.routing.interface import Routing
from testbed.storage.run_folder import RunFolder
from topologies import as_name

_WITH_OWN_RUN = 'mount -n --bind "$0" /run && exec bash -c "$1"'
"""Runs the command `$1` with the folder `$0` as /run, where daemons keep pid files and sockets."""
_CONFIGURATION = "daemon.conf"
_SYSCTLS = {"ipv4/igmp_max_memberships": 4096}
"""A daemon may join the routers' groups on all its interfaces through one socket."""


class Daemons:
    def __init__(
        self,
        sandbox: Sandbox,
        experiment: Experiment,
        folder: RunFolder,
        routing: Callable[[], Routing],
    ) -> None:
        self._sandbox, self._experiment, self._folder = sandbox, experiment, folder
        self._routing, self._configurations = routing, experiment.daemon_configurations
        self._routers: dict[int, Namespace] = {}
        self._commands: dict[int, Process] = {}
        self.messages = MessageCounter(experiment.addresses)

    def start(self, routers: Mapping[int, Namespace]) -> None:
        """Start the daemons of any of these routers, and wait until each routes multicast."""
        starting = {node: each for node, each in routers.items() if node in self._configurations}
        self._routers = self._routers | starting
        for node in starting:
            text, name = self._configurations[node], f"daemon-{as_name(node)}"
            self.messages.listen(node, self._routers[node])
            self._routers[node].sysctl(_SYSCTLS)
            if text:
                self._folder.write(f"logs/{name}.conf", text)
            if command := self._experiment.settings.daemon:
                self._commands[node] = self._run(command, node, name)
            else:
                self._frr.start_pimd(node, text)
        for node in starting:
            has_interfaces = partial(mroute.interfaces, self._routers[node])
            what = f"the daemon of {as_name(node)} to route multicast; its log is in logs/"
            self._sandbox.expect(what, has_interfaces)

    def await_neighbours(self) -> None:
        """Wait until each pimd has heard its neighbours, as our agents have by the first join."""
        settings = self._experiment.settings
        for node in self._configurations if not (settings.daemon or settings.daemon_config) else ():
            limit_s = 60 + self._experiment.parameters.hello_period_s
            what = f"the pimd of {as_name(node)} to hear its neighbours"
            self._sandbox.expect(what, partial(self._has_neighbours, node), limit_s)

    def crash(self, node: int) -> None:
        """End a user's command and all that it has started. pimd ends with the rest of FRR."""
        if process := self._commands.pop(node, None):
            self._sandbox.kill(process)
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            router = self._routers[node]
            what = f"the daemon of {as_name(node)} to end"
            self._sandbox.expect(what, lambda: not mroute.interfaces(router))

    def forwarding(self) -> Iterator[tuple[int, Forward]]:
        """Yield each route that has an output. PIM's interface for Registers is left out."""
        plan, topology = self._experiment.addresses, self._experiment.topology
        for node in self._routers:
            ports = {plan.interface(far): far for far in topology.neighbours(node)}
            ports[SITE_INTERFACE] = SITE
            for channel, way_in, ways_out in mroute.routes(self._routers[node]):
                outputs = tuple(ports[way] for way in ways_out if way in ports and way != way_in)
                if outputs and way_in in ports and not channel.is_any_source:
                    yield node, Forward(channel, ports[way_in], outputs)

    @property
    def _frr(self) -> Frr:
        routing = self._routing()
        assert isinstance(routing, Frr)
        return routing

    def _has_neighbours(self, node: int) -> bool:
        return self._frr.pim_neighbours(node) >= self._experiment.topology.degree(node)

    def _run(self, command: str, node: int, name: str) -> Process:
        own = self._sandbox.outside(SCRATCH / name)
        shutil.rmtree(own, ignore_errors=True)
        own.mkdir()
        (own / _CONFIGURATION).write_text(self._configurations[node], "utf-8")
        variables = {"CONFIG": f"/run/{_CONFIGURATION}", "ROUTER": as_name(node)}
        variables["PATH"] = os.pathsep.join([*os.get_exec_path(), *SBIN])
        shell = ["unshare", "--mount", "bash", "-c", _WITH_OWN_RUN, str(SCRATCH / name), command]
        router = self._routers[node]
        return self._sandbox.daemon(name, router, shell, env=os.environ | variables)
