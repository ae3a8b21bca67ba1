"""Stand-ins for the parts of Mininet that act on the machine. They only record a script's calls.

`install` changes Mininet and the standard library for good, so it is for a process of its own.
It guards against what ordinary scripts do, and is no defence against a hostile one.
"""

from __future__ import annotations

import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

_STARTS_A_PROGRAM = frozenset(
    {"subprocess.Popen", "os.system", "os.exec", "os.posix_spawn", "os.fork", "os.forkpty"}
)


class Recording:
    """The record of what a Mininet script has asked for.

    `stop` is called, with the call's name, where the script would start its network.
    """

    def __init__(self, stop: Callable[[str], NoReturn]) -> None:
        self.stop = stop
        self.net: RecordedNet | None = None
        self.skipped: dict[str, None] = {}
        self.remotes: list[tuple[str, str | None]] = []

    def skip(self, call: str) -> None:
        self.skipped[call] = None


class Skipped:
    """A stand-in for something that was not made.

    Calls to it, and to its attributes, are recorded.
    """

    def __init__(self, recording: Recording, name: str) -> None:
        self._recording, self.name = recording, name

    def __getattr__(self, attribute: str) -> Skipped:
        if attribute.startswith("__"):
            raise AttributeError(attribute)
        return Skipped(self._recording, f"{self.name}.{attribute}")

    def __call__(self, *_: object, **__: object) -> Skipped:
        self._recording.skip(self.name)
        return self

    def __str__(self) -> str:
        return self.name


class RecordedNode(Skipped):
    def __init__(self, recording: Recording, name: str, net: RecordedNet) -> None:
        super().__init__(recording, name)
        self.net = net

    def linkTo(self, node: object, **options: Any) -> Skipped:
        return self.net.addLink(self, node, **options)

    def start(self, *_: object) -> NoReturn:
        self._recording.stop(f"{self.name}.start")


class RecordedNet:
    """A stand-in for `Mininet` that records the network.

    Any method that does not add to the network ends the reading.
    """

    recording: Recording

    def __init__(self, topo: Any = None, *positional: Any, **options: Any) -> None:
        from mininet.topo import Topo

        options.update(zip(("switch", "host", "controller", "link"), positional, strict=False))
        self.recording.net, self._options = self, options
        self.topo, self.recorded = topo, Topo()
        self.hosts: list[RecordedNode] = []
        self.switches: list[RecordedNode] = []
        self.controllers: list[Skipped] = []
        self.links: list[Skipped] = []
        self.nameToNode: dict[str, Skipped] = {}
        for option in options.keys() & {"ipBase", "autoSetMacs"}:
            self.recording.skip(f"Mininet({option}=...)")
        if topo is not None:
            self.buildFromTopo(topo)

    @classmethod
    def init(cls) -> None:
        """Do nothing, where Mininet would check for root and raise the machine's limits."""

    def buildFromTopo(self, topo: Any) -> None:
        if self._options.get("controller"):
            self.addController()
        for name in topo.nodes():
            (self.addSwitch if topo.isSwitch(name) else self.addHost)(name, **topo.nodeInfo(name))
        for _, _, options in topo.links(withInfo=True):
            self.addLink(**options)

    def addHost(self, name: str, cls: Any = None, **options: Any) -> RecordedNode:
        self.recorded.addNode(name, cls=cls or self._options.get("host"), **options)
        return self._add(name, self.hosts)

    def addSwitch(self, name: str, cls: Any = None, **options: Any) -> RecordedNode:
        options.update(isSwitch=True, cls=cls or self._options.get("switch"))
        self.recorded.addNode(name, **options)
        return self._add(name, self.switches)

    def addController(self, name: object = "c0", controller: Any = None, **options: Any) -> Skipped:
        kinds = controller or self._options.get("controller")
        for kind in kinds if isinstance(kinds, list) else [kinds]:
            if callable(kind) and not isinstance(name, Skipped) and not isinstance(kind, Skipped):
                kind(name, **options)  # It builds nothing, but a remote one's address is recorded.
        self.nameToNode[str(name)] = added = Skipped(self.recording, str(name))
        self.controllers.append(added)
        return added

    def addNAT(self, name: str = "nat0", *_: object, **__: object) -> Skipped:
        self.recording.skip("net.addNAT")
        return Skipped(self.recording, name)

    def addLink(
        self,
        node1: object,
        node2: object,
        port1: int | None = None,
        port2: int | None = None,
        cls: Any = None,
        **options: Any,
    ) -> Skipped:
        ends = [self[str(node)].name for node in (node1, node2)]
        options = {"intf": self._options.get("intf"), **options}
        self.recorded.addLink(*ends, port1, port2, cls=cls or self._options.get("link"), **options)
        self.links.append(Skipped(self.recording, "-".join(ends)))
        return self.links[-1]

    def get(self, *names: str) -> Skipped | list[Skipped]:
        return self[names[0]] if len(names) == 1 else [self[name] for name in names]

    getNodeByName = get

    def build(self) -> None:
        """Do nothing, since a script may go on adding to a network that it has built."""

    def __getitem__(self, name: str) -> Skipped:
        return self.nameToNode[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.nameToNode)

    def __getattr__(self, attribute: str) -> Any:
        if attribute.startswith("_"):
            raise AttributeError(attribute)
        self.recording.net = self
        self.recording.stop(f"net.{attribute}")

    def _add(self, name: str, kind: list[RecordedNode]) -> RecordedNode:
        self.nameToNode[name] = node = RecordedNode(self.recording, name, self)
        kind.append(node)
        return node


