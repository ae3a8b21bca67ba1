"""Refusing options that are out of range, or that do not go together."""

from __future__ import annotations

import math
from collections import Counter
from pathlib import Path

from controllers import PROTOCOLS, protocols_that
from controllers.protocol import Protocol
from testbed.config.applicability import flag
from testbed.config.experiment import Experiment, lose_or_limit
from testbed.config.settings import CHOICES, SLOWEST, Settings
from testbed.errors import BadInput
from topologies import as_name

_MOST_HOSTS = 1000
_MTUS = range(1500, 9001)
_LONGEST_BUFFER_MS = 60_000
_HOLDS_S = range(3, 1 << 16)
_DETECTIONS_MS = range(30, 180_001)
"""Three of the shortest, and of the longest, intervals that FRR's BFD takes."""


def check_settings(settings: Settings) -> None:
    for option, choices in CHOICES.items():
        if (value := getattr(settings, option)) not in choices:
            raise BadInput(f"{option} must be {' or '.join(map(str, choices))}, not {value!r}")
    _check_ranges(settings)
    for option in "stream", "player", "daemon":
        command = getattr(settings, option)
        is_text = isinstance(command, str) and command.strip() and "\0" not in command
        if not (command is None or is_text):
            raise BadInput(f"{flag(option)} must be a command for the shell, not {command!r}")


def protocols_for(ip: str) -> list[str]:
    """List the built-in protocols that work with a value of `--ip`."""
    return protocols_that(lambda protocol: ip in protocol.ip)


def check_family(protocol: Protocol, ip: str) -> None:
    """Refuse a value of `--ip` that the protocol, or its way of forwarding, does not work with."""
    declared = protocol.ip if isinstance(protocol.ip, tuple | list | set) else [protocol.ip]
    if ip not in map(str, declared):
        *others, last = protocols_for(ip)
        raise BadInput(
            f"{protocol.name} does not support --ip {ip}; {', '.join(others)} and {last} do"
            + f", and so does a protocol of yours whose `ip` lists {ip!r}"
            * (protocol.name not in PROTOCOLS)
        )
    if ip == "6-over-4" and not protocol.has_xtrs:
        raise BadInput(f"--ip 6-over-4 needs xTRs to tunnel, and {protocol.name} has none")
    if ip != "4" and protocol.plane.needs_ipv4:
        raise BadInput(
            f"--ip {ip} is forwarded only by Forward, Merge and Replicate,"
            f" and {protocol.name} uses other actions"
        )


def check_experiment(experiment: Experiment) -> None:
    _check_clients(experiment)
    _check_file(experiment)
    _check_links(experiment)
    _check_slowed_timers(experiment)
    if experiment.has_multicast_tunnels and experiment.xtr == "ovs":
        raise BadInput("multicast tunnels need the kernel's xTRs, so leave out --xtr ovs and --app")


def _check_ranges(settings: Settings) -> None:
    for option, valid, expected in (
        ("speed", 0 < settings.speed < math.inf, "above 0"),
        (
            "slow",
            settings.slow == "auto"
            or (type(settings.slow) is int and 1 <= settings.slow <= SLOWEST),
            f"auto, or a whole number from 1 to {SLOWEST}",
        ),
        ("hosts", 1 <= settings.hosts <= _MOST_HOSTS, f"from 1 to {_MOST_HOSTS}"),
        (
            "access_ms",
            type(settings.access_ms) in (int, float) and 0 <= settings.access_ms <= 1000,
            "a number from 0 to 1000",
        ),
        ("mtu", settings.mtu in _MTUS, "a whole number from 1500 to 9000"),
        ("multicast_share", 0 <= settings.multicast_share <= 1, "from 0 to 1"),
        (
            "buffer_ms",
            type(settings.buffer_ms) is not bool
            and isinstance(settings.buffer_ms, int | float)
            and 0 <= settings.buffer_ms <= _LONGEST_BUFFER_MS,
            f"a number from 0 to {_LONGEST_BUFFER_MS}",
        ),
        (
            "bgp_hold",
            settings.bgp_hold is None or settings.bgp_hold in _HOLDS_S,
            "from 3 to 65535 seconds",
        ),
        (
            "detect_ms",
            settings.detect_ms is None or settings.detect_ms in _DETECTIONS_MS,
            "a whole number from 30 to 180000",
        ),
    ):
        if not valid:
            raise BadInput(f"{flag(option)} must be {expected}, not {getattr(settings, option)}")


def _check_clients(experiment: Experiment) -> None:
    if not experiment.has_clients:
        return
    if experiment.hosts_signal or experiment.settings.igmp_version != 3:
        way = "the protocol's messages" if experiment.hosts_signal else "--igmp-version 2"
        raise BadInput(
            f"where an AS has several clients, they join by IGMPv3 or as peers, not by {way}"
        )
    room = experiment.addresses.clients(experiment.source).num_addresses - 2
    present: Counter[int] = Counter()
    sessions = experiment.trace.sessions if experiment.trace else ()
    changes = [(s.start_s, 1, s.node) for s in sessions]
    changes += [(s.end_s, -1, s.node) for s in sessions if s.end_s is not None]
    for _, change, node in sorted(changes):
        present[node] += change
        if present[node] + experiment.settings.hosts > room:
            raise BadInput(f"{as_name(node)} has over {room} clients at once, which is the limit")


def _check_file(experiment: Experiment) -> None:
    if (file := experiment.settings.file) is None:
        return
    try:
        with Path(file).open("rb") as data:
            if not (data.seekable() and data.read(1)):
                raise BadInput(f"{file} is empty, or is not a file")
    except OSError as error:
        raise BadInput(f"cannot read {file}: {error.strerror}") from None


def _check_slowed_timers(experiment: Experiment) -> None:
    settings = experiment.settings
    timers, is_frr = experiment.bgp_timers.slowed(settings.slow_factor), settings.bgp == "frr"
    for what, value, most in (
        ("BGP's hold time in seconds", timers.hold_s, _HOLDS_S[-1]),
        ("FRR's advertisement interval in seconds", timers.advertisement_s * is_frr, 600),
        ("FRR's BFD interval in milliseconds", timers.bfd_interval_ms * is_frr, 60_000),
    ):
        if settings.has_speakers and value > most:
            raise BadInput(
                f"--slow {settings.slow} makes {what} {value:,}, and it can be {most:,} at most"
            )


def _check_links(experiment: Experiment) -> None:
    if experiment.settings.links != "netem" or experiment.is_simulated:
        return
    if experiment.settings.slow_factor > 1:
        raise BadInput("netem keeps the wall clock, so --slow needs --links delay-line")
    if lose_or_limit(experiment.topology.links):
        raise BadInput("netem is for links with no loss or rate limit: use --links delay-line")
    if problem := experiment.providers.netem_problem():
        raise BadInput(str(problem))
