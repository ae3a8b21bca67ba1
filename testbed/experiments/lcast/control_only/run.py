"""One replay of the control plane, with the figures that `scale.replay_with_stream` gives."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict
from heapq import merge
from operator import itemgetter
from statistics import fmean

from testbed.api.testbed import Testbed
from testbed.compat import moved_names
from testbed.config.experiment import Experiment
from testbed.experiments.lcast import scale
from testbed.experiments.lcast.control_only import trees
from testbed.experiments.lcast.control_only.cim_world import CimWorld
from testbed.experiments.lcast.control_only.lcast_world import LcastWorld
from testbed.experiments.lcast.control_only.underlay import Underlay
from testbed.experiments.lcast.control_only.world import World
from testbed.sweeps import Row
from testbed.workloads import replay
from topologies.garbage import collector_paused

__getattr__ = moved_names(__name__)

_AVERAGED = (
    "ases",
    *("latency_stretch", "latency_stretch_p95", "hop_stretch", "tree_cost", "depth"),
    *(
        "as_latency_stretch",
        "as_hop_stretch",
        "coordinator_messages_per_s",
        "member_messages_per_s",
    ),
)


def replay_control(experiment: Experiment, latencies: str | None) -> Row:
    """Make a run with no stream, and so with no `join_ms`, `loss` or `stress`."""
    underlay, seed = Underlay(experiment.topology, experiment.sites), experiment.settings.seed
    if latencies:
        underlay.take_delays_from(
            Testbed(str(latencies), seed=seed, engine="simulate").topology, seed
        )
    with collector_paused():
        world = (CimWorld if experiment.protocol.name == "cim" else LcastWorld)(
            experiment, underlay
        )
        samples = list(_replay(world, experiment, underlay))
    columns = {key: [sample[key] for sample in samples if key in sample] for key in _AVERAGED}
    row: Row = {key: fmean(values) if values else None for key, values in columns.items()}
    row |= {"pairs_measured": max(sample["pairs_measured"] for sample in samples)}
    row |= {"fidelity_ok": True, "parameters": asdict(experiment.parameters)}
    row |= world.tally.figures(world.now, row["ases"])
    row |= {"as_joins_per_s": world.as_joins / world.now}
    row |= scale.mean_rates(world.tally.totals(), world.now, row["ases"])
    if isinstance(world, LcastWorld) and experiment.parameters.strategy in scale.MEASURING:
        row |= scale.discovery(world.classifier.measured_at_s, world.now)
    return row | {"timeline": [[sample.get(key) for key in scale.SERIES] for sample in samples]}


def _replay(world: World, experiment: Experiment, underlay: Underlay) -> Iterator[Row]:
    assert experiment.trace
    looks = [(time_s, None, False) for time_s in replay.sample_times_s(experiment.trace, speed=1)]
    mark, marked_s = 0, 0.0
    for time_s, session, is_join in merge(
        replay.events(experiment.trace), looks, key=itemgetter(0)
    ):
        world.run(time_s)
        if session:
            world.change(session, is_join)
            continue
        (central, others), (members, pairs) = world.tally.since(mark), world.state()
        sample = {"trace_s": time_s, "ases": len(+world.clients), "pairs_measured": pairs}
        if time_s > marked_s:
            sample["coordinator_messages_per_s"] = central / (time_s - marked_s)
        if time_s > marked_s and members:
            sample["member_messages_per_s"] = others / members / (time_s - marked_s)
        mark, marked_s = len(world.tally.codes), time_s
        yield sample | trees.measure(world.tunnels(), world.clients, underlay)
    world.run(world.end_s)
