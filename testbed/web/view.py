"""What the page shows of a run, as JSON."""

from __future__ import annotations

import re
from collections import Counter, defaultdict, deque
from collections.abc import Collection, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import asdict
from itertools import count
from statistics import fmean
from typing import Any

from testbed.api.testbed import Testbed
from testbed.config import link_values
from testbed.config.bad_input import as_bad_input
from testbed.config.naming import whole_as
from testbed.engine.observations import Trace
from testbed.measure.trees import links_of, parents_of
from testbed.report import display, layout
from testbed.report.as_marks import as_marks, links_between_ases
from testbed.results import sections
from testbed.web.reading import Reading
from topologies import as_name
from topologies.names import counted
from traffic.reception import Reception

Json = dict[str, Any]
_Pair = tuple[str, str]
_FOLLOW_EVERY_S, _JUDGE_EVERY_S, _RECOVERY_S = 1.0, 5.0, 2.0
_MOST_ROUTES, _MOST_NEWS, _MOST_FLOWS = 30, 30, 30


def _condition(reception: Reception, is_crashed: bool, now: float) -> str:
    if not reception.joined:
        return "left"
    if is_crashed:
        return "crashed"
    if reception.first_s is None:
        return "no packet yet"
    return "served" if reception.is_served(now) else "lost the stream"


def _flowing(
    tree: list[_Pair], source: str, broken: Collection[_Pair], dead: Collection[str]
) -> list[_Pair]:
    """Return the tree's links that the source still reaches, since a tree may predate a failure."""
    onward = defaultdict(list)
    for a, b in tree:
        if not ((a, b) in broken or (b, a) in broken or a in dead or b in dead):
            onward[a].append((a, b))
    links = onward.pop(source, [])
    for _, end in links:
        links += onward.pop(end, ())
    return links


