"""A run's options as the user gave them. It imports nothing that a machine may lack."""

# ruff: noqa: RUF009  (A `Subject` makes fields, as `dataclasses.field` does.)

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from controllers import PROTOCOLS
from controllers.positions import keep_positions
from testbed import compat
from testbed.config.arguments import assignment
from testbed.config.subjects import Subject
from traffic.player import DEFAULT_BUFFER_MS

if TYPE_CHECKING:
    from mininet.topo import Topo

    from topologies import Topology
    from traffic.trace import Trace


DEFAULT_RATE = "2M"
"""The stream's rate, if neither `--rate` nor a video gives one."""
PROBE_RATE = "50k"
"""The stream's default rate while a trace is replayed."""
DEFAULT_RECEIVERS = 10
"""How many receivers a run has by default."""
SLOWEST = 100
"""The largest factor of `--slow`."""
NO_PACKETS = (
    "--control-only sends no packet, so trees and stretch come from the forwarding tables, and"
    " joins' times, loss and what receivers saw are unknown"
)
"""The note that says what a run with `--control-only` cannot measure."""

SUBJECTS = PROTOCOL, STREAM, NETWORK, TIMERS, READING, RUN = (
    Subject("the protocol"),
    Subject("the stream and its receivers"),
    Subject("the network"),
    Subject("timers"),
    Subject("reading your files"),
    Subject("the run"),
)
"""The groups in which the help lists the options."""


def _number_or_word(text: str) -> int | str:
    return int(text) if text.isdecimal() else text


