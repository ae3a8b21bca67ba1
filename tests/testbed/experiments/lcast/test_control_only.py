"""A replay of the control plane alone, against the whole simulator."""

from itertools import permutations

import pytest

from testbed import BadInput, Testbed
from testbed.experiments.lcast import overlays, scale, scale_command
from testbed.simulator.underlay import Underlay
from topologies import load
from traffic.trace import generate

RTTS_MS = [[0, 100, 10, 30], [100, 0, 20, 44], [10, 20, 0, 70], [30, 44, 70, 0]]
"""From the first node to the second, the detour through the third is shorter."""


@pytest.fixture
def matrix(tmp_path):
    (path := tmp_path / "rtts").write_text("\n".join(" ".join(map(str, r)) for r in RTTS_MS))
    return str(path)


def replayed(folder, protocol, parameters, **options):
    """Return a replay's row, its samples, and the tunnels in place at each of those."""
    options |= {"engine": "simulate", "seed": 7, "protocol": protocol, "out": folder}
    parameters = scale_command.usual_parameters(protocol) | {"fanout": 2} | parameters
    plain = Testbed("internet:30", engine="simulate", seed=7).experiment
    trace = generate("tai", plain.topology, 60, 7, source=plain.source)
    t = Testbed(
        "internet:30",
        trace=trace,
        speed=5,
        timers="paper",
        parameters=parameters,
        **options,
    )
    samples, trees = [], []

    def keep(event):
        if "sample" in event:
            samples.append(event["sample"])
            trees.append(t.engine.trace(t.streams[0]).hops)

    t.listeners.append(keep)
    return scale.replay(t), samples, trees


@pytest.mark.slow
@pytest.mark.parametrize(
    ("protocol", "parameters", "options"),
    [
        ("lcast", {"strategy": "rnd", "leave": "unreachable"}, {}),
        ("lcast", {"strategy": "bgp", "view": "global", "offers": 3}, {"ties": "random"}),
        ("lcast", {"strategy": "lat"}, {"access_ms": 3}),
        ("cim", {}, {"access_ms": 3}),
    ],
)
def test_it_gives_the_whole_simulators_figures(protocol, parameters, options, tmp_path):
    whole, ours = (
        replayed(tmp_path / str(mode), protocol, parameters, control_only=mode, **options)
        for mode in (False, True)
    )
    assert ours[2] == whole[2] and len(set(ours[2])) > 3
    (whole, whole_samples, _), (ours, samples, _) = whole, ours
    assert whole.keys() - ours.keys() == {"join_ms", "loss"}
    for key in "ases_reached", "pairs_measured", "coordinator_messages_per_s":
        assert [s[key] for s in samples] == [s[key] for s in whole_samples]
    exact = [key for key in whole if key.startswith(("request", "management", "disc", "recount"))]
    assert {key: ours[key] for key in exact} == {key: whole[key] for key in exact}
    assert 0 < ours["request_coordinator_per_s"] < ours["management_coordinator_per_s"]
    assert (ours["core_latency_stretch"] != ours["latency_stretch"]) == ("access_ms" in options)
    for key in "latency_stretch", "hop_stretch", "tree_cost", "stress":
        assert ours[key] == pytest.approx(whole[key], rel=0.005)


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
        (
            "--control-only --traces tai --systems rnd --fanouts 2 --latencies {}",
            "latencies for 4 sites",
        ),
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
