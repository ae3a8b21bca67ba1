"""The advice in refusals and warnings, tested by following it."""

import shutil
import subprocess

import pytest

from tests.support.advice import advised
from tests.topologies.readers.test_field import FIELD, by_name
from topologies import TopologyError, load

PATH = ["a-b", "b-c", "c-d"]


def field(name):
    return (FIELD / name).read_text()


def refusal(read, content):
    with pytest.raises(TopologyError) as refused:
        read(content)
    return str(refused.value)


def warnings(topology):
    return [note for note in topology.notes if "implausibly" in note]


@pytest.mark.parametrize(
    ("content", "choice", "links"),
    [
        ("a 1 b 1\nb 2 c 1\nc 2 d 1\n", 0, PATH),
        ("0 1 2 9\n1 2 3 9\n2 2 4 9\n3 4 5 9\n", 0, ["1-2", "2-3", "2-4", "4-5"]),
        ("red a b\nred b c\nblue c d\n", 0, PATH),
        ("a b red\nb c red\nc d blue\n", 0, PATH),
        ("a b 1082040961\nb c 1082040962\nc d 1082040963\n", 0, PATH),
        ("1,10,20\n2,20,30\n3,30,10\n", 0, ["10-20", "20-30", "10-30"]),
        ("End one,Other end,r\n1,2,3\n2,3,1\n", 0, ["1-2", "2-3"]),
    ],
)
def test_a_refusals_options_give_the_right_links(read, content, choice, links):
    options = advised(refusal(read, content))[choice]
    assert sorted(by_name(read(content, **options))) == sorted(links)


@pytest.mark.parametrize(
    ("content", "choice", "delays_ms"),
    [
        ("1,10,20\n2,20,30\n3,30,10\n", 1, {"1-10": 20, "2-20": 30, "3-30": 10}),
        ("a b 120000000\n", 1, {"a-b": 120}),
        ("a 1 b 1 5ms\nb 2 c 1 7ms\n", 0, {"a-b": 5, "b-c": 7}),
    ],
)
def test_a_refusals_options_keep_the_delays(read, content, choice, delays_ms):
    assert by_name(read(content, **advised(refusal(read, content))[choice])) == delays_ms


@pytest.mark.parametrize("columns", [None, "source=1,target=2"])
def test_a_header_in_unknown_words_is_no_link(columns):
    topology = load(FIELD / "header-by-position.csv", columns=columns)
    assert list(by_name(topology)) == ["router-switchA", "camera-switchA", "printer-switchA"]
    assert "ends from Device and Connected to" in topology.notes[0]


def test_a_first_row_that_may_be_a_header_is_noted_with_the_option(read):
    content = "Device,Goes to,Room\nrouter,hub,hall\ncamera,disk,office\n"
    [note, _] = read(content, **advised(refusal(read, content))[0]).notes
    assert list(by_name(read(content, **advised(note)[0]))) == ["hub-router", "camera-disk"]


@pytest.mark.parametrize(
    ("content", "choice", "delays_ms"),
    [
        (field("repetita-ms.graph"), 0, [4, 7]),
        (field("lengths-km.txt"), 0, [4.5, 6.5, 10.5]),
        (field("lengths-km.txt"), 1, [0.9, 1.3, 2.1]),
        ("from,to,Link delay\n1,2,900\n", 0, [4.5]),
        ("from,to,delay\n1,2,0.004\n2,3,0.12\n3,4,0\n", 0, [0, 4, 120]),
        ("from,to,delay\n1,2,4000000\n", 0, [4]),
        ("from,to,rtt\n1,2,8000\n", 0, [4]),
        (",a,b,c\na,0,8000,6000\nb,8000,0,\nc,6000,,0\n", 0, [3, 4]),
    ],
)
def test_a_warnings_option_gives_a_plausible_network(read, content, choice, delays_ms):
    [warning] = warnings(read(content))
    topology = read(content, **advised(warning)[choice])
    assert sorted(link.delay_ms for link in topology.links) == delays_ms
    assert not warnings(topology)


@pytest.mark.parametrize(
    ("heading", "value", "renamed", "key", "right"),
    [
        ("length", 900_000, "length_m", "delay_ms", 4.5),
        ("bw", 10**9, "bw_bps", "bandwidth_mbps", 1000),
    ],
)
def test_a_warning_gives_the_heading_that_names_the_unit(read, heading, value, renamed, key, right):
    [warning] = warnings(read(f"from,to,{heading}\n1,2,{value}\n"))
    assert f"rename {heading} to {renamed}" in warning
    topology = read(f"from,to,{renamed}\n1,2,{value}\n")
    assert (by_name(topology, key), warnings(topology)) == ({"1-2": right}, [])


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("from,to,delay_ms\n1,2,900\n", {}),
        ("1 2 900ms\n", {}),
        ("1 2 900\n", {"delay_unit": "ms"}),
        ("1 2 5\n2 3 7\n3 4 280\n", {}),
        ("1 2 0\n", {}),
    ],
)
def test_a_stated_unit_or_one_satellite_link_gets_no_warning(read, content, options):
    assert not warnings(read(content, **options))


P4_TUTORIAL = """{"hosts": {"h1": {}}, "switches": {"s1": {}, "s2": {}},
"links": [["h1", "s1-p1", "2ms"], ["s1-p2", "s2-p1", 3, 10]]}"""


@pytest.mark.parametrize(
    ("content", "name", "links"),
    [
        (field("ndnsim.txt"), "ndnSIM", {"A-B": 5, "B-C": 8}),
        (field("minindn.conf"), "Mini-NDN", {"a-b": 5, "b-c": 8}),
        (field("onos-netcfg.json"), "ONOS", ["of:01-of:02", "of:02-of:03"]),
        (field("p4app.json"), "p4app", ["h1-s1", "s1-s2", "h2-s2"]),
        (P4_TUTORIAL, "P4", {"h1-s1": 2, "s1-s2": 3}),
        (field("lab.gns3"), "GNS3", ["R1-R2"]),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 9 else "",
)
def test_a_foreign_format_is_named_and_its_command_converts_it(
    read, tmp_path, content, name, links
):
    kind, _, command = refusal(read, content).partition(", which is not read; convert it with: ")
    assert name in kind
    if not shutil.which(program := command.split()[0]):
        pytest.skip(f"needs {program}")
    subprocess.run(command.replace("FILE", "map"), shell=True, check=True, cwd=tmp_path)
    assert type(links)(by_name(load(tmp_path / "links.txt"))) == links


def test_netlab_is_named_but_counts_with_its_words_are_read(read):
    assert "a netlab topology, which is not read; convert it with: netlab create" in refusal(
        read, field("netlab.yml")
    )
    assert len(read("nodes: 3\nlinks: 2\n1 2\n2 3\n").links) == 2
