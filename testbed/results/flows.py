"""The section `flows` of `results.json`, and its warnings."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from testbed.engine.observations import Flow
from testbed.measure.flows import trace_of
from testbed.measure.outages import some_of
from testbed.measure.statistics import rounded
from testbed.results import sections
from topologies import Topology, as_name
from traffic.gaps import Cause

_PROTOCOLS = {1: "icmp", 6: "tcp", 17: "udp", 58: "icmpv6"}
_LATENCIES = "latency_ms", "mean_latency_ms", "max_latency_ms"
_EQUAL = (
    "most of its packets are equal byte for byte, so an arrival cannot be matched to its sending"
)


def entry(flow: Flow, causes: sections.Causes, topology: Topology) -> dict[str, Any]:
    sendings = flow.sendings
    crossings = None if flow.crossings is None else flow.crossings.copy().values()
    receivers = {
        as_name(node): sections.account(reception, sendings.read_s, causes)
        | {"unmatched": reception.unmatched, **reception.formats.figures()}
        | dict.fromkeys(_LATENCIES if sendings.is_ambiguous else ())
        for node, reception in sorted(flow.receptions.copy().items())
    }
    links = sorted({(as_name(a), as_name(b)) for a, b in trace_of(flow).links})
    return {
        **flow.as_json(),
        "source_address": flow.channel.source,
        "protocol": _PROTOCOLS.get(flow.protocol, str(flow.protocol)),
        "formats": ["rtp"] * sendings.is_rtp + ["mpeg_ts"] * sendings.is_mpeg_ts,
        "first_s": rounded(sendings.first_s, 6),
        "last_s": rounded(sendings.last_s, 6),
        "sending": sendings.is_sending,
        "sent": sendings.count,
        "sent_bytes": sendings.bytes,
        "fragments": sendings.fragments,
        "link_bytes": None if crossings is None else sum(each.bytes for each in crossings),
        "links": None if crossings is None else [list(link) for link in links],
        "latency_withheld": _EQUAL if sendings.is_ambiguous else None,
        "receivers": sections.labelled(receivers, topology),
    }


def warnings(entries: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    for flow in entries:
        every, subject = flow["receivers"].items(), f"{flow['name']} to {flow['destination']}"
        for names, text in (
            ([n for n, r in every if r["missed"] and not r["received"]], "{} got nothing of {}"),
            (
                [n for n, r in every if r["lost_to"][Cause.UNEXPLAINED.value]],
                "{} lost packets of {} with no known cause",
            ),
            (
                [n for n, r in every if r["unmatched"]],
                "{} got packets of {} that were changed on their way or over 10 s late,"
                " which count as lost",
            ),
        ):
            if names:
                yield text.format(some_of(names), subject)
