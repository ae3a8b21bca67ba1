"""The deployment experiment. A run measures one protocol at one stage, or makes the choice."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection
from itertools import pairwise
from statistics import fmean

import networkx as nx

from testbed.api.testbed import Testbed
from testbed.config.experiment import Experiment
from testbed.config.islands import in_random_order
from testbed.errors import BadInput
from testbed.experiments.deployment.audience import at_the_peak, spread_evenly
from testbed.experiments.deployment.prediction import predict
from testbed.experiments.deployment.report import report as report
from testbed.measure.trees import link_stress
from testbed.sweeps import Row, SweepRun
from testbed.sweeps.planning.file import check_known
from topologies import Topology, as_name, path_from, routes_to

ORDERS = "largest", "random"


def measure(run: SweepRun) -> Row:
    experiment = Testbed(**run.keywords).experiment
    topology, source = experiment.topology, experiment.source
    if experiment.trace:
        viewers = at_the_peak(experiment.trace)
    else:
        viewers = spread_evenly(_whole(run, "viewers", 1), topology, source, run["seed"])
    audience = {"viewer_count": viewers.total(), "viewer_ases": len(viewers)}
    if run.get("choose", "") != "":
        return audience | _choices(experiment, viewers, _whole(run, "choose", 1))
    options: Row = {"source": source, "receivers": list(viewers), "trace": None}
    options["join_together"] = True
    if run.get("percent", "") != "":
        check_known(run["order"], ORDERS, "order")
        count = round(len(topology.nodes) * _whole(run, "percent", 0, 100) / 100)
        deployed = {source, *_in_order(topology, run["order"], run["seed"])[:count]}
        has_only_relays = experiment.protocol.place_relays and not experiment.is_native
        options["relays" if has_only_relays else "capable"] = sorted(deployed)
    # Only an emulated run is recorded. A simulated one can be had again from its seed.
    keywords = run.keywords | options | {"out": run.folder}
    is_simulated = experiment.is_simulated
    with Testbed(**keywords).unrecorded() if is_simulated else run.testbed(**options) as t:
        return audience | _loads(t) | _recovery(t, viewers)


def _whole(run: SweepRun, key: str, least: int, most: int = 10**12) -> int:
    if type(value := run[key]) is not int or not least <= value <= most:
        raise BadInput(f"{key} must be a whole number from {least} to {most:,}, not {value}")
    return value


def _in_order(topology: Topology, order: str, seed: int) -> list[int]:
    """Return the ASes in the order in which `--capable top:N` or `random:N` takes them."""
    if order == "random":
        return in_random_order(topology.nodes, f"{seed}/islands")
    return topology.by_degree()


def _loads(t: Testbed) -> Row:
    t.wait_steady()
    trace, source, mbps = t.follow(), t.experiment.source, t.experiment.rate_bps / 1e6
    latencies_s = [t.streams[0].receptions[node].latency_s for node in trace.reached]
    known_s = [latency for latency in latencies_s if latency is not None]
    return {
        "served_percent": 100 * len(trace.reached) / len(t.experiment.receivers),
        "link_mbps": mbps * len(trace.links),
        "source_mbps": mbps * sum(start == source for start, _ in trace.links),
        "worst_link_mbps": mbps * (link_stress(trace)["max_stress"] or 0),
        "latency_ms": round(1000 * fmean(known_s), 3) if known_s else None,
    }


def _recovery(t: Testbed, viewers: Collection[int]) -> Row:
    """Fail the same link under every protocol: unicast's busiest, of those with a way round."""
    routes, bridges = routes_to(t.topology, t.experiment.source), set(nx.bridges(t.topology.graph))
    loads = Counter(link for node in viewers for link in pairwise(path_from(routes, node)))
    spare = [(a, b) for (a, b), _ in loads.most_common() if not bridges & {(a, b), (b, a)}]
    if not spare:
        return {"recovery_ms": None}
    t.link(*spare[0], "drop")
    outcome = t.wait_recovered()
    assert outcome
    recovery_ms = outcome.recovery_ms if outcome.affected else None
    return {"recovery_ms": recovery_ms, "unrecovered": len(outcome.unrecovered)}


def _choices(experiment: Experiment, viewers: Counter[int], count: int) -> Row:
    """Return the load on the links with no multicast, with all, and with each way to choose."""
    from testbed.experiments.deployment import choice, optimum  # scipy is slow to import.

    topology, source = experiment.topology, experiment.source
    if experiment.settings.policy != "shortest" or topology.is_router_level:
        raise BadInput("the choice needs --policy shortest, on a map where each router is an AS")

    def first(order: str) -> list[int]:
        nodes = _in_order(topology, order, experiment.settings.seed)
        return [node for node in nodes if node != source][:count]

    def load_mbps(capable: Collection[int] | None) -> float | None:
        if capable is None:
            return None
        return predict(topology, source, viewers, capable).total * experiment.rate_bps / 1e6

    problem = choice.Problem(topology, source, viewers)
    chosen = choice.choose(problem, count)
    best = optimum.optimum(problem, count) if len(topology.nodes) <= optimum.MOST_ASES else None
    ways = {
        "none": (),
        "random": first("random"),
        "largest": first("largest"),
        "joined": choice.largest_joined(topology, source, count),
        "chosen": chosen,
        "optimum": best,
        "all": topology.nodes,
    }
    return {f"{name}_mbps": load_mbps(capable) for name, capable in ways.items()} | {
        "source_as": as_name(source),
        "chosen": ",".join(map(as_name, sorted(chosen))),
    }
