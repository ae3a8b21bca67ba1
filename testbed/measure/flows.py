"""The way that a flow's latest packets took, and what to tell a user of one of its receivers."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from ipaddress import ip_address

from testbed.engine.interface import PlaneReader
from testbed.engine.observations import Flow, Stream, Trace
from testbed.errors import BadInput
from testbed.measure.attribution import Attribution
from testbed.measure.trees import ways_from
from topologies import as_name
from topologies.names import counted
from traffic.reception import Reception

_SLACK_S = 0.1
_PACKETS = 5
"""Random loss may cut one packet's tree short."""


def find_flow(flows: Sequence[Flow], name: str) -> Flow:
    """Return the flow with a name such as `flow1`, or the only one to a destination or address."""
    found = [flow for flow in flows if name in (flow.name, flow.destination, flow.channel.group)]
    if len(found) > 1:
        raise BadInput(f"{name} could be {' or '.join(flow.name for flow in found)}; name one")
    if not found:
        raise BadInput(f"there is no flow {name!r}; `flows` lists them")
    return found[0]


def trace_of(flow: Flow) -> Trace:
    """Return where the flow has been since the last few packets that have had time to arrive."""
    sendings, members = flow.sendings, flow.receptions.copy()
    if sendings.is_sending:
        members = {node: reception for node, reception in members.items() if reception.joined}
    longest_s = max((reception.latency_s or 0 for reception in members.values()), default=0)
    rows = sendings.rows
    due = sendings.count_by(sendings.read_s - longest_s - _SLACK_S)
    first = max(due - _PACKETS, int(rows["number"][0]))
    since_s = float(next(iter(sendings.starting_at(first)), rows[0])["sent_s"])
    reached = frozenset(node for node, reception in members.items() if reception.highest >= first)
    missed = frozenset(node for node, reception in members.items() if reception.joined) - reached
    return Trace(flow.hops(reached, since_s), reached, missed)


def trace_of_all(stream: Stream) -> Trace:
    """Return where the flows that `--stream` sends to its receivers have been, taken together."""
    traces = [trace_of(flow) for flow in dict.fromkeys(stream.flows.copy().values())]
    members = frozenset(stream.members)
    reached = members & {node for trace in traces for node in trace.reached}
    return Trace(tuple(hop for trace in traces for hop in trace.hops), reached, members - reached)


def ranked_trace(flow: Flow, engine: PlaneReader) -> Trace:
    """Return a flow's trace, with the routers' primary upstreams if any gets two copies."""
    if flow.crossings is None:
        raise BadInput("on so large a map, a flow's links are not counted, so it has no tree")
    trace = trace_of(flow)
    copies = Counter(end for _, end in trace.links)
    if max(copies.values(), default=0) < 2 or any(hop.tunnel for hop in trace.hops):
        return trace
    every = ((node, engine.upstreams(flow, node)) for node in copies)
    return replace(trace, primary_upstreams={node: far[0] for node, far in every if far})


def is_news(flow: Flow, node: int) -> bool:
    """Say whether a flow has something to tell of an AS that its programs' joins do not."""
    if not (reception := flow.receptions.get(node)):
        return False
    is_unicast = not ip_address(flow.channel.group).is_multicast
    return is_unicast or bool(reception.gaps(flow.sendings.read_s))


def explain(flow: Flow, node: int, causes: Callable[[Reception, float], list[Attribution]]) -> str:
    """Say how a flow reaches an AS, and what it has lost."""
    name, trace = as_name(node), trace_of(flow)
    subject = f"{flow.name} ({as_name(flow.source)} to {flow.destination})"
    if not (reception := flow.receptions.get(node)):
        return f"{name} {'sends' if node == flow.source else 'is no receiver of'} {subject}"
    way = ways_from(flow.source, trace).get(node)
    route = f": {' > '.join(map(as_name, [way[0][0], *(end for _, end in way)]))}" if way else ""
    if not flow.sendings.is_sending:
        state = (
            f"{subject} is silent, and {name} got {counted(reception.received, 'packet')}{route}"
        )
    elif not reception.joined:
        state = f"{name} has left {subject}"
    elif node in trace.reached:
        state = f"{name} gets {subject}{route}"
    else:
        state = f"{name} gets nothing of {subject}{_last_seen(flow, node, trace)}"
    lost = Counter[str]()
    for gap, cause, event in causes(reception, flow.sendings.read_s):
        lost[event or cause.value.replace("_", " ")] += gap.lost
    losses = ", ".join(f"{count:,} ({cause})" for cause, count in lost.most_common())
    return state + f"; packets lost: {losses}" * bool(lost)


def explain_all(
    stream: Stream,
    flows: Sequence[Flow],
    node: int,
    causes: Callable[[Reception, float], list[Attribution]],
) -> list[str]:
    """Say how the flow of `--stream` reaches an AS or, if none is for it, what the source sends."""
    sent = [flow for flow in flows if flow.source == stream.source]
    lines = [
        explain(f, node, causes) for f in ([stream.flows[node]] if node in stream.flows else sent)
    ]
    return lines or ["--stream has sent nothing to a group or a receiver; see logs/stream.log"]


def _last_seen(flow: Flow, node: int, trace: Trace) -> str:
    """Name the links of a receiver's former way at which the packets now stop."""
    if flow.crossings is None:
        return ""
    links = set(trace.links)
    at = {flow.source, *(end for _, end in links)}
    ends = sorted(link for link in flow.links_towards(node) - links if link[0] in at)
    if ends:
        return f", which no longer crosses {', '.join('-'.join(map(as_name, k)) for k in ends)}"
    return "" if links else f", which does not leave {as_name(flow.source)}"