class View:
    def __init__(self, testbed: Testbed) -> None:
        self._t = testbed
        self._trace = Reading(testbed.follow, Trace((), frozenset()))
        self._warnings = Reading[list[str]](self._read_warnings, [])
        self._flows = Reading[list[Json]](self._read_flows, [])
        self._news: deque[Json] = deque(maxlen=_MOST_NEWS)
        self._numbers = count(1)
        self._drawn: set[int] = set()
        testbed.listeners.append(self._hear)

    def close(self) -> None:
        self._trace.finish()
        self._warnings.finish()
        self._flows.finish()

    def _hear(self, event: Mapping[str, Any]) -> None:
        with_labels = self._t.topology.names.with_labels
        if event["event"] == "outcome":
            lines = display.outcome(event["outcome"], with_labels).splitlines()
            text = ". ".join(line for line in lines if not line.startswith(" "))
        elif event["event"] == "flow":
            text = f"{display.flow_title(event, with_labels)} has begun"
        elif event["event"] in ("join", "leave"):
            text = with_labels(f"{event['event']} {event['node']}")
        elif event["event"] == "note":
            text = f"note: {event['text']}"
        elif (text := with_labels(event.get("command", ""))) == "":
            return
        part = re.fullmatch(r"(?:link|node)((?: as\d+)+) \w+", event.get("command", ""))
        told = {"kind": event["event"], "text": text, "ends": part[1].split() if part else []}
        self._news.appendleft({"number": next(self._numbers), "at_s": event["at_s"], **told})

    def _turn(self) -> AbstractContextManager[Any]:
        """An emulated run can be read while a command waits for it."""
        return self._t.lock if self._t.experiment.is_simulated else nullcontext()

    def _on_tree(self) -> set[int]:
        ends = {end for link in links_of(self._trace.value) for end in link}
        return ends | {self._t.experiment.source}

    def graph(self) -> Json:
        t = self._t
        part = layout.excerpt(t.topology, sorted(self._on_tree()))
        self._drawn = set(part.nodes)
        points = layout.positions(part, t.experiment.source)
        engine = display.method(vars(t.experiment.settings))
        return {
            "title": f"{t.experiment.protocol.name} on {t.topology.name} ({engine})",
            "size": t.topology.size_in_words,
            "source": as_name(t.experiment.source),
            "is_excerpt": part is not t.topology,
            "nodes": {
                as_name(node): {"x": x, "y": y, "label": part.nodes[node].label}
                for node, (x, y) in points.items()
            },
            "labels": {as_name(n): label for n in points if (label := part.names.label(n))},
            "links": [(as_name(link.a), as_name(link.b)) for link in part.links],
            **sections.deployment(t.experiment),
            "ases": [asdict(mark) for mark in as_marks(t.topology, part)],
            "between_ases": links_between_ases(part) if part.is_router_level else [],
        }

    def state(self) -> Json:
        t, trace = self._t, self._trace.value
        self._renew_readings()
        with self._turn():
            messages = sum(t.messages().values())
            links, nodes = t.faults()  # Both may take a while, so the clock is read after.
            now, members = t.engine.measured_until(), t.streams[0].members
            receptions = {as_name(node): r for node, r in t.streams[0].receptions.copy().items()}
            packets = sum(r.received for r in receptions.values())
            conditions = {name: _condition(r, name in nodes, now) for name, r in receptions.items()}
        latencies = [1000 * s for r in members.values() if r.is_served(now) and (s := r.latency_s)]
        tree = [(as_name(a), as_name(b)) for a, b in links_of(trace)]
        return {
            "at_s": now,
            "receivers": {as_name(node): r.is_served(now) for node, r in members.items()},
            "conditions": conditions,
            "packets": packets,
            "packet_bits": self._packet_bits(),
            "latency_ms": fmean(latencies) if latencies else None,
            "messages": messages,
            "tree": tree,
            "flowing": _flowing(tree, as_name(t.experiment.source), links, nodes),
            "protection": t.protection_marks,
            "overlay": [(as_name(b), as_name(a)) for a, b in parents_of(trace).items()],
            "needs_graph": not self._on_tree() <= self._drawn,
            "broken": [[*ends, state] for ends, state in links.items()],
            "dead": nodes,
            "flows": self._flows.value,
            "news": list(self._news.copy()),
            "warnings": self._warnings.value,
        }

    def _renew_readings(self) -> None:
        t = self._t
        is_recovering = not t.experiment.is_simulated and t.engine.now() < t.changed_s + _RECOVERY_S
        self._trace.renew(_FOLLOW_EVERY_S, t.engine.fail)
        if t.engine.flows:
            self._flows.renew(_FOLLOW_EVERY_S, t.engine.fail)
        # Reading every part of an emulation might delay the recovery that is being measured.
        self._warnings.renew(_JUDGE_EVERY_S * (4 if is_recovering else 1), t.engine.fail)

    def _packet_bits(self) -> float:
        """Return the mean size of the stream's packets, which under `--stream` is measured."""
        sent = [flow.sendings for flow in self._t.streams[0].flows.copy().values()]
        if packets := sum(each.count for each in sent):
            return 8 * sum(each.bytes for each in sent) / packets
        return self._t.experiment.rate_bps * self._t.experiment.interval_s

    def _read_flows(self) -> list[Json]:
        with_labels = self._t.topology.names.with_labels

        def receiver(flow: Json, name: str, figures: Json) -> Json:
            counts = {key: figures[key] for key in ("received", "lost", "latency_ms")}
            is_out = flow["sending"] and figures["joined"] and not figures["served"]
            return {"name": with_labels(name), "is_out": is_out, **counts}

        return [
            {
                "title": display.flow_title(flow, with_labels),
                **{key: flow[key] for key in ("sent", "sending")},
                "receivers": [receiver(flow, *item) for item in flow["receivers"].items()],
            }
            for flow in self._t.flows()[-_MOST_FLOWS:]
        ]

    def _read_warnings(self) -> list[str]:
        with self._t.lock:
            return list(map(self._t.topology.names.with_labels, self._t.fidelity()["warnings"]))

    def find(self, name: str) -> Json:
        """Return the `asn` of the whole AS that a name means, or else its router in `ends`."""
        with as_bad_input():
            asn = whole_as(self._t.topology, name)
        return {"asn": asn} if asn else {"ends": [as_name(self._t.find(name))]}

    def link(self, a: str, b: str) -> Json:
        """Return what each direction of a link now does, in the prompt's words."""
        directions = {f"{a} > {b}": self._t.shaping(a, b), f"{b} > {a}": self._t.shaping(b, a)}
        return {name: link_values.as_words(asdict(s)) for name, s in directions.items()}

    def whole_as(self, name: str) -> Json:
        """Return an AS's routers, and its links to each neighbouring AS."""
        topology = self._t.topology
        with as_bad_input():
            asn = topology.find_as(name)
        routers, graph = topology.ases[asn], topology.as_graph
        links = Counter(topology.asn(far) for n in routers for far in topology.neighbours(n))

        def neighbour(far: int) -> Json:
            link = graph.link(asn, far)
            role = link.relationship and (
                link.relationship.reversed() if far > asn else link.relationship
            )
            remark = counted(links[far], "link") + (f", {role.value}" if role else "")
            return {"asn": far, "name": topology.shown_as(far), "remark": remark}

        return {
            "asn": asn,
            "name": topology.shown_as(asn),
            "routers": {as_name(router): topology.names.shown(router) for router in routers},
            "neighbours": [neighbour(far) for far in graph.neighbours(asn)],
        }

    def router(self, name: str) -> Json:
        t = self._t
        node = t.find(name)
        asn = t.topology.nodes[node].asn
        with self._turn():
            engine, stream = t.engine, t.streams[0]
            others = [far for far in (stream.source, *stream.members) if far != node][:_MOST_ROUTES]
            hops = {far: engine.unicast_path(node, far)[1:2] for far in others}
            tables = engine.agent_states().get(node, Counter())
            entries = [state for at, state in engine.plane.forwarding() if at == node][
                :_MOST_ROUTES
            ]
            flows = list(engine.plane.switch_rules(node))

        def end(far: int | None) -> str:
            return as_name(far) if far else "its site"

        return {
            "name": as_name(node),
            "label": t.topology.nodes[node].label,
            "as": {"asn": asn, "name": t.topology.shown_as(asn)} if asn else None,
            "links": [as_name(far) for far in t.topology.neighbours(node)],
            "links_out": {
                as_name(far): t.topology.asn(far)
                for far, link in t.topology.links_at(node).items()
                if asn and not t.topology.is_internal(link)
            },
            "sections": {
                "Routes": [
                    f"to {end(far)} by {end(hop[0])}" if hop else f"to {end(far)}: none"
                    for far, hop in hops.items()
                ],
                "Multicast state": [
                    str(state.channel)
                    + ("" if state.upstream is None else f" from {end(state.upstream)}")
                    + f" to {', '.join(map(end, state.downstream)) or 'no link'}"
                    for state in entries
                ]
                + [f"{table}: {size}" for table, size in tables.items() if size],
                "The latest packet": [
                    f"{end(hop.upstream)} > {end(hop.downstream)}"
                    + (_in_tunnel(*map(end, hop.tunnel)) if hop.tunnel else "")
                    for hop in self._trace.value.hops
                    if node in (hop.upstream, hop.downstream)
                ][:_MOST_ROUTES],
                "Its xTR's flows": flows,
            },
        }


def _in_tunnel(start: str, end: str) -> str:
    return f", in the tunnel {start} > {'its island' if end == start else end}"
