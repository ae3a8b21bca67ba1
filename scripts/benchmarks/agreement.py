"""How far the engines' outages differ, for the same failure at the same point between two packets.

Whether a marginal packet is lost depends on that point, and one lost packet makes the silence of a
move to a longer path count as an outage. So the simulator repeats the emulated run's points.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import Any

from scripts.benchmarks import Figure, at_most
from scripts.benchmarks.engines import PROTOCOLS
from scripts.benchmarks.large_run import spare_links
from testbed import Testbed

Ends = tuple[int, int]
GEANT = "topohub:sndlib/geant"
_ON_GEANT = {"source": "as20", "receivers": "as4,as16,as1,as8,as21,as10,as15,as19,as2,as13"}
_MAPS, _FAILURES, _FACTORS = (GEANT, "topohub:sndlib/nobel-us"), 3, (1, 4)
_RETURN_S = 1.5
"""After a repair, BGP's session and the routes are back within this."""


@dataclass(frozen=True)
class Failure:
    link: Ends
    tree: frozenset[tuple[str, str]]
    phase_s: float
    """How long before it the source had last sent."""
    outage_ms: float
    lost_ms: float
    """The playing time of the packets that the worst receiver lost."""


def measure_geant(topology: str, repeats: int, folder: Path) -> Iterator[Figure]:
    """Yield the figures of one loss of carrier, beside a link of 34 ms."""
    for protocol in "pim", "lcast":
        options = {"topology": GEANT, "protocol": protocol, "detect_ms": 450, **_ON_GEANT}
        pairs = _in_both(options, [(1, 5)] * repeats, 1, folder / protocol)
        for key in "outage_ms", "lost_ms":
            emulated, simulated = (median(getattr(p[i], key) for p in pairs) for i in (0, 1))
            name = f"{protocol}, median {key} of {len(pairs)}"
            yield Figure(f"{name}: emulated", emulated, "ms")
            yield Figure(f"{name}: simulated", simulated, "ms")
            yield at_most(f"{name}: the engines differ by", abs(emulated - simulated), "ms", 15)


def measure(topology: str, repeats: int, folder: Path) -> Iterator[Figure]:
    """Yield the spread of the emulated figure less the simulated one, for each factor."""
    for slow in _FACTORS:
        pairs = []
        for number, name in enumerate(_MAPS):
            for protocol in "pim", "lcast", "gcmr":
                options = {
                    "topology": name,
                    "protocol": protocol,
                    "parameters": PROTOCOLS[protocol],
                }
                out = folder / f"{slow}-{number}-{protocol}"
                pairs += _in_both(options, _links_to_fail(options, out / "plan"), slow, out)
        alike = [(real, model) for real, model in pairs if real.tree == model.tree]
        yield Figure(f"--slow {slow}: failures of the same tree, of {len(pairs)}", len(alike))
        for key in "outage_ms", "lost_ms":
            differences = [getattr(real, key) - getattr(model, key) for real, model in alike]
            for what in min, median, max:
                yield Figure(f"--slow {slow}: {key}, {what.__name__}", what(differences), "ms")


def _links_to_fail(options: dict[str, Any], folder: Path) -> list[Ends]:
    with Testbed(engine="simulate", out=folder, **options).unrecorded() as t:
        used = dict.fromkeys((t.find(a), t.find(b)) for a, b in t.tree().links)
        return list(spare_links(t.topology, list(used)))[:_FAILURES]


def _in_both(
    options: dict[str, Any], links: Sequence[Ends], slow: int, folder: Path
) -> list[tuple[Failure, Failure]]:
    with Testbed(slow=slow, out=folder / "emulated", **options) as t:
        emulated = [_fail(t, link) for link in links]
    with Testbed(engine="simulate", out=folder / "simulated", **options) as t:
        return [(real, _fail(t, real.link, real.phase_s)) for real in emulated]


def _fail(t: Testbed, link: Ends, phase_s: float | None = None) -> Failure:
    """Take a link down and up again. A simulation can wait for a given point to do so."""
    interval_s = t.experiment.interval_s
    t.wait(_RETURN_S)
    tree, now = frozenset(t.tree().links), t.engine.measured_until()
    sent_s = max(r.stays(now)[-1].last_sent_s for r in t.streams[0].members.values())
    if phase_s is not None:
        t.wait((sent_s + phase_s - now) % interval_s)
    t.link(*link, "down")
    outcome = t.wait_recovered()
    assert outcome
    t.link(*link, "up")
    lost = max((outage.lost for outage in outcome.outages.values()), default=0)
    outage_ms = math.inf if outcome.outage_ms is None else outcome.outage_ms
    phase_s = (outcome.at_s - sent_s) % interval_s
    return Failure(link, tree, phase_s, outage_ms, 1000 * lost * interval_s)
