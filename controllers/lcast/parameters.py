"""What a user may set. The defaults are the `fast` timers."""

from __future__ import annotations

import re
from dataclasses import dataclass, field, fields
from functools import lru_cache

from controllers.lcast.strategies import STRATEGIES, Bgp
from controllers.protocol import ParameterError
from topologies import Topology

PAPER_TIMERS: dict[str, float | str] = {
    "trigger": "churn",  # the paper
    "register_interval_s": 60.0,  # RFC 9301
    "retry_s": 1.0,  # RFC 9301
    "optimise_interval_s": 600.0,  # the paper
    "probe_interval_s": 10.0,  # Neither gives these three: they are our choice.
    "survey_interval_s": 600.0,
    "hold_off_s": 30.0,
}
REPLAY_TIMERS: dict[str, float | str] = {
    "trigger": "churn",
    "optimise_interval_s": 600.0,
    "register_interval_s": 10.0,
    "probe_interval_s": 1.0,
    "hold_off_s": 2.0,
    "count_delay_s": 5.0,
    "batch_s": 0.05,
    "moves_per_s": 50.0,
    "pairs_per_s": 100.0,
    "measure_once": True,
}
SCALED = ("optimise_interval_s",)
"""The parameters that are divided by a replay's speed.

The other timers wait for real messages, or bound a real load.
"""

TRIGGERS = ("change", "churn")
JOINS = ("nearest", "random", "anywhere")
PROTECTIONS = ("off", "merge")
_CHOICES = {
    "protect": PROTECTIONS,
    "leave": ("notify", "unreachable"),
    "view": ("local", "global"),
    "tunnels": ("unicast", "multicast"),
    "capable": ("routers", "domains"),
}
_MOST_OFFERS = 8
_MAY_BE_ZERO = (
    "count_delay_s",
    "batch_s",
    "moves_per_s",
    "pairs_per_s",
    "hop_weight_ms",
    "hold_off_per_member_s",
)


@dataclass(frozen=True)
class Timers:
    register_interval_s: float = 2.0
    retry_s: float = 0.5
    """The wait before an unanswered message is sent again."""
    probe_interval_s: float = 0.2
    probe_misses: int = 5
    """How many probes in a row may go unanswered before their target counts as unreachable."""
    survey_interval_s: float = 5.0
    """How often a member probes the peers that the Map-Server asked it to measure."""
    optimise_interval_s: float = 10.0
    hold_off_s: float = 0.3
    """The wait between a trigger and its optimisation. Under `change`, each change restarts it."""
    max_path_delay_s: float = 0.3
    """The one-way delay assumed of a tunnel that has not been measured yet."""
    linger_margin_s: float = 0.1
    """The extra time that an old parent is kept, for queues and for programming the data plane."""
    trigger: str = "change"
    """What has the tree optimised between periods: any `change`, or the paper's `churn`."""
    count_delay_s: float = 0.0
    """How long a member may keep a new number of clients to itself."""
    batch_s: float = 0.0
    """The least time between two revisions of the plan. Messages wait for the next."""
    moves_per_s: float = 0.0
    """How fast members that have the stream are given new parents. 0 is no limit."""
    pairs_per_s: float = 0.0
    """How fast members are given new peers to measure. 0 is no limit."""
    measure_once: bool = False
    """Whether an RTT outlives its members' registrations, and is not asked for again."""
    hold_off_per_member_s: float = field(default=0.015, kw_only=True)
    """The least hold-off for each member under `change`, since a large tree moves many."""

    def __post_init__(self) -> None:
        if self.trigger not in TRIGGERS:
            raise ParameterError(f"trigger must be {' or '.join(TRIGGERS)}, not {self.trigger!r}")
        for name in (each.name for each in fields(self) if each.type in ("int", "float")):
            value, may_be_zero = getattr(self, name), name in _MAY_BE_ZERO
            if value < 0 or not (value or may_be_zero):
                least = "at least 0" if may_be_zero else "above 0"
                raise ParameterError(f"{name} must be {least}, not {value}")

    def fanout_of(self, node: int) -> int | None:
        """Return the fan-out that this AS has been given for itself."""
        return None

    @property
    def protects(self) -> bool:
        """Return whether members are given second parents."""
        return False

    @property
    def most_offers(self) -> int:
        """Return how many parents a Map-Reply may list."""
        return 1

    @property
    def leavers_refuse(self) -> bool:
        """Return whether a leaving member answers its children's probes as unreachable."""
        return False

    @property
    def detection_s(self) -> float:
        """Return the longest that a member takes to notice that a parent is silent."""
        return (self.probe_misses + 1) * self.probe_interval_s

    @property
    def registration_timeout_s(self) -> float:
        return 3 * self.register_interval_s

    @property
    def child_timeout_s(self) -> float:
        """Return how long a silent child is kept.

        That is well past the time at which a child gives up, so that one that comes back finds its
        stream.
        """
        return 5 * self.probe_misses * self.probe_interval_s

    @property
    def join_retry_s(self) -> float:
        """Return the wait before a join is sent again.

        However short the probes' period, a new parent has a round trip's time to answer.
        """
        least_s = 2 * self.max_path_delay_s / self.probe_misses
        return min(self.retry_s, max(self.probe_interval_s, least_s))

    @property
    def move_timeout_s(self) -> float:
        """Return the longest that a member takes to join a parent that it was given, or give up."""
        return 2 * self.max_path_delay_s + self.probe_misses * self.join_retry_s


