"""`t.net`: each method does what it does in Mininet, through the testbed, or refuses."""

from __future__ import annotations

import os
import re
from cmd import Cmd
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import mininet.net
from mininet.cli import CLI
from mininet.log import error, output

from testbed.config.openflow import LOOPBACK
from testbed.emulator.kernel.sandbox import Sandbox
from testbed.emulator.mininet import iperf, refusals
from testbed.emulator.mininet.controls import Changer, Controls
from testbed.emulator.mininet.home import Home
from testbed.emulator.mininet.links import Interface, Link
from testbed.emulator.mininet.nodes import Node, Router, Xtr
from testbed.emulator.mininet.refusals import UnknownName, refusing, require
from testbed.emulator.mininet.terminals import Terminals
from testbed.errors import BadInput

_LIKE_A_NODE = re.compile(r"[A-Za-z]+\d+")


@refusing(refusals.NET)
class Net(mininet.net.Mininet):
    def __init__(self, sandbox: Sandbox, own_name: Callable[[str], str] = str) -> None:
        """`own_name` turns a user's name for a node into ours."""
        # Mininet's one-time set-up would change the limits of the whole machine.
        mininet.net.Mininet.inited = True
        super().__init__(controller=None, build=False)
        self._sandbox, self._own_name = sandbox, own_name
        self.built = True
        self._variables: dict[str, str | None] = {}
        self.changer = Changer()
        self.terminals = Terminals(sandbox)
        self.terms = self.terminals.windows

    def hand_controls(self, **functions: Any) -> None:
        """Give the network the functions that change the run, as the fields of `Controls`."""
        self.changer.controls = Controls(**functions)

    def add(
        self,
        name: str,
        address: str,
        home: Callable[[], Home],
        is_host: bool = False,
        kind: type[Node] = Node,
    ) -> Any:
        """Add a node to the network, and return it.

        Routers and xTRs are named but not listed as hosts, so `pingall` leaves them out.
        """
        self.nameToNode[name] = node = kind(name, self._sandbox, home, address)
        node.changer = self.changer
        if is_host:
            self.hosts.append(node)
        return node

    def connect(self, a: Interface, b: Interface) -> None:
        self.links.append(Link(a, b))

    def set_variable(self, name: str, value: str) -> None:
        """Set a variable in this process's environment, until the run ends."""
        self._variables[name], os.environ[name] = os.environ.get(name), value

    def close(self) -> None:
        for name, before in self._variables.items():
            os.environ.pop(name, None)
            os.environ.update({} if before is None else {name: before})
        for node in self.values():
            node.close()

    def __getitem__(self, name: str) -> Node:
        if name not in self:
            raise UnknownName(f"there is no node {name}; `nodes` and net.keys() list them")
        node: Node = self.nameToNode[self._own_name(name)]
        return node

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and self._own_name(name) in self.nameToNode

    def __iter__(self) -> Iterator[str]:
        return iter(self.nameToNode)

    def __len__(self) -> int:
        return len(self.nameToNode)

    def getNodeByName(self, *names: str) -> Node | list[Node]:
        return self[names[0]] if len(names) == 1 else [self[name] for name in names]

    def hosts_named(self, a: str, b: str) -> tuple[Node, Node]:
        """Return two different hosts, without building them. A router stands for its AS's first."""
        first, second = (n.first_host if isinstance(n, Router) else n for n in (self[a], self[b]))
        for name, node in (a, first), (b, second):
            if isinstance(node, Xtr):
                raise BadInput(f"{name} is an xTR; name a host")
        if first is second:
            raise BadInput(f"{a} and {b} are the same host; name two")
        return first, second

    def values(self) -> list[Node]:
        return list(self.nameToNode.values())

    def items(self) -> Any:
        return iter(self.nameToNode.items())

    def with_addresses(self, words: Sequence[str]) -> list[str]:
        """Return a command's words, with each node's name replaced by its address.

        Only labels of the form `s1` count. One such as `3` or `A` may be a plain argument.
        """

        def is_node(word: str) -> bool:
            return word in self.nameToNode or bool(_LIKE_A_NODE.fullmatch(word) and word in self)

        addresses = (self[word].IP() if is_node(word) else word for word in words)
        # A switch has no address of its own, and its name may be meant for `ovs-ofctl`.
        return [w if a == LOOPBACK else a for w, a in zip(words, addresses, strict=True)]

    def _node(self, node: Node | str) -> Node:
        return self[node] if isinstance(node, str) else node

    def start(self) -> None:
        """Do nothing, since the network is running before anyone can ask for it."""

    build = configHosts = start

    def staticArp(self) -> None:
        """Do nothing, since every host has permanent entries for its gateway and its LAN."""

    def waitConnected(self, timeout: float | None = None, delay: float = 0.5) -> bool:
        """Return whether every switch is connected, without waiting.

        Start-up has waited already. An AS that has been crashed since will not come back.
        """
        return all(switch.connected() for switch in self.switches)

    def stop(self) -> None:
        """End the run, and write its results."""
        self.changer.stop()

    def linksBetween(self, node1: Node | str, node2: Node | str) -> list[Link]:
        """Return the links between two nodes.

        Where an xTR stands between a host and its router, the host's link counts as theirs.
        """
        a, b = self._node(node1), self._node(node2)
        links: list[Link] = super().linksBetween(a, b)
        for router, host in (a, b), (b, a):
            if not links and isinstance(router, Router) and router.xtr:
                links = super().linksBetween(router.xtr, host) if host is not router else []
        return links

    def configLinkStatus(self, src: Node | str, dst: Node | str, status: str) -> None:
        a, b = self._node(src), self._node(dst)
        if not (links := self.linksBetween(a, b)):
            raise BadInput(f"there is no link between {a} and {b}; `links` and net.links list them")
        links[0].set_status(status)

    def monitor(self, hosts: Sequence[Node] | None = None, timeoutms: int = -1) -> Any:
        for host in self.hosts if hosts is None else hosts:
            if not host.shell:
                host.startShell()
        return super().monitor(hosts, timeoutms)

    def ping(self, hosts: Sequence[Node] | None = None, timeout: Any = None) -> Any:
        require("ping")
        return super().ping(hosts, timeout)

    def pingFull(self, hosts: Sequence[Node] | None = None, timeout: Any = None) -> Any:
        require("ping")
        return super().pingFull(hosts, timeout)

    def iperf(
        self,
        hosts: Sequence[Node | str] | None = None,
        l4Type: str = "TCP",
        udpBw: str = "10M",
        fmt: str | None = None,
        seconds: float = 5,
        port: int = 5001,
    ) -> list[str]:
        ends = [self._node(host) for host in hosts or (self.hosts[0], self.hosts[-1])]
        return iperf.measure(ends, l4Type, udpBw, fmt, seconds, port)

    def startTerms(self) -> None:
        output(self.terminals.open([*self.switches, *self.hosts]))

    def stopXterms(self) -> None:
        self.terminals.close()


def _run_command(prompt: Any, line: str) -> bool:
    """Have Mininet's own prompt print what the testbed refuses and go on, as after its errors."""
    try:
        return Cmd.onecmd(prompt, line)
    except BadInput as refusal:
        error(f"*** {refusal}\n")
        return False


CLI.onecmd = _run_command
