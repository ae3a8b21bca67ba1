"""A replay of the control plane alone, against the whole simulator."""

from itertools import permutations

import pytest

from testbed import BadInput
from testbed.experiments.lcast import overlays, scale, scale_command
from testbed.experiments.lcast.control_only import run
from testbed.experiments.lcast.control_only.underlay import Underlay
from topologies import load

COMMON = {"topology": "internet:16", "clients": 50}
RTTS_MS = [[0, 100, 10, 30], [100, 0, 20, 44], [10, 20, 0, 70], [30, 44, 70, 0]]
"""From the first node to the second, the detour through the third is shorter."""


@pytest.fixture
def matrix(tmp_path):
    (path := tmp_path / "rtts").write_text("\n".join(" ".join(map(str, r)) for r in RTTS_MS))
    return str(path)


@pytest.mark.slow
@pytest.mark.parametrize("system", ["rnd", "hybrid", "cim"])
def test_it_gives_the_whole_simulators_figures(system, tmp_path):
    case = {"trace": "tai", "system": system, "fanout": 2, "seed": 7}
    whole, ours = (way.measure(COMMON, case, tmp_path) for way in (scale, run))
    assert whole.keys() - ours.keys() == {"join_ms", "loss", "stress"}
    exact = [key for key in whole if key.startswith(("pairs", "management", "disc", "recount"))]
    means = [key for key in exact if key.endswith(("_per_s", "measured"))]
    assert len(means) == 7
    assert [ours[key] for key in means] == pytest.approx([whole[key] for key in means], 1e-4)
    for key in "latency_stretch", "latency_stretch_p95", "hop_stretch", "tree_cost":
        assert ours[key] == pytest.approx(whole[key], rel=0.003)
    assert ours["management_member_peak_p99"] == whole["management_member_peak_p99"]
    assert 0 < ours["request_coordinator_per_s"] < ours["management_coordinator_per_s"]


def round_trips_ms(underlay):
    pairs = permutations(range(4), 2)
    return [1000 * (underlay.delay_s(a, b) + underlay.delay_s(b, a)) for a, b in pairs]


def test_a_tunnel_has_the_rtt_of_the_matrix_even_where_a_detour_is_shorter(matrix):
    underlay = Underlay(topology := load(matrix), list(topology.nodes))
    measured = [RTTS_MS[a][b] for a, b in permutations(range(4), 2)]
    assert round_trips_ms(underlay) == pytest.approx(measured, abs=0.05)
    assert underlay.hops(0, 1) == 1


def test_latencies_from_another_topology_leave_the_hops(matrix, tmp_path):
    (line := tmp_path / "line.txt").write_text("1 2\n2 3\n3 4\n")
    underlay = Underlay(load(line), [1, 2, 3, 4])
    underlay.take_delays_from(load(matrix), seed=1)
    measured = sorted(RTTS_MS[a][b] for a, b in permutations(range(4), 2))
    assert sorted(round_trips_ms(underlay)) == pytest.approx(measured, abs=0.05)
    assert underlay.hops(0, 3) == 3


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ("--latencies {}", "needs --control-only"),
        ("--control-only --latencies {}", "latencies for 4 sites"),
        ("--control-only --set protect=merge", "needs the stream"),
    ],
)
def test_what_it_cannot_do_is_refused(options, error, matrix, tmp_path):
    words = (
        f"--topology internet:16 --clients 50 --jobs 1 --out {tmp_path} {options.format(matrix)}"
    )
    with pytest.raises(BadInput, match=error):
        scale_command.main(words.split())


def test_a_map_that_is_written_again_is_read_again(tmp_path):
    (path := tmp_path / "map.txt").write_text("1 2\n2 3\n")
    assert len(overlays.map_of(str(path), 1)[0].nodes) == 3
    path.write_text("1 2\n2 3\n3 4\n")
    assert len(overlays.map_of(str(path), 1)[0].nodes) == 4
