"""The run's hosts, xTRs and routers as Mininet's nodes."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from testbed.emulator.kernel.sandbox import Sandbox
from testbed.emulator.mininet import refusals
from testbed.emulator.mininet.controls import Changer
from testbed.emulator.mininet.home import Home
from testbed.emulator.mininet.interface_names import with_main_names
from testbed.emulator.mininet.ofctl import ofctl_line
from testbed.emulator.mininet.refusals import UnknownName, refusing
from testbed.emulator.mininet.shell import ShellNode
from testbed.errors import BadInput

if TYPE_CHECKING:
    from mininet.link import Intf


@refusing(refusals.NODE)
class Node(ShellNode):
    changer: Changer
    connect: Callable[[bool], None]
    """The function that sets a host's or an xTR's link towards the router up or down."""

    def __init__(
        self, name: str, sandbox: Sandbox, home: Callable[[], Home], ip: str, **params: Any
    ) -> None:
        self._address = ip
        self.make_reachable: Callable[[], object] = self.home
        """A router needs less than its home for that."""
        self.main_names: dict[str, str] = {}
        """The testbed's name for each interface of the node, by Mininet's name."""
        super().__init__(name, sandbox, home, **params)

    def IP(self, intf: Any = None) -> str:
        """Return the address that others reach this node at."""
        if not self._is_closed:
            (self.home if intf else self.make_reachable)()
        return str(super().IP(intf)) if intf else self._address

    def address_changed(self, old: str, new: str) -> None:
        if self._address == old:
            self._address = new

    def intf(self, intf: Any = None) -> Intf:
        """Find an interface by our name for it, or by Mininet's, such as `h1-eth0`."""
        if not (intf and isinstance(intf, str)) or intf in self.nameToIntf:
            return super().intf(intf)
        own = self.main_names.get(intf, intf.removeprefix(f"{self.name}-"))
        if own in self.nameToIntf:
            return self.nameToIntf[own]
        names = ", ".join(self.intfNames())
        raise UnknownName(f"{self.name} has no {intf}; use {names}, or net.linksBetween(a, b)")

    def sendCmd(self, *args: Any, **kwargs: Any) -> None:
        words = args[0] if len(args) == 1 and isinstance(args[0], list) else args
        super().sendCmd(self._with_main_names(" ".join(map(str, words))), **kwargs)

    def _popen(self, cmd: list[str], **params: Any) -> Any:
        words = self._with_main_names("\0".join(map(os.fsdecode, cmd)))
        return super()._popen(words.split("\0"), **params)

    def _with_main_names(self, command: str) -> str:
        if (changed := with_main_names(command, self.main_names)) != command:
            self.changer.note(
                "sysctl, /sys and firewalls know only an interface's main name, such as eth0, so"
                " that replaces Mininet's name for it in such commands"
            )
        return changed

    def config(
        self, mac: Any = None, ip: Any = None, defaultRoute: Any = None, lo: str = "up", **more: Any
    ) -> Any:
        if more:
            raise BadInput(f"a node has no setting {min(more)}; use defaultRoute=, lo= or cmd()")
        return super().config(mac, ip, defaultRoute, lo)

    def configDefault(self, **moreParams: Any) -> None:
        self.config(**moreParams)
        self.params.update(moreParams)


class Xtr(Node):
    def dpctl(self, *args: Any) -> str:
        """Run `ovs-ofctl` on the xTR's bridge."""
        if not args:
            raise BadInput("usage: dpctl COMMAND [ARGUMENT ...], as in dpctl dump-flows")
        if "OVS_RUNDIR" not in self.home().environment:
            raise BadInput("dpctl needs an OpenFlow switch at each site; use --xtr ovs")
        return self.cmd(ofctl_line("xtr", args))


@refusing(refusals.SWITCH)
class Router(Node):
    """An AS's router, which stands where Mininet has a switch."""

    number: int
    is_up: Callable[[], bool]
    has_site: Callable[[], bool]
    first_host: Node
    xtr: Xtr | None = None

    def start(self, controllers: Any = None) -> None:
        if controllers:
            raise BadInput("the testbed runs the controller itself; use --app for your Ryu app")
        self.changer.node(self.number, "up")

    def stop(self, deleteIntfs: bool = False) -> None:
        """Crash the AS. Its interfaces lose their carrier, and stay for `start`."""
        self.changer.node(self.number, "down")

    def connected(self) -> bool:
        return self.is_up()

    def dpctl(self, *args: Any) -> str:
        if not self.xtr:
            raise BadInput(
                "dpctl needs OpenFlow switches, and this protocol has none; use --protocol lcast,"
                f" or see the routes with `{self.name} ip route` and the stream's with `tree`"
            )
        return self.xtr.dpctl(*args)
