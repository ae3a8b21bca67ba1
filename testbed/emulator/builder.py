"""Building an emulated network: all of it at the start, and a site when it is first needed."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

from testbed.config.experiment import Experiment
from testbed.emulator.kernel.namespace import Namespace
from testbed.emulator.kernel.parallel import in_parallel
from testbed.emulator.kernel.sandbox import Sandbox
from testbed.emulator.links.core import Core
from testbed.emulator.parts import Parts
from testbed.emulator.plane import EmulatedPlane
from testbed.emulator.routing.bird import Bird
from testbed.emulator.routing.convergence import stable_routes
from testbed.emulator.routing.frr import Frr
from testbed.emulator.routing.interface import Routing
from testbed.emulator.sites.site import Site
from testbed.engine.interface import Observer

_ANNOUNCE_S = 5


def _routing(name: str) -> Callable[[Sandbox, Core, Experiment], Routing]:
    if name != "model":
        return Bird if name == "bird" else Frr
    from testbed.emulator.routing.model.routing import ModelledBgp  # numpy is slow to import.

    return ModelledBgp


class Builder:
    def __init__(self, parts: Parts, plane: EmulatedPlane, observer: Observer) -> None:
        self._parts, self._plane, self._observer = parts, plane, observer
        self.has_routes = False
        """Whether start-up's routes are in place, so that a new site's agents can start at once."""
        self._site_locks: dict[int, threading.RLock] = {}
        self.announcing = threading.Lock()
        """The lock for starting or ending a BGP speaker, which another thread may be using."""

    def build(
        self, closing: ExitStack, logs: Path, meanwhile: Callable[[], object] = lambda: None
    ) -> None:
        """Build the network, and return when BGP has converged. `closing` releases what was built.

        `meanwhile` is called once we have nothing to do but wait for BGP.
        """
        parts, sandbox, experiment = self._parts, self._parts.sandbox, self._parts.experiment
        stage = partial(self._stage, total=len(experiment.topology.nodes))
        with stage("routers"):
            parts.core = Core(sandbox, experiment, parts.shapings)
            closing.callback(parts.core.close)
            self._plane.attach_routers()
        parts.agents.launch_members()
        usual = _routing(experiment.settings.bgp)
        parts.bgp = self._plane.routing() or usual(sandbox, parts.core, experiment)
        closing.callback(parts.bgp.close)
        parts.bgp.launch(stage)
        # BIRD waits most of a second before it connects, which the sites can use.
        with self._stage("sites", len(experiment.sites)) as progress:
            for _ in in_parallel(self.site, experiment.sites):
                progress(len(parts.sites))
        meanwhile()
        parts.bgp.converge(stage, logs)

    @contextmanager
    def _stage(self, name: str, total: int) -> Iterator[Callable[[int], None]]:
        latest = -1

        def progress(done: int) -> None:
            nonlocal latest
            if done != latest:
                self._observer.log("progress", stage=name, done=(latest := done), total=total)

        progress(0)
        yield progress
        progress(total)

    def announce(self, node: int) -> bool:
        """Have an AS announce its prefix, and say whether it had yet to."""
        with self.announcing:
            if is_new := node not in self._parts.bgp.origins:
                self._parts.bgp.announce(node)
        return is_new

    def make_reachable(self, node: int) -> None:
        """Have an AS announce its prefix, if it has not yet, and let the news spread."""
        parts = self._parts
        if self.announce(node) and node not in parts.dead:
            broken = [parts.experiment.topology.link(*ends) for ends in parts.core.broken_links()]
            routes = stable_routes(parts.core, parts.experiment, [node], broken)
            # After a failure, BGP may be far from its stable state, and that is no error.
            parts.sandbox.wait(routes.reached, _ANNOUNCE_S)

    def site(self, node: int) -> Site:
        with self._site_locks.setdefault(node, threading.RLock()):
            if node not in self._parts.sites:
                self._build_site(node)
        return self._parts.sites[node]

    def _build_site(self, node: int) -> None:
        parts = self._parts
        self.make_reachable(node)
        parts.sites[node] = site = self._plane.build_site(node, parts.core.routers[node])
        site.notice_carrier()
        if node in parts.dead:
            site.set_up(False)
        elif self.has_routes:
            self.start_agents({}, {node: site})

    def start_agents(self, routers: Mapping[int, Namespace], sites: Mapping[int, Site]) -> None:
        agents = self._parts.agents
        agents.start(routers, sites)
        self._parts.daemons.start(routers)
        for node in sites:
            for stream in self._parts.streams:
                agents.announce(node, stream.channel, is_source=node == stream.source)
                if node in stream.members:
                    agents.tell_host(node, stream.channel, joined=True)
            self._plane.site_started(node)
