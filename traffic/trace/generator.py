"""The Lcast paper's traces of low, average and high interest in an event (its section 6.3)."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import accumulate, islice
from random import Random

from topologies import Topology
from traffic.trace.model import Session, Trace, TraceError
from traffic.trace.places import client_sites

SESSION_SCALE_S = {"tli": 60, "tai": 15 * 60, "thi": 60 * 60}
KINDS = tuple(SESSION_SCALE_S)
"""The kinds of trace that `generate` makes."""
SESSION_SHAPE = 1.5
EVENT_S = 150 * 60
FLASH_CROWD_S = 30 * 60
FLASH_CROWD_SHARE = 0.8
MAX_CLIENTS = 1_000_000
MAX_ZIPF = 10
MAX_CHANNELS, MAX_SESSIONS = 1000, 2_000_000
DWELL_S = 600.0
"""The mean time for which a viewer stays on one channel."""


def generate(
    kind: str,
    topology: Topology,
    clients: int,
    seed: int = 1,
    *,
    source: int | None = None,
    ases: int | None = None,
    channels: int = 1,
    dwell_s: float | None = None,
    zipf: float = 1.0,
) -> Trace:
    """Generate one stay for each of `clients` clients, away from `source`, in `ases` ASes if given.

    For one seed, the kinds differ only in how long the clients stay. With several `channels`, a
    client changes channel after `dwell_s` on average, and each change begins a session. The AS of
    rank r has a share of the clients in proportion to 1 / r ** `zipf`.
    """
    if kind not in KINDS:
        raise TraceError(f"no kind of trace called {kind!r}; give {', '.join(KINDS)}")
    if not 1 <= clients <= MAX_CLIENTS:
        raise TraceError(f"the number of clients must be from 1 to {MAX_CLIENTS}, not {clients}")
    if not 1 <= channels <= MAX_CHANNELS:
        raise TraceError(f"the number of channels must be from 1 to {MAX_CHANNELS}, not {channels}")
    if dwell_s is not None and channels == 1:
        raise TraceError("--dwell goes with --channels 2 or more")
    if dwell_s is not None and not 0 < dwell_s < math.inf:
        raise TraceError(f"--dwell must be a number of seconds above 0, not {dwell_s:g}")
    check_zipf(zipf)
    random = Random(f"trace {seed}")
    arrivals_s = _arrivals_s(clients, random)
    homes = _homes(client_sites(topology, source), clients, ases, zipf, random)
    sessions = []
    for number, (start_s, node) in enumerate(zip(arrivals_s, homes, strict=True), start=1):
        end_s = round(start_s + SESSION_SCALE_S[kind] * random.paretovariate(SESSION_SHAPE), 3)
        sessions.append(Session(f"c{number}", node, start_s, end_s if end_s <= EVENT_S else None))
    if channels > 1:
        zapping = _zapping(sessions, channels, dwell_s or DWELL_S, Random(f"zapping {seed}"))
        if len(sessions := list(islice(zapping, MAX_SESSIONS + 1))) > MAX_SESSIONS:
            raise TraceError(
                f"that makes over {MAX_SESSIONS:,} sessions; give a longer --dwell or fewer clients"
            )
    return Trace.of(sessions)


def check_zipf(zipf: float) -> None:
    """Refuse an exponent that cannot spread clients over ASes."""
    if not 0 <= zipf <= MAX_ZIPF:
        raise TraceError(f"the exponent of Zipf's law must be from 0 to {MAX_ZIPF}, not {zipf:g}")


def _zapping(
    stays: Iterable[Session], channels: int, dwell_s: float, random: Random
) -> Iterator[Session]:
    """Cut each stay into sessions of exponential length, on channels drawn by Zipf's law."""
    names = [str(rank) for rank in range(1, channels + 1)]
    weights = list(accumulate(1 / rank for rank in range(1, channels + 1)))
    for stay in stays:
        start_s, channel = stay.start_s, ""
        while True:
            previous = channel
            while channel == previous:
                [channel] = random.choices(names, cum_weights=weights)
            end_s = round(start_s + max(0.001, random.expovariate(1 / dwell_s)), 3)
            if end_s >= (stay.end_s or EVENT_S):
                break
            yield Session(stay.client, stay.node, start_s, end_s, channel)
            start_s = end_s
        yield replace(stay, start_s=start_s, channel=channel)


def _arrivals_s(clients: int, random: Random) -> list[float]:
    """Given how many they are, a Poisson process's arrivals are independent and uniform."""
    crowd = round(clients * FLASH_CROWD_SHARE)
    periods = [(0, FLASH_CROWD_S)] * crowd + [(FLASH_CROWD_S, EVENT_S)] * (clients - crowd)
    return sorted(random.randrange(start * 1000, end * 1000) / 1000 for start, end in periods)


def _homes(
    sites: list[int], clients: int, ases: int | None, zipf: float, random: Random
) -> list[int]:
    """Each client's AS, by Zipf's law over a random ranking."""
    most = min(len(sites), clients)
    if ases is not None and not 1 <= ases <= most:
        raise TraceError(
            f"the number of ASes must be from 1 to {most}, not {ases}: "
            f"there are {clients} clients, and {len(sites)} ASes that can have them"
        )
    ranked = random.sample(sites, ases or len(sites))
    weights = [1 / rank**zipf for rank in range(1, len(ranked) + 1)]
    one_each = ranked if ases else []
    homes = one_each + random.choices(ranked, weights, k=clients - len(one_each))
    random.shuffle(homes)
    return homes