@dataclass(frozen=True)
class Parameters(Timers):
    strategy: str = "bgp"
    fanout: int = 4
    fanouts: str = ""
    """The members with a fan-out of their own, as in `as3:2,as9:0`."""
    hop_weight_ms: float = 10.0
    """The RTT that `hybrid` gives up to save one AS hop."""
    join: str = "nearest"
    """Which free place a newcomer or an orphan gets: the `nearest` to the source by the strategy's
    distance, a `random` one of the shallowest as in the paper's evaluation, or one `anywhere`.
    """
    protect: str = "off"
    """How the stream is protected.

    With `merge`, a member takes the stream from a second parent too.
    """
    offers: int = 1
    """How many parents a Map-Reply may list, for the member to choose from and to fall back on."""
    leave: str = "notify"
    """How a leaver's children learn of it: by the Map-Server's `notify`, or as `unreachable`."""
    view: str = "local"
    """Whose BGP tables give the AS hops: the ITR's (`local`), or every member's (`global`)."""
    rtrs: str = ""
    """The ASes that have a re-encapsulating router, as in `as1,as6`."""
    tunnels: str = "unicast"
    """How tunnels carry the stream.

    With `multicast`, the children in their parent's island share one copy.
    """
    capable: str = "routers"
    """What the run's multicast share is drawn from: single routers, or whole stub domains."""

    def __post_init__(self) -> None:
        if self.fanout < 1:
            raise ParameterError(f"fanout must be at least 1, not {self.fanout}")
        super().__post_init__()
        if self.strategy not in STRATEGIES:
            known = ", ".join(STRATEGIES)
            raise ParameterError(f"unknown strategy {self.strategy!r}; choose from {known}")
        if self.join not in JOINS:
            raise ParameterError(f"unknown join {self.join!r}; choose from {', '.join(JOINS)}")
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) not in choices:
                raise ParameterError(f"{name} must be {' or '.join(choices)}, not {value!r}")
        if self.offers > _MOST_OFFERS:
            raise ParameterError(f"offers must be at most {_MOST_OFFERS}, not {self.offers}")
        _read_fanouts(self.fanouts)
        self._check_combination()

    def _check_combination(self) -> None:
        if self.view == "global" and not issubclass(STRATEGIES[self.strategy], Bgp):
            raise ParameterError(f"view=global needs strategy bgp or hybrid, not {self.strategy}")
        if self.capable == "domains" and self.tunnels == "unicast":
            raise ParameterError("capable=domains needs tunnels=multicast")
        for name in ("offers", "leave", "rtrs", "tunnels") if self.protects else ():
            if (value := getattr(self, name)) != getattr(Parameters, name):
                raise ParameterError(f"protect=merge does not work with {name}={value}")

    @property
    def most_offers(self) -> int:
        return self.offers

    @property
    def leavers_refuse(self) -> bool:
        return self.leave == "unreachable"

    @property
    def protects(self) -> bool:
        return self.protect == "merge"

    def fanout_of(self, node: int) -> int | None:
        return _read_fanouts(self.fanouts).get(node)


def find_rtrs(topology: Topology, parameters: Timers) -> list[int]:
    names = parameters.rtrs.split(",") if isinstance(parameters, Parameters) else []
    return list(dict.fromkeys(topology.find(name.strip()) for name in names if name.strip()))


def settling_s(parameters: Timers) -> float | None:
    """Return the time in which stale state expires, or `None` if no keep-alive may be skipped.

    Under `protect=merge`, the Map-Server acts on the times at which members have registered. Under
    `leave=unreachable`, any probe may be refused.
    """
    if parameters.protects or parameters.leavers_refuse:
        return None
    return parameters.child_timeout_s + parameters.registration_timeout_s


def least_timers(links: int) -> dict[str, float]:
    """Return the shortest timers that work on an emulated map of so many links.

    A large map leaves little of the processors, and faster probes would take BGP's share.
    """
    return {"probe_interval_s": links // 1000 / 10}


def least_timers_among(receivers: int) -> dict[str, float]:
    """Return the timers that an emulated run with so many receivers needs.

    Members must outwait BGP, which takes seconds over so many prefixes after a failure.

    A member that moves has two parents for a while, so moving them all at once doubles the traffic.
    """
    return {"probe_interval_s": 1.0, "moves_per_s": 20.0} if receivers > 100 else {}


def note_on_as_paths(parameters: Timers) -> str | None:
    """Say what the Map-Server cannot see, if it plans by AS paths and an AS has many routers."""
    if parameters.protects:
        return "protect=merge compares AS paths, so two parents' ways may share links within an AS"
    if isinstance(parameters, Parameters) and parameters.strategy == "bgp":
        return (
            "strategy=bgp counts AS hops, so all the routers of an AS are equally near;"
            " --set strategy=lat or hybrid tells them apart"
        )
    return None


@lru_cache(maxsize=4)
def _read_fanouts(text: str) -> dict[int, int]:
    fanouts: dict[int, int] = {}
    for item in filter(None, map(str.strip, text.split(","))):
        if not (match := re.fullmatch(r"(?:as)?(\d{1,10}):(\d{1,9})", item, re.IGNORECASE)):
            raise ParameterError(f"fanouts must be like as3:2,as9:0, and {item!r} is not")
        node, fanout = map(int, match.groups())
        if fanouts.setdefault(node, fanout) != fanout:
            raise ParameterError(f"fanouts gives as{node} two values")
    return fanouts