@dataclass(frozen=True)
@keep_positions(compat.SETTINGS_POSITIONS)
class Settings:
    """The options of a run.

    Each field is the command-line option of the same name; `parameters` is `--set`.

    `apps` holds each `--app`.
    """

    # The map. `topologies.reading` declares these flags, which `testbed topology` has too.
    topology: str | Path | Topology | Topo | None = None
    """The map: a built-in name, a file, a `Topology` or a Mininet `Topo`."""
    custom: str | Path | Sequence[str | Path] | None = None
    """The Mininet files to run as code, which define topologies."""
    topo: str | Topo | None = None
    """The topology to take from those files or from Mininet, as in `linear,4`."""
    link: str | None = None
    """The defaults of a Mininet topology's links, as in `tc,bw=10,delay=5ms`."""
    domains: str | None = None
    """Which routers form an AS: `one` for all, or the name of an attribute that they share."""
    columns: str | Mapping[str, str] | None = None
    """The file's own headings, as in `source=From,target=To`."""
    encoding: str | None = None
    """The file's encoding, which is otherwise detected."""
    matrix: str | None = None
    """What a square matrix in the file holds."""
    delay_unit: str | None = None
    """The unit of delays for which the file names none."""

    # The protocol
    protocol: str = PROTOCOL.value("lcast", "NAME", f"one of {', '.join(PROTOCOLS)}, or a .py file")
    parameters: Mapping[str, object] = PROTOCOL.repeated(
        {},
        "--set",
        "KEY=VALUE",
        "a protocol's parameter, such as strategy=lat or fanout=4",
        assignment,
    )
    apps: Sequence[str | Path] = PROTOCOL.repeated((), "--app", "APP", "a Ryu app's file or module")
    observe_links: bool = PROTOCOL.switch("have ryu.topology find the links, as ryu-manager does")
    controller: str | None = PROTOCOL.value(
        None,
        "remote,ip=A,port=P",
        "connect the switches to your own controller, which implies --protocol openflow; or none",
    )
    controller_delay: str | None = PROTOCOL.value(
        None, "TIME", "the one-way delay between a switch and its controller, such as 5ms"
    )
    rest: bool = PROTOCOL.switch("serve the apps' REST interface on loopback")
    rest_port: int | None = PROTOCOL.value(
        None, "PORT", "serve that interface on this port (any free one)", int
    )
    framework: str = PROTOCOL.choice(("os-ken", "ryu"), "what the OpenFlow app runs on")
    xtr: str = PROTOCOL.choice(
        ("auto", "ovs", "kernel"),
        "what forwards in Lcast's sites; auto takes the kernel above 40 sites",
    )
    pim_daemon: str | None = PROTOCOL.value(
        None, "frr[:AS,AS]", "FRR's pimd in place of our PIM, on every router or on these"
    )
    daemon: str | None = PROTOCOL.value(
        None, "COMMAND", "your own multicast daemon on every router, which reads $CONFIG"
    )
    daemon_config: str | Path | None = PROTOCOL.value(
        None, "FILE", "a Jinja template of each daemon's configuration"
    )
    multicast_share: float = PROTOCOL.value(
        0.4, "SHARE", "the share of stub domains or routers with multicast, if not --capable", float
    )
    capable: str | float | Sequence[str | int] | None = PROTOCOL.value(
        None, "ASES", "the ASes that have multicast: a share, a list, top:N or random:N"
    )
    relays: str | float | Sequence[str | int] | None = PROTOCOL.value(
        None, "ASES", "where relays stand, in the same forms (by the protocol)"
    )

    # The stream and its receivers
    source: str | int | None = STREAM.value(None, "AS", "the source's AS (chosen by the seed)")
    receivers: int | str | Sequence[str | int] | None = STREAM.value(
        None, "N|AS,AS", f"a count of receiving ASes, or a list of them ({DEFAULT_RECEIVERS})"
    )
    join_together: bool = STREAM.switch("the receivers join at once, not in turn")
    hosts: int = STREAM.value(1, "N", "clients in each AS that joins, up to 1000", int)
    igmp_version: int = STREAM.choice(
        (3, 2), "what hosts join with; over IPv6, 3 is MLDv2 and 2 is MLDv1"
    )
    immediate_leave: bool = STREAM.switch("send no IGMP queries after a leave under --timers paper")
    rate: str | float | None = STREAM.value(
        None,
        "RATE",
        f"the stream's rate in bit/s, from 10k to 100M ({DEFAULT_RATE}, or the video's own)",
    )
    video: str | Path | None = STREAM.value(
        None, "FILE", "an MPEG-TS file to stream in a loop, or demo or demo-hd for a test clip"
    )
    stream: str | None = STREAM.value(
        None, "COMMAND", "your own source, in place of ours, which sends to $GROUP and $PORT"
    )
    player: str | None = STREAM.value(
        None, "COMMAND", "your own player on each receiver; the MPEG-TS that it writes is scored"
    )
    buffer_ms: float = STREAM.value(
        DEFAULT_BUFFER_MS, "N", "the player's buffer, up to 60000, for the viewer's figures", int
    )
    file: str | Path | None = STREAM.value(
        None, "FILE", "under multipath, any file to send in a loop"
    )
    trace: str | Path | Trace | None = STREAM.value(
        None, "FILE", f"replay a client trace, then exit; --rate becomes {PROBE_RATE}"
    )
    speed: float = STREAM.value(1.0, "X", "replay the trace X times faster", float)

    # The network
    engine: str = NETWORK.choice(
        ("emulate", "simulate"), "real packets, or an event queue with no root"
    )
    sample: int | None = NETWORK.value(None, "N", "a connected N-node sample of a larger map", int)
    ip: str | int = NETWORK.choice(
        ("4", "6", "6-over-4"), "the address family; 6-over-4 is IPv6 sites across an IPv4 core"
    )
    control_only: bool = NETWORK.switch(
        "simulate an overlay's agents with no stream, and measure its tree from their tables"
    )
    access_ms: float = NETWORK.value(
        0.0, "N", "the one-way delay between each site's hosts and its router", float
    )
    no_delay: bool = NETWORK.switch("links add no delay")
    loss: str | float | None = NETWORK.value(
        None, "SHARE", "random loss on every link, such as 0.01 or 1%%"
    )
    bandwidth: str | float | None = NETWORK.value(
        None, "RATE", "a limit on every link, such as 100M"
    )
    mtu: int = NETWORK.value(1500, "BYTES", "the hosts' largest packet, from 1500 to 9000", int)
    links: str = NETWORK.choice(
        ("auto", "netem", "delay-line"), "what delays packets; auto takes netem where it can"
    )
    every_message: bool = NETWORK.switch("have the agents handle each keep-alive")
    slow: int | str = NETWORK.value(
        1,
        "N|auto",
        "run the network's time up to 100 times slower, or as slowly as this machine needs",
        _number_or_word,
    )
    let_sleep: bool = NETWORK.switch("let a virtual machine's idle processors sleep")
    policy: str = NETWORK.choice(("shortest", "valley-free"), "BGP's routing policy")
    ties: str = NETWORK.choice(("lowest", "random"), "which of its equal routes a BGP router takes")
    bgp: str = NETWORK.choice(
        ("bird", "frr", "model"), "the BGP daemon, or a model of BGP for very large maps"
    )
    announce: str = NETWORK.choice(("needed", "all"), "which ASes announce a prefix from the start")

    # Timers
    timers: str = TIMERS.choice(
        ("fast", "paper"), "short timers, or the RFCs' and Quagga's defaults"
    )
    bgp_hold: int | None = TIMERS.value(
        None, "SECONDS", "BGP's hold time, from 3 to 65535 (by --timers and size)", int
    )
    detect_ms: int | None = TIMERS.value(
        None,
        "N",
        "notice a silent failure within N ms, from 30 to 180000, by BFD and keep-alives",
        int,
    )

    # Reading a trace
    date_format: str | None = READING.value(
        None,
        "PATTERN",
        "how a trace's times are written: a pattern such as %%y-%%m-%%d, a unit such as ms,"
        " spreadsheet, year=2024 or duration=min",
    )
    map_unknown: bool = READING.switch(
        "place by the seed a trace's ASes that the topology lacks, or clients with no AS"
    )

    # The run
    seed: int = RUN.value(1, "N", "fixes every random choice", int)
    out: str | Path | None = RUN.value(None, "DIR", "the run folder (a new one under runs/)")
    log_agents: str | int | Sequence[str | int] | None = RUN.value(
        None, "AS,AS", "print each event and action of these ASes' agents; implies --every-message"
    )

    @property
    def slow_factor(self) -> int:
        """Return how many times slower than the wall clock the network's time runs, once chosen."""
        return self.slow if isinstance(self.slow, int) and self.engine == "emulate" else 1

    @property
    def has_speakers(self) -> bool:
        """Return whether BGP is real, and not modelled."""
        return self.engine == "emulate" and self.bgp != "model" and self.protocol != "openflow"

    @property
    def serves_rest(self) -> bool:
        """Return whether the run serves the apps' REST interface."""
        return self.rest or self.rest_port is not None


OPTIONS = {option.name: option for subject in SUBJECTS for option in subject.options}
"""The declaration of each option, by the name of its field."""
CHOICES: dict[str, tuple[str | int, ...]] = {
    name: option.arguments["choices"]
    for name, option in OPTIONS.items()
    if "choices" in option.arguments
}
"""The values that each option with choices may take. The first of each is the default."""
