"""The sections of `results.json`, from the run's measurements."""

from __future__ import annotations

import dataclasses
from collections import Counter
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from controllers.igmp import QUERIER_TIMERS
from testbed.config.experiment import Experiment
from testbed.config.timers import detection_ms
from testbed.engine.interface import RouteReader
from testbed.engine.observations import Stream, Trace
from testbed.measure import viewer
from testbed.measure.attribution import Attribution, attribute
from testbed.measure.protection import measure_protection
from testbed.measure.statistics import rounded
from testbed.measure.trees import link_stress, measure_overlay, measure_tree
from testbed.version import commit
from topologies import Topology, as_name
from traffic.gaps import Cause, Gap
from traffic.reception import Reception, Stay

_MOST_GAPS = 1000
_SHORTEST_RATE_S = 1.0
"""Keep-alives come in rounds, so a shorter time gives no rate."""

Causes = Callable[[Reception, float], list[Attribution]]


def _without_incidents(reception: Reception, now: float) -> list[Attribution]:
    return attribute(reception, (), now)


def _ms(seconds: float | None) -> float | None:
    return None if seconds is None else round(seconds * 1000, 3)


def settings(
    experiment: Experiment, parameters: Any, versions: Mapping[str, str]
) -> dict[str, Any]:
    """Return every option and timer in force. `parameters` are the protocol's, after any `set`.

    An option that was given and did not apply is null, and its value is under `ignored`.
    """
    given, name, ospf = experiment.settings, experiment.topology.name, experiment.ospf_timers
    options = {k: str(v) if isinstance(v, Path) else v for k, v in vars(given).items()}
    ignored = {option: options[option] for option in experiment.idle_options}
    return options | {
        **dict.fromkeys(ignored),
        "ignored": ignored,
        "topology": str(given.topology) if isinstance(given.topology, str | Path) else name,
        "apps": [str(app) for app in given.apps],
        "source": as_name(experiment.source),
        "receivers": [as_name(node) for node in experiment.receivers],
        "trace": str(given.trace) if isinstance(given.trace, str | Path) else None,
        "xtr": experiment.xtr,
        "links": experiment.links,
        "datapath": "userspace" if experiment.xtr == "ovs" else "none",
        "rate_bps": None if given.stream else experiment.rate_bps,
        "parameters": dataclasses.asdict(parameters),
        "bgp_timers": dataclasses.asdict(experiment.bgp_timers),
        "ospf_timers": ospf and dataclasses.asdict(ospf),
        "detection_ms": detection_ms(experiment.bgp_timers, experiment.protocol, parameters, ospf),
        "igmp_timers": dataclasses.asdict(QUERIER_TIMERS[experiment.igmp_timers]),
        "versions": {**versions, "commit": commit()},
    }


def topology(experiment: Experiment) -> dict[str, Any]:
    """Return the `topology` section of the results."""
    used = experiment.topology
    return {
        "name": used.name,
        "nodes": len(used.nodes),
        "ases": len(used.ases if used.is_router_level else used.nodes),
        "links": len(used.links),
        "delay_model": "none" if experiment.settings.no_delay else used.delay_model,
        **deployment(experiment),
    }


def deployment(experiment: Experiment) -> dict[str, list[str]]:
    """Return the `capable` routers and the `relays`, in a run that has either."""
    parts = {"capable": experiment.capable, "relays": experiment.relays}
    return {key: list(map(as_name, sorted(nodes))) for key, nodes in parts.items() if nodes}


def description(
    experiment: Experiment, parameters: Any, versions: Mapping[str, str]
) -> dict[str, Any]:
    """Return the sections that describe a run: `settings` and `topology`."""
    return {
        "settings": settings(experiment, parameters, versions),
        "topology": topology(experiment),
    }


def join_ms(reception: Reception) -> float | None:
    """Return the milliseconds from a join to its first packet, or `None` if none has come."""
    return None if reception.first_s is None else _ms(reception.first_s - reception.joined_s)


def receiver(
    reception: Reception, now: float, causes: Causes = _without_incidents
) -> dict[str, Any]:
    """Return one receiver's figures."""
    return account(reception, now, causes) | {
        "malformed": reception.malformed,
        "unicast_latency_ms": _ms(reception.unicast_latency_s),
        "viewer": viewer.over_run(reception, now),
    }


def account(reception: Reception, now: float, causes: Causes) -> dict[str, Any]:
    """Return the figures that a receiver has of any stream, ours or a user's."""
    gaps, stays = causes(reception, now), reception.stays(now)
    is_served = reception.is_served(now)
    lost_to = dict.fromkeys((cause.value for cause in Cause), 0)
    for gap, cause, _ in gaps:
        lost_to[cause.value] += gap.lost
    fates = {
        "received": reception.received,
        "lost": sum(lost_to.values()),
        "missed": sum(stay.missed for stay in stays),
        "in_flight": sum(stay.in_flight for stay in stays),
    }
    longest = sorted(gaps, key=lambda each: -each.gap.lost)[:_MOST_GAPS]
    return {
        "sent": sum(fates.values()),
        **fates,
        "lost_to": lost_to,
        "duplicates": reception.duplicates,
        "latency_ms": None if reception.joined and not is_served else _ms(reception.latency_s),
        "mean_latency_ms": _ms(reception.mean_latency_s),
        "max_latency_ms": _ms(reception.worst_latency_s if reception.received else None),
        "join_ms": join_ms(reception),
        "joined": reception.joined,
        "served": is_served,
        "gaps": [_gap(*each) for each in sorted(longest, key=lambda each: each.gap.began_s)],
    }


