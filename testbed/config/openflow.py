"""Which controller the switches of `--protocol openflow` connect to, and how far away it is."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace
from ipaddress import ip_address

from testbed.config import link_values
from testbed.config.settings import Settings
from testbed.errors import BadInput
from topologies import Topology

LOOPBACK, OPENFLOW_PORT = "127.0.0.1", 6653
_OUR_OWN = "default", "ref", "ovsc"
"""Mininet's names for a controller that it starts itself."""
_LONGEST_DELAY_MS = 500
"""Open vSwitch gives up on a connection whose greeting takes a second."""


@dataclass(frozen=True)
class Remote:
    """The address of a controller that the user runs."""

    ip: str
    port: int

    def __str__(self) -> str:
        return f"[{self.ip}]:{self.port}" if ":" in self.ip else f"{self.ip}:{self.port}"


@dataclass(frozen=True)
class Control:
    runs_apps: bool = True
    """Whether the run has a controller of its own, with our app or the user's."""
    remote: Remote | None = None
    delay_ms: float = 0.0
    """The one-way delay between any switch and the controller."""


def remote_at(ip: object = LOOPBACK, port: object = None) -> Remote:
    """Check the arguments of Mininet's `RemoteController`, whose `ip` may end with the port."""
    if str(ip).count(":") == 1:
        ip, port = str(ip).split(":")
    try:
        address = ip_address(LOOPBACK if ip == "localhost" else str(ip))
    except ValueError:
        raise BadInput(f"a controller's ip is an address such as {LOOPBACK}, not {ip!r}") from None
    number = str(OPENFLOW_PORT if port is None else port)
    if not (number.isdecimal() and len(number) < 6 and 0 < int(number) < 1 << 16):
        raise BadInput(f"a controller's port is a number from 1 to 65535, not {port!r}")
    return Remote(str(address), int(number))


def _parse(text: object) -> Control:
    kind, *arguments = (part.strip() for part in str(text).split(","))
    if kind in (*_OUR_OWN, "none") and not arguments:
        return Control(runs_apps=kind != "none")
    given: dict[str, str] = {}
    for place, argument in enumerate(arguments):
        key, _, value = argument.rpartition("=")
        given[key or ("port" if place else "ip")] = value
    is_whole = len(given) == len(arguments) and given.pop("protocol", "tcp") == "tcp"
    if kind != "remote" or not is_whole or given.keys() - {"ip", "port"}:
        raise BadInput(
            f"--controller takes remote,ip=ADDRESS,port=PORT, default or none, not {text!r};"
            " to have the testbed run your Ryu app, use --app"
        )
    return Control(False, remote_at(**given))


def with_implied_protocol(settings: Settings, named: Collection[str]) -> Settings:
    """Take a remote controller to mean `--protocol openflow`, unless another is named."""
    is_remote = settings.controller is not None and _parse(settings.controller).remote
    is_open = "protocol" not in named and settings.protocol == Settings.protocol
    return replace(settings, protocol="openflow") if is_remote and is_open else settings


def control_of(settings: Settings, topology: Topology) -> tuple[Control, list[str]]:
    """Return a run's control, with notes. The options come before a Mininet script's choice."""
    control, notes = _parse("default" if settings.controller is None else settings.controller), []
    nodes = topology.nodes.values()
    scripts = {remote for node in nodes if node.switch for remote in node.switch.remotes}
    is_open = settings.controller is None and not settings.apps and settings.engine == "emulate"
    if scripts and settings.protocol == "openflow":
        remotes = {remote_at(*given) for given in scripts} if is_open else ()
        if len(remotes) > 1:
            raise BadInput(
                f"{topology.name} has controllers at {' and '.join(sorted(map(str, remotes)))},"
                " and a run has one; choose it with --controller remote,ip=ADDRESS,port=PORT"
            )
        for remote in remotes:
            control = Control(False, remote)
        notes.append(
            f"the switches connect to the script's RemoteController, at {control.remote};"
            " --controller default runs the testbed's app instead"
            if is_open
            else "the options choose the controller, so the script's RemoteController is not used"
        )
    if str(settings.controller) in _OUR_OWN[1:] and settings.protocol == "openflow":
        notes.append(f"--controller {settings.controller} is taken as the testbed's own controller")
    return replace(control, delay_ms=_delay_ms(settings.controller_delay)), notes


def _delay_ms(given: object) -> float:
    delay_ms = link_values.time_ms(str(given or 0).strip(), "--controller-delay")
    if delay_ms > _LONGEST_DELAY_MS:
        raise BadInput(f"--controller-delay can be {_LONGEST_DELAY_MS}ms at most, not {given}")
    return delay_ms
