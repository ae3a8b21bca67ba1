"""The switches and hosts of `--protocol openflow`, with their links, as a Mininet network."""

from __future__ import annotations

from functools import partial

from testbed.config.addressing import mac_for
from testbed.config.openflow import LOOPBACK
from testbed.config.switch_plan import HostPort
from testbed.emulator.kernel.interfaces import HOST_INTERFACE
from testbed.emulator.mininet.home import Home
from testbed.emulator.mininet.links import Interface
from testbed.emulator.mininet.network import Description, add_names, shaping_params
from testbed.emulator.mininet.openflow import Controller, Switch, SwitchNet
from testbed.emulator.openflow.hosts import SwitchSite, port_name
from testbed.emulator.openflow.network import SwitchNetwork
from topologies import Link


class SwitchDescription(Description):
    net_class = SwitchNet
    net: SwitchNet

    @property
    def _network(self) -> SwitchNetwork:
        assert isinstance(self._parts.bgp, SwitchNetwork)
        return self._parts.bgp

    def add_as(self, node: int, has_xtr: bool) -> None:
        network, parts = self._network, self._parts
        home = self._once(self._switch_home, node)
        switch = self.net.add(self.names.router(node), LOOPBACK, home, kind=Switch)
        switch.network, switch.number = network, node
        switch.dpid = f"{network.plan.dpids[node]:016x}"
        switch.is_up, switch.make_reachable = lambda: node not in parts.dead, lambda: None
        Interface("lo", switch, LOOPBACK, 8, port=0)
        self._routers[node] = switch
        self.net.switches.append(switch)
        names = self.names.hosts(node)
        for name, host in zip(names, network.plan.hosts[node], strict=True):
            self._add_host(name, host)
        switch.first_host = self.net.nameToNode[names[0]]

    def _add_host(self, name: str, host: HostPort) -> None:
        """Add a host. A spare one has a name, but is in no list and on no link."""
        home = self._once(self._plugged_home, name, host)
        node = self.net.add(name, host.address, home, is_host=not host.is_spare)
        node.connect = partial(self._plug, host)
        node.main_names = {f"{name}-{HOST_INTERFACE}": HOST_INTERFACE}
        end = Interface(HOST_INTERFACE, node, host.address, host.length, mac=host.mac)
        if link := self._topology.nodes[host.node].host_link(name):
            end.params.update(shaping_params(link))
        if not host.is_spare:
            self.net.connect(self._port(host.node, port_name(host), host.port), end)

    def add_link(self, link: Link) -> None:
        def end(node: int, far: int) -> Interface:
            port = self._port(node, self._plan.interface(far), self._network.plan.ports[node][far])
            port.mac = mac_for(self._plan.link_address(node, far))
            port.params.update(shaping_params(link))
            given = self._topology.nodes[node].interfaces
            port.node.main_names |= {name: port.name for name, to in given if to == far}
            return port

        self.net.connect(end(link.a, link.b), end(link.b, link.a))

    def _port(self, node: int, name: str, number: int) -> Interface:
        switch = self._routers[node]
        switch.main_names[f"{self._network.bridge_name(node)}-eth{number}"] = name
        return Interface(name, switch, None, None, port=number)

    def finish(self) -> None:
        super().finish()
        net, network, sandbox = self.net, self._network, self._parts.sandbox
        home = partial(Home, sandbox.nowhere)
        net.controller_node = controller = Controller("c0", sandbox, home, LOOPBACK)
        controller.changer = net.changer
        net.network = controller.network = network
        if network.channel.is_open and "c0" not in net:
            net.nameToNode["c0"], net.controllers = controller, [controller]
        # So that `sh ovs-ofctl dump-flows s1`, or a script's `os.system`, finds the run's switch.
        net.set_variable("OVS_RUNDIR", str(network.bridges_folder()))

    def _site(self, node: int) -> SwitchSite:
        site = self._builder.site(node)
        assert isinstance(site, SwitchSite)
        return site

    def _switch_home(self, node: int) -> Home:
        switch = self._network.switches[node]
        add_names(self._routers[node], switch.namespace)
        return Home(switch.namespace, switch.environment)

    def _plugged_home(self, name: str, host: HostPort) -> Home:
        namespace = self._site(host.node).hosts[host]
        add_names(self.net.nameToNode[name], namespace)
        self._parts.flows.observe(host.node, namespace)
        return Home(namespace)

    def _plug(self, host: HostPort, up: bool) -> None:
        with self._lock:
            self._site(host.node).set_port(host, up and host.node not in self._parts.dead)