def install(recording: Recording) -> None:
    _replace_mininet(recording)
    _withhold_programs(recording)


def _replace_mininet(recording: Recording) -> None:
    from mininet import clean, cli, link, net, node, util

    def new_part(kind: type, name: object = "", *more: object, **options: object) -> Skipped:
        if issubclass(kind, node.RemoteController):
            given = {"ip": "127.0.0.1", **dict(zip(("ip", "port"), more, strict=False)), **options}
            port = given.get("port")
            recording.remotes.append((str(given["ip"]), None if port is None else str(port)))
        elif not issubclass(kind, node.Controller):
            recording.skip(f"{kind.__name__}({name})")
        return Skipped(recording, str(name))

    def new_link(kind: type, node1: Any, node2: Any, *ports: Any, **options: Any) -> Skipped:
        if not isinstance(node1, RecordedNode):
            return new_part(kind, node1)
        options.update(zip(("port1", "port2"), ports, strict=False))
        return node1.net.addLink(node1, node2, cls=kind, **options)

    def quiet_run(command: object, **_: object) -> str:
        recording.skip(f"`{command!s:.60}`")
        return ""

    RecordedNet.recording = recording
    node.DefaultController = node.Controller  # It would look for programs.
    util.quietRun = quiet_run
    net.Mininet = net.MininetWithControlNet = RecordedNet
    # Python does not call `__init__` on an object of another class, so no subclass's runs.
    node.Node.__new__ = link.Intf.__new__ = staticmethod(new_part)
    for kind in vars(node).values():
        if isinstance(kind, type) and "setup" in vars(kind):  # It looks for programs and modules.
            kind.setup = Skipped(recording, f"{kind.__name__}.setup")  # type: ignore[attr-defined]
    link.Link.__new__ = staticmethod(new_link)
    cli.CLI.__init__ = lambda *_, **__: recording.stop("CLI")
    clean.cleanup = clean.Cleanup.cleanup = Skipped(recording, "cleanup")
    for name in "ensureRoot", "fixLimits", "dumpNodeConnections":
        setattr(util, name, Skipped(recording, name))


def _withhold_programs(recording: Recording) -> None:
    """Skip a command such as `mn -c`, and refuse one whose output the script wants."""

    def skip(command: Any) -> None:
        words = command if isinstance(command, list | tuple) else [command]
        recording.skip(f"`{' '.join(map(str, words)):.60}`")

    def call(args: Any, *_: object, **__: object) -> int:
        skip(args)
        return 0

    def run(args: Any, *_: object, **options: Any) -> subprocess.CompletedProcess[bytes]:
        if options.get("capture_output") or options.get("stdout") == subprocess.PIPE:
            refuse("subprocess.Popen", (None, args))
        return subprocess.CompletedProcess(args, call(args))

    def refuse(event: str, arguments: tuple[Any, ...]) -> None:
        if event in _STARTS_A_PROGRAM:
            skip(arguments[1] if event == "subprocess.Popen" else event)
            # Libraries that probe for a program on import expect an OSError.
            raise PermissionError(
                "no program is started while a topology is read; make the Topo in a program of"
                " your own, and give it to Testbed"
            )

    vars(os).update(system=call)
    vars(subprocess).update(call=call, check_call=call, run=run)
    sys.addaudithook(refuse)
