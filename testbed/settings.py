"""A run's options as the user gave them, and the checked `Experiment` that they resolve to."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import topologies
from controllers import ParameterError, find_protocol
from controllers.protocol import Protocol
from testbed.addressing import AddressPlan
from testbed.errors import BadInput
from testbed.options import CHOICES, DEFAULT_RATE, DEFAULT_RECEIVERS
from topologies import Topology, TopologyError, as_name
from traffic import rtp, video

_RATES_BPS = 1e4, 1e8


@dataclass(frozen=True)
class Settings:
    """Each field is the command-line option of the same name; `parameters` is `--set`.

    `apps` holds each `--app`.
    """

    topology: str | Path | Topology
    protocol: str = "lcast"
    engine: str = "emulate"
    source: str | int | None = None
    receivers: int | str | Sequence[str | int] | None = None
    seed: int = 1
    sample: int | None = None
    rate: str | float | None = None
    video: str | Path | None = None
    no_delay: bool = False
    loss: str | float | None = None
    bandwidth: str | float | None = None
    policy: str = "shortest"
    bgp: str = "bird"
    announce: str = "needed"
    timers: str = "fast"
    parameters: Mapping[str, object] = field(default_factory=dict)
    apps: Sequence[str | Path] = ()
    framework: str = "os-ken"
    igmp_version: int = 3
    out: str | Path | None = None


@dataclass(frozen=True)
class BgpTimers:
    hold_s: int
    keepalive_s: int
    connect_retry_s: int
    error_wait_s: int
    advertisement_s: int = 0
    """FRR's alone: BIRD sends every update at once."""


BGP_TIMERS = {
    "fast": BgpTimers(hold_s=3, keepalive_s=1, connect_retry_s=2, error_wait_s=1),
    "paper": BgpTimers(
        hold_s=180, keepalive_s=60, connect_retry_s=120, error_wait_s=5, advertisement_s=30
    ),
}


@dataclass(frozen=True)
class Experiment:
    settings: Settings
    topology: Topology
    addresses: AddressPlan
    protocol: Protocol
    parameters: Any
    source: int
    receivers: tuple[int, ...]
    rate_bps: float
    video: video.Video | None
    notes: tuple[str, ...]
    """What the user should know about how the options were taken."""

    @property
    def interval_s(self) -> float:
        return rtp.interval_s(self.rate_bps)

    @property
    def hosts_signal(self) -> bool:
        """Whether hosts join by the protocol itself, with no IGMP."""
        return self.protocol.hosts_signal(self.parameters)


@contextmanager
def blaming_the_user() -> Iterator[None]:
    """Turn the lower layers' complaints about their input into `BadInput`."""
    try:
        yield
    except (TopologyError, ParameterError, video.VideoError) as error:
        raise BadInput(str(error)) from None


def parse_rate(value: str | float, option: str) -> float:
    """Bits per second, from a number or from text such as `2M` or `500kbit/s`."""
    pattern = r"(\d+\.?\d*(?:e\+?\d+)?|\.\d+) ?([kmg]?)(?:b|bit|bps|bit/s|b/s)?"
    match = re.fullmatch(pattern, str(value).strip().lower())
    in_bytes = re.search(r"B(?![iI])", str(value))
    if not match or in_bytes or not 0 < float(match[1]) < math.inf:
        raise BadInput(f"{option} must be a rate in bit/s such as 2M or 500k, not {value!r}")
    return float(match[1]) * {"": 1, "k": 1e3, "m": 1e6, "g": 1e9}[match[2]]


def parse_loss(value: str | float) -> float:
    text = str(value).strip()
    try:
        loss = float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        loss = -1
    if not 0 <= loss < 1:
        raise BadInput(f"--loss must be a share below 1, such as 0.01 or 1%, not {value!r}")
    return loss


def resolve(settings: Settings) -> Experiment:
    """Check all that can be checked before a network is built."""
    for option, choices in CHOICES.items():
        if (value := getattr(settings, option)) not in choices:
            raise BadInput(f"{option} must be {' or '.join(map(str, choices))}, not {value!r}")
    with blaming_the_user():
        protocol = find_protocol(settings.protocol)
        parameters = protocol.configure(settings.timers, settings.parameters)
        clip = None if settings.video is None else video.probe(Path(settings.video).absolute())
        rate_bps = _stream_rate(settings, clip)
        whole = _load(settings)
        topology = _shaped(whole.largest_component(), settings)
        source, receivers = _endpoints(whole, topology, settings)
    if settings.apps and not protocol.has_xtrs:
        raise BadInput(f"--app needs OpenFlow switches, and {protocol.name} uses none")
    notes = []
    if len(topology.nodes) < len(whole.nodes):
        notes.append(
            f"using the largest component: {len(topology.nodes)} of {len(whole.nodes)} ASes"
        )
    addresses = AddressPlan(topology)
    return Experiment(
        settings,
        topology,
        addresses,
        protocol,
        parameters,
        source,
        receivers,
        rate_bps,
        clip,
        tuple(notes),
    )


def _stream_rate(settings: Settings, clip: video.Video | None) -> float:
    default = clip.rate_bps if clip else DEFAULT_RATE
    rate_bps = parse_rate(default if settings.rate is None else settings.rate, "--rate")
    if not _RATES_BPS[0] <= rate_bps <= _RATES_BPS[1]:
        raise BadInput(f"the stream's rate must be from 10k to 100M, not {rate_bps:g} bit/s")
    return rate_bps


def _load(settings: Settings) -> Topology:
    if not isinstance(settings.topology, Topology):
        return topologies.load(str(settings.topology), seed=settings.seed, sample=settings.sample)
    if settings.sample is not None:
        raise BadInput("sample applies to a topology given by name or by file")
    return settings.topology


def _shaped(topology: Topology, settings: Settings) -> Topology:
    changes: dict[str, Any] = {"delay_ms": 0.0} if settings.no_delay else {}
    if settings.loss is not None:
        changes["loss"] = parse_loss(settings.loss)
    if settings.bandwidth is not None:
        changes["bandwidth_mbps"] = parse_rate(settings.bandwidth, "--bandwidth") / 1e6
    return topology.with_links(**changes) if changes else topology


def _endpoints(whole: Topology, used: Topology, settings: Settings) -> tuple[int, tuple[int, ...]]:
    def find(name: str | int) -> int:
        if (node := whole.find(name)) not in used.nodes:
            raise BadInput(f"{as_name(node)} is outside the largest component, which the run uses")
        return node

    if len(used.nodes) < 2:
        raise BadInput(f"{used.name} has no link, and a run needs one")
    wanted = settings.receivers
    if wanted is None:
        wanted = min(DEFAULT_RECEIVERS, len(used.nodes) - 1)
    elif isinstance(wanted, str):
        names = [name.strip() for name in wanted.split(",") if name.strip()]
        if not names:
            raise BadInput(f"--receivers must be a count or a list such as as3,as9, not {wanted!r}")
        wanted = int(wanted) if re.fullmatch(r"\s*-?\d+\s*", wanted) else names
    source, receivers = topologies.choose_endpoints(
        used,
        settings.seed,
        wanted if isinstance(wanted, int) else [find(name) for name in wanted],
        None if settings.source is None else find(settings.source),
    )
    routes = topologies.routes_to(used, source, settings.policy)
    if stranded := [as_name(node) for node in receivers if node not in routes]:
        raise BadInput(
            f"no {settings.policy} route joins {', '.join(stranded)} to the source"
            f" {as_name(source)}; choose other --receivers, or another --seed"
        )
    return source, receivers
