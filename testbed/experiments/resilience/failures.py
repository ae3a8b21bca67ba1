"""What one failure of a series costs, and what the stream takes while nothing has failed."""

from __future__ import annotations

from collections import Counter

from testbed.api.testbed import Testbed
from testbed.compat import moved_names
from testbed.measure.protection import Exposure, cuts_off_others
from testbed.sweeps import Row
from testbed.sweeps.each import AFTERMATH_S, Failure
from topologies import as_name

__getattr__ = moved_names(__name__)


def measure(t: Testbed, failure: Failure, exposure: Exposure) -> Row:
    """Cause a failure, and return the worst figures of the receivers that it does not cut off."""
    receptions = t.streams[0].receptions
    duplicates = sum(reception.duplicates for reception in receptions.values())
    lost_before = _lost(t)
    noticing_s = (t.experiment.settings.detect_ms or 0) / 1000 if failure.state == "drop" else 0
    failure.cause(t)
    t.wait(noticing_s + AFTERMATH_S)
    outcome = t.wait_recovered()
    assert outcome
    names = [as_name(node) for node in receptions if node not in exposure.cut_off]
    outages = [outcome.outages[name] for name in names if name in outcome.outages]
    times_ms = [outage.outage_ms for outage in outages]
    times_ms += [None for name in names if name in outcome.no_stream]
    viewers = t.failure_viewers()["receivers"]
    freezes_ms = [viewers[name]["freeze_ms"] for name in names if name in viewers]
    lost = _lost(t) - lost_before  # A stall of the machine may keep a gap out of the outages.
    row: Row = {
        "failure": str(failure),
        "kind": failure.kind,
        "at_s": round(outcome.at_s, 6),
        "survivable": not cuts_off_others(failure.part, exposure.cut_off),
        "protected": bool(names) and not exposure.unprotected,
        "cut_off": len(exposure.cut_off),
        "watched": len(names),
        "affected": len(outages),
        "lost": max([0, *(outage.lost for outage in outages), *(lost[name] for name in names)]),
        "outage_ms": None if None in times_ms else max(filter(None, times_ms), default=0),
        "freeze_ms": max(freezes_ms, default=0) if len(freezes_ms) == len(names) else None,
        "duplicates": sum(reception.duplicates for reception in receptions.values()) - duplicates,
    }
    return row if names else row | dict.fromkeys(("lost", "outage_ms", "freeze_ms"))


def _lost(t: Testbed) -> Counter[str]:
    return Counter({name: r["lost"] + r["missed"] for name, r in t.status().items()})


def price(t: Testbed) -> Row:
    """Return what the stream takes while nothing has failed."""
    tree, trace, receivers = t.tree(), t.follow(), t.status().values()
    is_unread = t.experiment.protocol.has_switches and not t.experiment.is_simulated
    tunnels = {hop.tunnel for hop in trace.hops if hop.tunnel}
    latencies_ms = [r["latency_ms"] for r in receivers if r["latency_ms"] is not None]
    return {
        "link_copies": len(tree.links),
        "entries": None if is_unread else len(t.engine.plane.forwarding()) + len(tunnels),
        "latency_ms": round(sum(latencies_ms) / len(latencies_ms), 3) if latencies_ms else None,
        "cost": tree.cost,
        "lower_bound": tree.protection["lower_bound"] if tree.protection else None,
        "unprotected_links": len(tree.protection["unprotected_links"]) if tree.protection else None,
    }
