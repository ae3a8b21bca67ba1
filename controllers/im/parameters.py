"""What a user may set. The defaults are the `fast` timers. The paper gives no timer a value."""

from __future__ import annotations

from dataclasses import dataclass, fields

from controllers.protocol import ParameterError

RULES = ("cnc", "cnl", "cnl-coordinates", "cp", "cp-measured", "leader")
CAPABLE = ("domains", "routers")
SENDERS = ("one", "any")

REPLAY_TIMERS = {"heartbeat_s": 0.5, "refresh_s": 2.0}
PAPER_TIMERS = {
    "heartbeat_s": 1.0,
    "refresh_s": 5.0,
    "join_wait_s": 1.0,
    "backoff_s": 1.0,
    "linger_s": 3.0,
    "drain_s": 4.0,
}


@dataclass(frozen=True)
class Parameters:
    bridges: str = "cnl"
    heartbeat_s: float = 0.2
    """The period of every heartbeat, and of repeating what has not been answered."""
    refresh_s: float = 1.0
    """The period of renewing soft state, of probing, and of optimising the tree."""
    misses: int = 4
    """How many heartbeats, or refreshes, in a row may go missing before their sender has failed."""
    join_wait_s: float = 0.4
    """How long a joining host looks for a leader before it declares itself one."""
    backoff_s: float = 0.25
    """The longest random delay before a claim to be the leader or a bridge."""
    linger_s: float = 1.5
    """How long an old tunnel is kept once its replacement is up."""
    drain_s: float = 3.0
    """The longest that a peer relays after its client has left."""
    probes: int = 2
    """How many other leaders a leader may measure in one refresh period."""
    hysteresis: float = 0.05
    """The share by which an edge must be shorter than one of the tree's to displace it."""
    capable: str = "domains"
    """What the run's multicast share is drawn from: whole stub domains, or single routers.

    It shapes the network, so no agent reads it.
    """
    data_heartbeats: bool = False
    """Whether the stream's packets stand in for a bridge's heartbeats."""
    senders: str = "one"
    """Which members may send.

    With `any`, the tunnels carry packets both ways, so that any member may send.
    """

    def __post_init__(self) -> None:
        if self.bridges not in RULES:
            known = ", ".join(RULES)
            raise ParameterError(f"unknown bridge rule {self.bridges!r}; choose from {known}")
        if self.capable not in CAPABLE:
            raise ParameterError(f"capable must be {' or '.join(CAPABLE)}, not {self.capable!r}")
        if self.senders not in SENDERS:
            raise ParameterError(f"senders must be {' or '.join(SENDERS)}, not {self.senders!r}")
        for name in (field.name for field in fields(self) if field.name.endswith("_s")):
            if (value := getattr(self, name)) <= 0:
                raise ParameterError(f"{name} must be above 0, not {value}")
        if self.refresh_s < self.heartbeat_s:
            raise ParameterError(f"refresh_s must be at least heartbeat_s, {self.heartbeat_s}")
        if self.misses < 2:
            raise ParameterError(f"misses must be at least 2, not {self.misses}")
        if self.probes < 0:
            raise ParameterError(f"probes must be at least 0, not {self.probes}")
        if not 0 <= self.hysteresis < 1:
            raise ParameterError(f"hysteresis must be from 0 to below 1, not {self.hysteresis}")

    @property
    def timeout_s(self) -> float:
        """Return the silence after which a sender of heartbeats has failed."""
        return self.misses * self.heartbeat_s

    @property
    def expiry_s(self) -> float:
        """Return how long soft state lasts."""
        return self.misses * self.refresh_s


@dataclass(frozen=True)
class Baseline(Parameters):
    """The schemes that the paper compares with do not choose bridges."""

    bridges: str = "leader"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.capable != Parameters.capable:
            raise ParameterError(
                "capable is for im: its baselines use no multicast between routers"
            )
