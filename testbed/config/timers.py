"""The timers of routing and of the protocol: how `--detect-ms` and a map's size set them."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

from controllers.protocol import Protocol
from testbed.config.settings import Settings
from topologies import Topology

_MOST_SESSIONS_A_SECOND, _MOST_ADJACENCIES_A_SECOND = 500, 1000
"""How many of BGP's and of OSPF's exchange keep-alives."""
_DETECT_MS, _DETECT_MS_A_LINK = 450, 9
_ROUTES_A_HOLD, _MOST_HOLDS = 15_000, 5
"""Links times prefixes that BGP surely recomputes within 3 s, and the most 3 s that we allow it."""


@dataclass(frozen=True)
class BgpTimers:
    hold_s: int
    keepalive_s: int
    connect_retry_s: int
    error_wait_s: int
    advertisement_s: int = 0
    """How long a session waits between its updates, in FRR alone: BIRD sends each at once."""
    bfd_interval_ms: int = 0
    """The time between BFD's packets, or 0 if there is no BFD."""
    bfd_multiplier: int = 3
    connect_delay_s: int = 1
    """The time from a link's coming up until BIRD calls its neighbour."""
    bfd_idle_ms: int = 1000
    """The time between the packets of a BFD session that is not up."""

    def slowed(self, factor: int) -> BgpTimers:
        """Return the timers for a daemon, which keeps the wall clock in a slowed run."""
        times = {k: factor * v for k, v in vars(self).items() if k.endswith(("_s", "_ms"))}
        return replace(self, **times)

    @property
    def bfd_detection_ms(self) -> float:
        return self.bfd_interval_ms * self.bfd_multiplier or math.inf

    @property
    def detection_ms(self) -> float:
        """Return the longest silence that a session outlasts."""
        return min(1000 * self.hold_s, self.bfd_detection_ms)


BGP_TIMERS = {
    "fast": BgpTimers(hold_s=3, keepalive_s=1, connect_retry_s=2, error_wait_s=1),
    "paper": BgpTimers(
        hold_s=180, keepalive_s=60, connect_retry_s=120, error_wait_s=5, advertisement_s=30
    ),
}


@dataclass(frozen=True)
class OspfTimers:
    hello_s: int
    dead_s: int
    tick_s: int = 1
    """The shortest period in which BIRD tells of a change and computes its routes."""
    retransmit_s: int = 5

    @property
    def longest_wait_s(self) -> int:
        """Return how long a router may withhold a change: a Hello, and then `MinLSInterval`."""
        return self.hello_s + 5

    def slowed(self, factor: int) -> OspfTimers:
        return OspfTimers(*(factor * time_s for time_s in vars(self).values()))


OSPF_TIMERS = {"fast": OspfTimers(1, 3), "paper": OspfTimers(10, 40)}
"""OSPF's timers for each value of `--timers`. The `paper` ones are from RFC 2328, appendix C.3."""


def for_ospf(settings: Settings, topology: Topology, receivers: int = 0) -> OspfTimers | None:
    """Return OSPF's timers, if an AS has several routers. They grow as BGP's hold time does."""
    if len(topology.nodes) == len(topology.ases if topology.is_router_level else topology.nodes):
        return None
    usual = OSPF_TIMERS[settings.timers]
    least_s = _hold_for_size_s(settings, topology, receivers), _hold_for_bfd_s(settings)
    links = _emulated_links(settings, topology) * settings.has_speakers
    hello_s = max(usual.hello_s, math.ceil(links / _MOST_ADJACENCIES_A_SECOND))
    return replace(usual, hello_s=hello_s, dead_s=max(usual.dead_s, *least_s))


def for_bgp(settings: Settings, topology: Topology, receivers: int = 0) -> BgpTimers:
    usual, detect_ms = BGP_TIMERS[settings.timers], int(settings.detect_ms or 0)
    least_s = _hold_for_size_s(settings, topology, receivers), _hold_for_bfd_s(settings)
    hold_s = settings.bgp_hold or max(usual.hold_s, *least_s)
    return replace(
        usual,
        hold_s=hold_s,
        keepalive_s=hold_s // 3,
        bfd_interval_ms=detect_ms // usual.bfd_multiplier,
    )


def default_detect_ms(settings: Settings, topology: Topology) -> int:
    """Return the time for a run that needs BFD. A large map's sessions would fill the machine."""
    return max(_DETECT_MS, _DETECT_MS_A_LINK * _emulated_links(settings, topology))


def _hold_for_size_s(settings: Settings, topology: Topology, receivers: int) -> int:
    """On a large emulated map, faster keep-alives would fill the processors.

    With many receivers' prefixes, one failure keeps the speakers so busy that they would miss them.
    """
    links = _emulated_links(settings, topology) if settings.has_speakers else 0
    for_routes = min(links * receivers / _ROUTES_A_HOLD, _MOST_HOLDS)
    return 3 * math.ceil(max(links / _MOST_SESSIONS_A_SECOND, for_routes))


def _hold_for_bfd_s(settings: Settings) -> int:
    """BFD is to notice first. BIRD's hold timer can run out 5/12 of its time after a failure."""
    return 3 * math.ceil((settings.detect_ms or 0) / 1250)


