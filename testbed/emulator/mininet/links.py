"""The run's links and interfaces as Mininet's. They are made elsewhere, and only described here."""

from __future__ import annotations

import re
from typing import Any

import mininet.link
import mininet.node

from controllers.wire.family import IPV6, family_of
from testbed.config.addressing import mac_for
from testbed.emulator.mininet import refusals, shaping
from testbed.emulator.mininet.nodes import Node, Router
from testbed.emulator.mininet.refusals import refusing
from testbed.errors import BadInput


@refusing(refusals.INTERFACE)
class Interface(mininet.link.TCIntf):
    link: Link
    name: str
    ip: Any

    def __init__(
        self,
        name: str,
        node: Node,
        address: str | None,
        length: int | None,
        mac: str | None = None,
        port: int | None = None,
    ) -> None:
        super().__init__(name, mac=mac or (address and mac_for(address)))
        self.node, self.ip, self.prefixLen = node, address, length
        self._has_ipv6 = bool(address and family_of(address) is IPV6)
        mininet.node.Node.addIntf(
            node, self, mininet.node.Node.newPort(node) if port is None else port
        )

    def config(
        self, bw: Any = None, delay: Any = None, jitter: Any = None, loss: Any = None, **params: Any
    ) -> dict[str, Any]:
        """Shape what this interface sends. As in Mininet, what is not given is cleared."""
        shaping.refuse_others(params)
        if not (values := shaping.given_values(bw, delay, jitter, loss)):
            return {}
        near, far = self.link.routers()
        if near is not self.node:
            near, far = far, near
        # Mininet would ignore a call with only zeros. Here they are set, and the rest stays.
        cleared = shaping.CLEARED if bw is not None or delay or loss else {}
        near.changer.link(near.number, far.number, **{**cleared, **values}, one_way=True)
        if cleared.keys() - values.keys() - {"jitter"}:
            near.changer.note(
                "as in Mininet, intf.config clears whichever of bw, delay, jitter and loss it is"
                " not given; t.link keeps them"
            )
        return {}

    def setIP(self, ipstr: str, prefixLen: int | None = None) -> Any:
        if self._has_ipv6:
            raise BadInput(f"setIP knows only IPv4; use cmd('ip -6 address add ... dev {self}')")
        self._note_change("address")
        old, output = self.ip, super().setIP(ipstr, prefixLen)
        self.node.address_changed(old, self.ip)
        return output

    def updateIP(self) -> Any:
        """Read the interface's address again. Mininet's own method finds only IPv4 ones."""
        if not self._has_ipv6:
            return super().updateIP()
        listing, *_ = self.node.pexec(f"ip -6 address show dev {self} scope global")
        self.ip = next(iter(re.findall(r"inet6 ([^/ ]+)", listing)), None)
        return self.ip

    def updateAddr(self) -> tuple[Any, Any]:
        return self.updateIP(), self.updateMAC()

    def setMAC(self, macstr: str) -> Any:
        self._note_change("MAC address")
        self.mac = macstr
        return super().ifconfig("hw ether", macstr)

    def rename(self, newname: str) -> Any:
        self._note_change("name")
        self.node.nameToIntf[newname] = self.node.nameToIntf.pop(self.name)
        old, self.name = self.name, newname
        return self.cmd(f"ip link set {old} down; ip link set {old} name {newname} up")

    def _note_change(self, what: str) -> None:
        self.node.changer.note(
            f"the testbed does not follow a change of the {what} of {self.node}'s {self.name}:"
            " routes and streams that use it may stop, and that is not measured as a failure"
        )

    def ifconfig(self, *args: Any) -> str:
        """Run ifconfig on the interface.

        `down` and `up` are the testbed's, so that it measures what follows.
        """
        words = " ".join(map(str, args)).split()
        if words in (["down"], ["up"]):
            self.link.set_status(words[0])
            return ""
        return str(super().ifconfig(*args))


@refusing(refusals.LINK)
class Link(mininet.link.Link):
    def __init__(self, a: Interface, b: Interface) -> None:
        """Of an access link, `a` is the end that is nearer to the router."""
        self.intf1, self.intf2 = a, b
        a.link = b.link = self

    def __str__(self) -> str:
        return "<->".join(f"{end.node}:{end}" for end in (self.intf1, self.intf2))

    def is_access(self) -> bool:
        return not all(isinstance(end.node, Router) for end in (self.intf1, self.intf2))

    def routers(self) -> tuple[Router, Router]:
        a, b = self.intf1.node, self.intf2.node
        if self.is_access():
            raise BadInput(
                f"{a}-{b} is an access link, which cannot be shaped during a run; give it"
                " its delay, loss and bw in the topology, or use a link between two switches"
            )
        return a, b

    def set_status(self, status: str) -> None:
        if status not in ("down", "up"):
            raise BadInput(f"a link's status is 'down' or 'up', not {status!r}")
        near, far = self.intf1.node, self.intf2.node
        if not self.is_access():
            near.changer.link(near.number, far.number, status)
            return
        far.connect(status == "up")
        if status == "down":
            far.changer.note(
                f"{near}-{far} is an access link: its loss shows in a receiver's gaps, but is not"
                " measured as a failure"
            )
