import statistics
import subprocess
import sys
from pathlib import Path

import pytest

from tests.topologies.graphs import valley_free_connected
from topologies import TopologyError, load, routes_to, to_json
from topologies.generators.topo207 import topo207

ROOT = Path(__file__).resolve().parents[2]


def test_the_generator_reproduces_the_stored_topo207():
    stored = (ROOT / "topologies/data/topo207.json").read_text()
    assert to_json(topo207()) == stored


@pytest.mark.parametrize(
    ("name", "nodes", "links", "detour"), [("topo207", 207, 296, 4), ("tiny", 7, 8, 3)]
)
def test_built_ins_survive_the_loss_of_as1_as6(name, nodes, links, detour):
    topology = load(name)
    cut = topology.without(links=[(1, 6)])
    assert (len(topology.nodes), len(topology.links)) == (nodes, links)
    assert valley_free_connected(topology)
    assert valley_free_connected(cut)
    assert routes_to(cut, 6)[1].hops == detour


def test_topo207_is_two_blocks():
    topology = load("topo207")
    west = {node.id for node in topology.nodes.values() if node.longitude < -30}
    crossing = [str(link) for link in topology.links if (link.a in west) != (link.b in west)]
    assert crossing == ["as1-as6", "as12-as16", "as13-as15", "as15-as16"]
    assert topology.link(1, 6).delay_ms == pytest.approx(28, abs=0.5)  # New York to London


def test_loading_topo207_imports_no_heavy_library():
    code = "import sys, topologies; topologies.load('topo207'); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).split()
    assert not {"networkx", "numpy", "scipy", "topohub"} & set(modules)


@pytest.mark.parametrize("size", [2, 3, 10, 150])
def test_internet_is_valley_free_connected(size):
    topology = load(f"internet:{size}", seed=size)
    assert len(topology.nodes) == size
    assert valley_free_connected(topology)


def test_internet_has_hubs_and_follows_the_seed():
    topology = load("internet:1000")
    degrees = [topology.degree(node) for node in topology.nodes]
    assert statistics.median(degrees) <= 2
    assert max(degrees) > 50
    assert topology == load("internet:1000") != load("internet:1000", seed=2)


def test_topohub():
    assert (len(load("abilene").nodes), len(load("abilene").host_sites)) == (24, 12)
    abilene = load("topohub:topozoo/Abilene")
    assert (len(abilene.nodes), len(abilene.links)) == (11, 14)
    new_york = abilene.nodes[abilene.find("New York")]
    assert (new_york.latitude, new_york.longitude) == pytest.approx((40.7, -74.0), abs=0.1)
    assert abilene.link(new_york.id, abilene.find("Chicago")).delay_ms == pytest.approx(5.7, 0.01)
    assert load("topohub:gabriel/25/0").nodes[1].latitude is None


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("topo270", "did you mean topo207"),
        ("missing.gml", "no topology or file 'missing.gml'"),
        ("", "no topology or file"),
        (".", "a folder must hold"),
        ("x" * 5000, "cannot read it"),
        ("internet:many", "not 'many'"),
        ("internet:1", "from 2 to"),
        ("internet:999999999", "from 2 to"),
        ("topohub:topozoo/Atlantis", "no topohub map"),
        ("topohub:../data/topozoo/Abilene", "no topohub map"),
    ],
    ids=lambda value: value[:20],
)
def test_unknown_topologies(spec, message):
    with pytest.raises(TopologyError, match=message):
        load(spec)