def _gap(gap: Gap, cause: Cause, event: str | None) -> dict[str, Any]:
    times_s = {"from_s": gap.began_s, "to_s": gap.ended_s, "left_s": gap.left_s}
    figures = {key: rounded(time_s, 6) for key, time_s in times_s.items()}
    return {**figures, "lost": gap.lost, "cause": cause.value, "event": event}


def receivers(
    stream: Stream, now: float, causes: Causes = _without_incidents
) -> dict[str, dict[str, Any]]:
    """Return the figures of each of a stream's receivers, by the name of its AS."""
    figures = {n: receiver(r, now, causes) for n, r in stream.receptions.copy().items()}
    if not stream.is_sent:
        figures = {
            node: dict.fromkeys(each) | {key: each[key] for key in ("joined", "unicast_latency_ms")}
            for node, each in figures.items()
        }
    for node in figures.keys() & stream.playbacks.copy():
        figures[node]["viewer"] = viewer.of_receiver(stream, node, now)
    return {as_name(node): each for node, each in figures.items()}


def labelled(receivers: Mapping[str, dict[str, Any]], used: Topology) -> dict[str, dict[str, Any]]:
    """Return each receiver's figures, with the user's name for it if there is one."""
    found = ((name, r, used.names.label(used.find(name))) for name, r in receivers.items())
    return {name: {"label": label, **r} if label else r for name, r, label in found}


def labels(used: Topology) -> dict[str, str]:
    return {as_name(node): label for node in used.nodes if (label := used.names.label(node))}


def unstarted(experiment: Experiment) -> dict[str, Any]:
    """Return the first channel, in a run that ended before it had one."""
    return {"source": as_name(experiment.source), "receivers": {}, "stays": {}, **_unobserved()}


def channel(stream: Stream, now: float, causes: Causes = _without_incidents) -> dict[str, Any]:
    """Return a channel's results, with its tree and overlay left empty."""
    named = {"source": as_name(stream.source), "group": stream.channel.group}
    named |= {"channel_name": stream.name} if stream.name else {}
    stays = {
        as_name(node): [_stay(stay) for stay in reception.stays(now)]
        for node, reception in stream.receptions.copy().items()
        if stream.is_sent
    }
    return {**named, "receivers": receivers(stream, now, causes), "stays": stays, **_unobserved()}


def _stay(stay: Stay) -> dict[str, float | None]:
    times_s = {"joined_s": stay.joined_s, "first_s": stay.first_s, "left_s": stay.left_s}
    return {key: rounded(time_s, 6) for key, time_s in times_s.items()}


def _unobserved() -> dict[str, Any]:
    return {"tree": None, "overlay": None, "protection": None, "metrics": {}}


def traced(
    experiment: Experiment,
    trace: Trace | None,
    stream: Stream,
    engine: RouteReader,
    working: Topology,
) -> dict[str, Any]:
    """Return what a followed packet, if there is one, adds to its channel."""
    if trace is None:
        return {}
    parts = trace, stream.source, experiment.topology, working
    protection = measure_protection(*parts) if experiment.is_protected else None
    return {
        "tree": measure_tree(*parts).as_json(),
        "protection": protection,
        **overlay(experiment, trace, stream, engine),
    }


def overlay(
    experiment: Experiment, trace: Trace, stream: Stream, engine: RouteReader
) -> dict[str, Any]:
    """Return a channel's `overlay` and `metrics`, or nothing under native multicast."""
    protocol = experiment.protocol
    if not (protocol.has_xtrs or protocol.has_peers or protocol.has_gateways):
        return {}
    figures = measure_overlay(trace, stream, engine)
    return {
        "overlay": figures,
        "metrics": {**link_stress(trace), "rdp": figures["latency_stretch"]},
    }


def control(
    counts: Mapping[str, Counter[str]], setup_messages: int | None = None, since_setup_s: float = 0
) -> dict[str, Any]:
    """Return the counts of control messages, with those of the set-up apart from the later rate."""
    tables = {name: dict(sorted(counter.items())) for name, counter in counts.items()}
    by_type = tables.pop("messages")
    tables.setdefault("computed", {})
    messages, rate = sum(by_type.values()), None
    if setup_messages is not None and round(since_setup_s, 6) >= _SHORTEST_RATE_S:
        rate = (messages - setup_messages) / since_setup_s
    return {
        "messages": messages,
        "setup_messages": setup_messages,
        "messages_per_s": rounded(rate if rate is None or rate >= 0 else None),
        "by_type": by_type,
        **tables,
    }
