"""The switches and the controller of `--protocol openflow`, as Mininet's nodes."""

from __future__ import annotations

from functools import partial
from typing import Any

import mininet.node

from testbed.config.openflow import remote_at
from testbed.emulator.mininet import refusals
from testbed.emulator.mininet.net import Net
from testbed.emulator.mininet.nodes import Node, Router
from testbed.emulator.mininet.ofctl import ofctl_line
from testbed.emulator.mininet.refusals import refusing
from testbed.emulator.openflow.network import SwitchNetwork
from testbed.errors import BadInput


class Controller(Node):
    """The run's one controller. Stopping it parts it from the switches, and leaves it running."""

    network: SwitchNetwork

    @property
    def ip(self) -> str | None:
        return remote.ip if (remote := self.network.channel.remote) else None

    @property
    def port(self) -> int | None:
        return remote.port if (remote := self.network.channel.remote) else None

    def IP(self, intf: Any = None) -> str:
        return self.ip or super().IP()

    def start(self) -> None:
        if not (channel := self.network.channel).is_open:
            channel.open()
            self.network.await_controller()

    def stop(self, deleteIntfs: bool = False) -> None:
        self.network.channel.shut()


@refusing(refusals.OPEN_VSWITCH)
class Switch(Router):
    network: SwitchNetwork
    dpid: str

    def start(self, controllers: Any = None) -> None:
        """Restart the switch if it has crashed.

        Whichever controllers are named, it has the run's.
        """
        self.changer.node(self.number, "up")

    def connected(self) -> bool:
        return self.network.has_sessions(self.number)

    def dpctl(self, *args: Any) -> str:
        if not args:
            raise BadInput("usage: dpctl COMMAND [ARGUMENT ...], as in dpctl dump-flows")
        if not self.is_up():
            return f"{self.name} is down\n"
        return self.cmd(ofctl_line(self.network.bridge_name(self.number), args))

    def vsctl(self, *args: Any, **kwargs: Any) -> str:
        return self.cmd("ovs-vsctl", *["--no-wait"] * (not self.is_up()), *args, **kwargs)


class SwitchNet(Net):
    network: SwitchNetwork
    controller_node: Controller

    def addController(self, name: Any = "c0", controller: Any = None, **params: Any) -> Controller:
        """Connect every switch to a `RemoteController`, in place of the controller that it has.

        Any other class of controller stands for the one that the run has.
        """
        channel, node = self.network.channel, self.controller_node
        if isinstance(name, mininet.node.Controller):
            name, controller = name.name, name
        if isinstance(controller, partial):
            controller, params = controller.func, controller.keywords | params
        if isinstance(controller, mininet.node.RemoteController):
            controller, params = type(controller), {"ip": controller.ip, "port": controller.port}
        if name in self and self[name] is not node:
            raise BadInput(f"{name} is the name of another node")
        is_remote = isinstance(controller, type) and issubclass(
            controller, mininet.node.RemoteController
        )
        if is_remote or (controller is None and params.keys() & {"ip", "port"}):
            self._connect(**params)
        elif channel.runs_apps or channel.remote:
            self.changer.note(f"addController starts no program: {name} is the run's controller")
        else:
            raise BadInput(
                "addController starts no program: give it controller=RemoteController, or use"
                " --app to have the testbed run your Ryu app"
            )
        self.nameToNode.pop(node.name, None)
        node.name, self.nameToNode[name], self.controllers = name, node, [node]
        return node

    def _connect(self, protocol: str = "tcp", **params: Any) -> None:
        if protocol != "tcp" or params.keys() - {"ip", "port"}:
            raise BadInput("a RemoteController is reached by TCP, and takes only ip and port")
        channel, remote = self.network.channel, remote_at(**params)
        if remote != channel.remote:
            if channel.remote or channel.runs_apps:
                self.changer.note(
                    f"a run has one controller, so the switches leave theirs for {remote}. They"
                    ' keep their flows and groups; with controller="none", they start with none'
                )
            channel.open(remote)
            self.network.await_controller()

    def waitConnected(self, timeout: float | None = None, delay: float = 0.5) -> bool:
        """Wait for the switches to have their controller, by default for 10 s."""
        return self._sandbox.wait(super().waitConnected, 10 if timeout is None else timeout)

    def staticArp(self) -> None:
        """Give every host a permanent entry for every other."""
        self.network.add_static_arp()
