"""A run's options as the user gave them. It imports nothing that a machine may lack."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from traffic.player import DEFAULT_BUFFER_MS

if TYPE_CHECKING:
    from mininet.topo import Topo

    from topologies import Topology
    from traffic.trace import Trace


DEFAULT_RATE = "2M"
PROBE_RATE = "50k"
DEFAULT_RECEIVERS = 10
SLOWEST = 100
CHOICES: dict[str, tuple[str | int, ...]] = {
    "engine": ("emulate", "simulate"),
    "policy": ("shortest", "valley-free"),
    "bgp": ("bird", "frr", "model"),
    "announce": ("needed", "all"),
    "timers": ("fast", "paper"),
    "framework": ("os-ken", "ryu"),
    "xtr": ("auto", "ovs", "kernel"),
    "links": ("auto", "netem", "delay-line"),
    "igmp_version": (3, 2),
    "ip": ("4", "6", "6-over-4"),
}
"""The first of each is the default."""


@dataclass(frozen=True)
class Settings:
    """Each field is the command-line option of the same name; `parameters` is `--set`.

    `apps` holds each `--app`.
    """

    topology: str | Path | Topology | Topo | None = None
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
    xtr: str = "auto"
    hosts: int = 1
    multicast_share: float = 0.4
    trace: str | Path | Trace | None = None
    speed: float = 1.0
    columns: str | Mapping[str, str] | None = None
    map_unknown: bool = False
    out: str | Path | None = None
    file: str | Path | None = None
    bgp_hold: int | None = None
    links: str = "auto"
    detect_ms: int | None = None
    encoding: str | None = None
    matrix: str | None = None
    delay_unit: str | None = None
    date_format: str | None = None
    custom: str | Path | Sequence[str | Path] | None = None
    topo: str | Topo | None = None
    rest: bool = False
    rest_port: int | None = None
    buffer_ms: float = DEFAULT_BUFFER_MS
    let_sleep: bool = False
    every_message: bool = False
    join_together: bool = False
    link: str | None = None
    slow: int | str = 1
    immediate_leave: bool = False
    domains: str | None = None
    ip: str | int = "4"

    @property
    def slow_factor(self) -> int:
        """How many times slower than the wall clock the network's time runs, once it is chosen."""
        return self.slow if isinstance(self.slow, int) and self.engine == "emulate" else 1

    @property
    def has_speakers(self) -> bool:
        """Whether BGP is real, and not modelled."""
        return self.engine == "emulate" and self.bgp != "model"

    @property
    def serves_rest(self) -> bool:
        return self.rest or self.rest_port is not None
