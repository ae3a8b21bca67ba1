"""The parts of an emulated run, which its builder, its engine and its data plane share."""

from __future__ import annotations

from testbed.config.experiment import Experiment
from testbed.emulator.agents.manager import Agents
from testbed.emulator.daemons.manager import Daemons
from testbed.emulator.flows.measuring import Flows
from testbed.emulator.kernel.namespace import Namespace
from testbed.emulator.kernel.sandbox import Sandbox
from testbed.emulator.links.core import Core
from testbed.emulator.observe.taps import Taps
from testbed.emulator.routing.interface import Routing
from testbed.emulator.sites.hosts import Hosts
from testbed.emulator.sites.site import Site
from testbed.engine.interface import Observer
from testbed.engine.observations import Stream
from testbed.engine.shaping import Shapings
from topologies import Topology


class Parts:
    observer: Observer
    hosts: Hosts
    agents: Agents
    flows: Flows
    """The run's flows.

    This and the three fields before it are set just after the data plane is made.
    """
    daemons: Daemons
    """The routers' multicast daemons, which are set with those four."""
    core: Core
    bgp: Routing
    """The run's routing. This and `core` exist once the routers do."""

    def __init__(self, experiment: Experiment, sandbox: Sandbox) -> None:
        self.experiment, self.sandbox = experiment, sandbox
        self.taps = Taps()
        self.shapings = Shapings(experiment.topology)
        self.sites: dict[int, Site] = {}
        self.further_hosts: dict[int, dict[str, Namespace]] = {}
        """The hosts of a Mininet switch after its first, by AS and address, once they are built."""
        self.router_programs: dict[int, str] = {}
        """The address on its site's LAN of each router that may run users' programs."""
        self.streams: list[Stream] = []
        self.dead: set[int] = set()
        """The ASes that have crashed."""

    def working(self) -> Topology:
        """Return the topology without its broken links."""
        return self.experiment.topology.without(links=self.core.broken_links())