def for_protocol(
    settings: Settings, protocol: Protocol, parameters: Any, topology: Topology, receivers: int = 0
) -> tuple[Any, list[str]]:
    """Return the parameters with their timers fitted to the run, and notes for the user.

    `--set` comes before `--detect-ms`, and that before what the map's size calls for.
    """
    asked: dict[str, float] = {}
    if settings.detect_ms and protocol.keep_alives:
        timers = protocol.keep_alives.timers(parameters, settings.detect_ms / 1000)
        asked = {name: value for name, value in timers.items() if name not in settings.parameters}
    parameters = protocol.change(parameters, asked)
    longer = lengthened(settings, protocol, parameters, topology, receivers)
    too_short = [
        f"with {_size(topology, receivers)}, {name} should be at least {longer.pop(name):g}, and"
        f" --detect-ms makes it {asked[name]:g}: expect false alarms"
        for name in asked
        if name in longer
    ]
    parameters = protocol.change(parameters, longer)
    departures = _detection_notes(settings, protocol, parameters, topology, receivers)
    return parameters, [*notes(settings, topology, longer, receivers), *too_short, *departures]


def lengthened(
    settings: Settings, protocol: Protocol, parameters: Any, topology: Topology, receivers: int = 0
) -> dict[str, float]:
    """Return the protocol's timers that the map needs longer, except those that the user set."""
    if not (links := _emulated_links(settings, topology)):
        return {}
    least = (
        *protocol.least_timers(links).items(),
        *protocol.least_timers_among(receivers // settings.slow_factor).items(),
    )
    return {
        name: value
        for name, value in sorted(least)  # So the longer of two values for a timer stands.
        if name not in settings.parameters and value > getattr(parameters, name)
    }


def notes(
    settings: Settings, topology: Topology, longer: dict[str, float], receivers: int = 0
) -> list[str]:
    """Tell the user of each timer that has grown. `longer` is from `lengthened`."""
    grown = [f"{name} is {value:g}; --set gives another" for name, value in longer.items()]
    usual_s = max(BGP_TIMERS[settings.timers].hold_s, _hold_for_bfd_s(settings))
    hold_s = _hold_for_size_s(settings, topology, receivers)
    ospf = for_ospf(settings, topology, receivers)
    if ospf and hold_s > max(OSPF_TIMERS[settings.timers].dead_s, _hold_for_bfd_s(settings)):
        grown.append(f"OSPF's dead interval is {ospf.dead_s} s; --detect-ms notices sooner")
    if not settings.bgp_hold and hold_s > usual_s and has_bgp(topology):
        grown.append(f"BGP's hold time is {hold_s} s; --bgp-hold sets another")
    return [f"with {_size(topology, receivers)}, {timer}" for timer in grown]


def has_bgp(topology: Topology) -> bool:
    return not topology.is_router_level or len(topology.ases) > 1


def _size(topology: Topology, receivers: int) -> str:
    links = len(topology.links)
    are_many = receivers * _MOST_SESSIONS_A_SECOND > _ROUTES_A_HOLD  # They outweigh the links.
    return f"{links} links and {receivers} receivers" if are_many else f"{links} links"


def detection_ms(
    bgp: BgpTimers, protocol: Protocol, parameters: Any, ospf: OspfTimers | None = None
) -> dict[str, float | None]:
    """Return the longest silence before `bgp`, any `ospf`, and the `protocol` if it can, notice."""
    keep_alives = protocol.keep_alives
    own_ms = 1000 * keep_alives.detection_s(parameters) if keep_alives else math.inf
    own_ms = min(own_ms, bgp.bfd_detection_ms if protocol.uses_bfd else math.inf)
    return {
        "bgp": bgp.detection_ms,
        **({"ospf": min(1000 * ospf.dead_s, bgp.bfd_detection_ms)} if ospf else {}),
        "protocol": None if own_ms == math.inf else round(own_ms, 3),
    }


def _detection_notes(
    settings: Settings, protocol: Protocol, parameters: Any, topology: Topology, receivers: int
) -> list[str]:
    """Where `--detect-ms` does not have its way, or has changed more than its name says."""
    if not (wanted_ms := settings.detect_ms):
        return []
    bgp, said = for_bgp(settings, topology, receivers), []
    own_ms = detection_ms(bgp, protocol, parameters)["protocol"]
    if own_ms is None:
        said.append(f"{protocol.name} declares no keep-alives, so --detect-ms sets only BGP's BFD")
    elif abs(own_ms - wanted_ms) >= bgp.bfd_multiplier:
        said.append(f"--set makes {protocol.name} notice in {own_ms:g} ms, not {wanted_ms}")
    if protocol.has_switches:
        return said
    needed_s = _hold_for_bfd_s(settings)
    if bgp.hold_s < needed_s:
        said.append(f"with --bgp-hold {bgp.hold_s}, BGP may notice a failure before BFD does")
    elif not settings.bgp_hold and bgp.hold_s == needed_s > BGP_TIMERS[settings.timers].hold_s:
        said.append(f"BGP's hold time is {needed_s} s, so that BFD notices first")
    return said


def _emulated_links(settings: Settings, topology: Topology) -> int:
    """Count the links by their load, which a slowed run spreads over more of the machine's time."""
    return len(topology.links) // settings.slow_factor if settings.engine == "emulate" else 0
