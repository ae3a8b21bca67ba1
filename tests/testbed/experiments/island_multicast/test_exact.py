"""The check on a run's overlay, and the short way to it."""

from __future__ import annotations

from itertools import pairwise, permutations
from pathlib import Path

import pytest

from testbed import Testbed
from testbed.experiments.island_multicast import evaluation
from testbed.experiments.island_multicast.exact import RoundTrips
from testbed.sweeps import Row


def measure(folder: Path, protocol: str, seconds: int | None, parameters: Row) -> Row:
    common = {"topology": "transit-stub", "options": {"engine": "simulate"}}
    case = {"protocol": protocol, "hosts": 16, "share": 1, "seed": 2}
    return evaluation.measure(common | {"seconds": seconds, "parameters": parameters}, case, folder)


def test_round_trips_follow_the_routers_paths(tmp_path: Path) -> None:
    testbed = Testbed("transit-stub", protocol="im", engine="simulate", receivers=0, out=tmp_path)
    with testbed.unrecorded() as t:
        nodes = list(t.topology.nodes)[::5]
        round_trips = RoundTrips(t.topology, nodes)
        for a, b in permutations(nodes, 2):
            links = [*pairwise(t.engine.unicast_path(a, b)), *pairwise(t.engine.unicast_path(b, a))]
            # The simulator adds 10 microseconds for each link and LAN.
            rtt_ms = sum(t.topology.link(*ends).delay_ms + 0.01 for ends in links) + 0.02
            assert round_trips.of(a, b) == pytest.approx(rtt_ms)
    assert not (tmp_path / "results.json").exists()


@pytest.mark.parametrize("protocol", ["im", "almi"])
def test_given_rtts_lead_to_the_overlay_that_probing_finds(tmp_path: Path, protocol: str) -> None:
    given = measure(tmp_path / "given", protocol, None, evaluation.GIVEN_RTTS)
    probed = measure(tmp_path / "probed", protocol, 16, evaluation.EXACT_TREE)
    assert given["is_settled"] and probed["is_settled"]
    for key in "stress", "router_stress", "rdp":
        assert given[key] == pytest.approx(probed[key])


def test_a_tree_that_is_built_on_estimates_is_reported(tmp_path: Path) -> None:
    row = measure(tmp_path, "almi", 6, {"probes": 0})
    assert row["ases_reached"] == row["ases"]
    assert row["tree_excess"] > 0
    assert not row["is_settled"]


def test_bridges_that_are_not_yet_the_nearest_are_reported(tmp_path: Path) -> None:
    row = measure(tmp_path, "im", None, evaluation.GIVEN_RTTS | {"backoff_s": 1e9})
    assert (row["tree_excess"], row["is_settled"]) == (0, False)
