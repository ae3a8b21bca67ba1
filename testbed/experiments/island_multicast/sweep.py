"""Island Multicast against its baselines, in either engine: one run, and the report."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from statistics import fmean

from controllers.im.survey import RttsGiven
from testbed.api.testbed import Testbed
from testbed.config.experiment import Experiment
from testbed.dataplanes.peers.simulated import PeerPlane
from testbed.experiments.island_multicast import report as tables
from testbed.experiments.island_multicast.exact import (
    ExactOverlay,
    RoundTrips,
    States,
    has_one_tunnel_each,
    leaders_of,
)
from testbed.experiments.island_multicast.networks import Network, network_on
from testbed.experiments.island_multicast.report import HOSTS, MOST_STRESS
from testbed.measure.statistics import rounded
from testbed.measure.trees import link_stress, links_of, measure_overlay
from testbed.sweeps import Row, SweepResults, SweepRun
from traffic.trace import Session, Trace

EXACT_TREE = {"hysteresis": 0, "probes": 8}
"""The parameters that give the paper's tree.

The paper's tree is the minimum spanning tree: no edge is favoured, and leaders measure soon.
"""
GIVEN_RTTS = {"hysteresis": 0, "probes": 0, "heartbeat_s": 10, "refresh_s": 100}
"""The parameters for a coordinator that is given every RTT.

Nothing fails, so keep-alives can be rare.
"""
VARIANTS: dict[str, Row] = {
    "": {},
    "routers": {"capable": "routers"},
    "coordinates": {"bridges": "cnl-coordinates"},
}
"""IM's parameters for each curve over the multicast share. The first two are the paper's."""
_JOINING_S, _LINGERING_S, _LONGEST_S = 3, 5, 600
_PAUSE_S = 2
"""Time for the last host to find its leader, or for packets to show a new tree's delays."""


def case_of(values: Row) -> Row:
    """Return the columns that tell a case from the others."""
    variant = next(
        (name for name, own in VARIANTS.items() if own and own.items() <= values.items()), ""
    )
    case = {"protocol": values["protocol"], "variant": variant, "hosts": values["hosts"]}
    change = {"change": values["change"]} if values.get("change") else {}
    return case | {"share": values["multicast_share"]} | change


def host_link_copies(states: States, experiment: Experiment) -> list[int]:
    """Return the copies of a packet on each host's own link, from the settled peers' states.

    Neither engine has such links, since the hosts of an AS share its LAN. A host's link would carry
    one copy for each of its tunnels, and one for its island's multicast if it has company there.
    """

    def island(address: str) -> object:
        node = experiment.addresses.owner(address)
        multicasts = experiment.protocol.multicast_scope != "host"
        return experiment.islands[node] if node and multicasts else address

    sizes = Counter(map(island, states))
    return [s["ingress"] + s["egress"] + (sizes[island(a)] > 1) for a, s in states.items()]


def _stress(copies: Iterable[int]) -> Row:
    """Over the links that carried any copy."""
    used = [number for number in copies if number]
    return {
        "stress": rounded(fmean(used) if used else None),
        "copies": sum(used),
        "max_stress": max(used, default=0),
        "single_copy_share": rounded(used.count(1) / len(used) if used else None),
        "stress_shares": [used.count(n + 1) / max(1, len(used)) for n in range(MOST_STRESS)],
    }


def measure(run: SweepRun) -> Row:
    """Make one run, and return its figures.

    With `seconds`, hosts join in the first fifth of that time, and are measured at its end.

    Without, the coordinator is given the RTTs, and the run goes on until the overlay has settled.
    """
    network = network_on(run.testbed().experiment, run["hosts"], run.get("change", ""))
    round_trips = RoundTrips(network.topology, (network.source, *network.hosts))
    seconds = run.get("seconds")
    joining_s = seconds / 5 if seconds else _JOINING_S
    sessions = tuple(
        Session(f"host{n}", node, joining_s * n / run["hosts"], None)
        for n, node in enumerate(network.hosts)
    )
    trace = Trace(sessions, seconds or joining_s, ())
    testbed = run.testbed(topology=network.topology, source=network.source, trace=trace)
    with testbed if seconds else testbed.unrecorded() as t:
        t.wait_replayed(seconds or joining_s)
        if seconds:
            _await_old_tunnels(t)
        else:
            _settle(t, round_trips)
        row = case_of(run.values) | _figures(t, network, round_trips)
        return row if seconds else row | {"fidelity_ok": t.engine.fidelity()["ok"]}


def report(results: SweepResults) -> list[str]:
    results.keep_rows(rows := results.rows)
    group = min((row["hosts"] for row in rows), key=lambda size: abs(size - HOSTS))
    topology, engine = Path(str(results.options["topology"])).name, results.options["engine"]
    title = f"Island Multicast on {topology} ({engine}d)"
    return tables.report(rows, group, results.folder / "islands", title)


def _await_old_tunnels(t: Testbed) -> None:
    """A tunnel that has just been replaced goes on for a while, and its copies would count."""
    until_s = t.engine.now() + _LINGERING_S
    while not has_one_tunnel_each(t.engine.plane.client_states()) and t.engine.now() < until_s:
        t.wait(t.parameters.heartbeat_s)


def _settle(t: Testbed, round_trips: RoundTrips) -> None:
    plane = t.engine.plane
    assert isinstance(plane, PeerPlane)
    t.wait(_PAUSE_S)
    leaders = leaders_of(plane.client_states(), t.experiment)
    nodes = list(leaders.values())
    plane.tell_coordinator(RttsGiven(tuple(leaders), round_trips.between(nodes, nodes).tolist()))
    while t.engine.now() < _LONGEST_S:
        t.wait(t.parameters.heartbeat_s / 4)
        if has_one_tunnel_each(states := plane.client_states()) and _are_bridges_chosen(t):
            exact = ExactOverlay(t.experiment, round_trips, states)
            if exact.compare(t.engine.trace(t.streams[0]))["is_settled"]:
                break
    t.wait(_PAUSE_S)


def _are_bridges_chosen(t: Testbed) -> bool:
    """`ExactOverlay` cannot check a choice by coordinates, so that is given a refresh period."""
    return t.parameters.bridges in ("cnl", "leader") or t.engine.now() > t.parameters.refresh_s


def _figures(t: Testbed, network: Network, round_trips: RoundTrips) -> Row:
    stream = t.streams[0]
    trace, states = t.engine.trace(stream), t.engine.plane.client_states()
    rdp = measure_overlay(trace, stream, t.engine)["latency_stretch"]
    copies = list(Counter(map(frozenset, links_of(trace))).values())
    if not network.has_host_links:
        copies += host_link_copies(states, t.experiment)
    return {
        **_stress(copies),
        "router_stress": None if network.has_host_links else link_stress(trace)["stress"],
        "rdp": rdp,
        "ases": len(stream.members),
        "ases_reached": len(trace.reached),
        **ExactOverlay(t.experiment, round_trips, states).compare(trace),
        "measured_s": round(t.engine.now(), 1),
    }
