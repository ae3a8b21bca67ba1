"""Headers, counts, units and options in tables of links."""

import pytest

from tests.topologies.readers.test_field import by_name
from tests.topologies.samples import AS_REL, GML, GRAPHML, JSON, PACE
from topologies import Link, TopologyError, load, to_json
from topologies.readers import limits
from topologies.readers.draft import Draft


@pytest.mark.parametrize(
    "content",
    [
        "id,Port1,Node1,Port2,Node2,LinkDelay\n1,1,1,1,2,5\n2,2,2,1,3,7\n",
        "switch,port,peer_switch,peer_port,rtt_ms\n1,1,2,1,10\n2,2,3,1,14\n",
        "src_id,src_name,dst_id,dst_name,length_km\n1,A,2,B,1000\n2,B,3,C,1400\n",
        "Source,Target,Type,Id,Label,Weight,avg latency (s)\n1,2,x,0,,1,.005\n2,3,x,1,,1,.007\n",
        "Unnamed: 0,u,v,key,propagation_delay_ms\n0,1,2,0,5\n1,2,3,0,7\n",
        "a z rtt delay\n1 2 99 5\n2 3 99 7\n",
        "3\n1 2 5\n2 3 7\n-1\n",
        "3\n2\n1,2,5\n2,3,7\n",
        "3 2\n1 2 5\n2 3 7\n",
        "3 2\nfrom to delay\n1 2 5\n2 3 7\n",
        "3 3 2\n1 2 5\n2 3 7\n",
        "3 1 2\n2\n1 2 0Gbps 5ms 0\n2 3 0Gbps 0.007s 0\n",
        "# Columns: <src> <dst> <delay (us)>\n# made on Monday\n1 2 5000\n2 3 7000\n",
        "# All delays in microseconds\n1 2 5000\n2 3 7000\n",
        "# u v w\n1 2 5\n2 3 7\n",
        "1 2 delay=5ms\n2 3 delay=7\n",
        "1 -> 2 5\n2 -> 3 7\n",
        "src=1, dst=2, type=DIRECT, latency=5\nsrc=2, dst=3, type=DIRECT, latency=7\n",
        "1,2,\"{'delay': 5, 'x': 1}\"\n2,3,\"{'delay': 7, 'x': 1}\"\n",
        "NODES 3\nlabel x y\n1 0 0\n2 0 0\n3 0 0\n\nEDGES 2\nlabel src dest weight bw delay\n"
        "e0 0 1 1 0 5000\ne1 1 2 1 0 7000\n",
    ],
)
def test_ways_to_write_two_links(read, content):
    assert read(content).links == (Link(1, 2, 5), Link(2, 3, 7))


@pytest.mark.parametrize(
    ("content", "links"),
    [
        ("h1-eth0<->s1-eth1 (OK OK)\ns1-eth2<->s2-eth1 (OK OK)\n", ["h1-s1", "s1-s2"]),
        ("src=of:01/2, dst=of:0a/1\nsrc=of:0a/2, dst=of:0b/1\n", ["of:01-of:0a", "of:0a-of:0b"]),
        ("c a path\np edge 3 2\ne 1 2\ne 2 3\n", ["1-2", "2-3"]),
        ("p sp 3 2\na 1 2 40\na 2 3 50\n", ["1-2", "2-3"]),
        ("% sym posweighted\n% 2 3 3\n1 2 4 1200000000\n2 3 1 1200000001\n", ["1-2", "2-3"]),
        (",0,1\n0,a,b\n1,b,c\n", ["a-b", "b-c"]),
        ("0,1\na,b\nb,c\n", ["a-b", "b-c"]),
        ("node1 node2\nnode2 node3\n", ["node1-node2", "node2-node3"]),
        ("as1 as2\nas3 as4\n", ["1-2", "3-4"]),
        ("u,v\na,b\nb,c\n", ["a-b", "b-c"]),
        ("type,host,dpid\nwifi,h1,1\nwifi,h2,1\n", ["1-h1", "1-h2"]),
        ("host,switch\nh1,s1\nh2,s1\n", ["h1-s1", "h2-s1"]),
        ("Source,Target\nSource,B\n", ["B-Source"]),
        ("nodes 3\nlinks 2\n1 2\n2 3\n", ["1-2", "2-3"]),
        ("src,dst\ns1:1,s2:1\ns2:2,s3:1\n", ["s1-s2", "s2-s3"]),
        ("a:1 b:1\nb:1 a:2\n", ["a:1-b:1", "a:2-b:1"]),
        (
            "src.dpid,src.name,dst.dpid,dst.name\n1,a-eth1,2,b-eth1\n2,b-eth2,3,c-eth1",
            ["1-2", "2-3"],
        ),
        ("3 2\n1 2\n2 4\n", ["1-2", "2-3", "2-4"]),
        ("a b\nc d\n", ["a-b", "c-d"]),
        ("Kabel,Von,Nach,Alter\nk1,A,B,5\nk2,B,C,7\n", ["A-B", "B-C"]),
    ],
)
def test_ends_without_delays(read, content, links):
    topology = read(content)
    assert list(by_name(topology)) == links
    assert topology.delay_model.startswith("synthetic")


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("Von,Nach,Lag,delay\n1,2,5,99\n", {"columns": "source=von,target=Nach,delay=Lag"}),
        ("from,to,Lag (us)\n1,2,10000\n", {"columns": {"rtt": "Lag (us)"}}),
        ("from,to,weight\n1,2,0.005\n", {"columns": "delay=weight", "delay_unit": "s"}),
        ("7 1 9 2 5\n", {"columns": "source=2,target=4,delay=5"}),
        ("1 2 5000\n", {"delay_unit": "us"}),
        ("1 2 {'lag': 5}\n", {"columns": "delay=lag"}),
        ("graph [node [id 1] node [id 2] edge [source 1 target 2 L 5]]", {"columns": "delay=L"}),
        (
            '{"nodes": [{"id": 1}, {"id": 2}], "edges": [{"from": 1, "to": 2, "t": 5}]}',
            {"columns": "source=from,target=to,delay=t"},
        ),
    ],
)
def test_options_are_obeyed(read, content, options):
    assert read(content, **options).links == (Link(1, 2, 5),)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("p,q,r\n1,2,3\n2,3,1\n", {}, "any of p, q, r could be .* --columns"),
        ("src_city,dst_city,src_host,dst_host\nA,B,a,b\nA,B,c,d\n", {}, "any of .* --columns"),
        ("s1 1 s2 1\ns2 2 s3 1\n", {}, "needs a header, or .*--columns"),
        ("1,10,20\n2,20,30\n3,30,10\n", {}, "may hold the links' ids.*--columns"),
        ("1 2 1082040961\n", {}, "more like a date"),
        ("3 9\n1 2 5\n2 3 7\n", {}, "does not count the 3 nodes and 2 links"),
        ("p edge 3 5\ne 1 2\n", {}, "declares 5 links"),
        ("% bip unweighted\n1 1\n", {}, "bipartite"),
        ("a,b\n1,2\n", {"columns": "delay=Lag"}, "no column 'Lag'; the file has a, b"),
        ("1 2\n", {"columns": "delay=3"}, "give 1 to 2"),
        ("1 2\n", {"columns": "speed=1"}, "no role 'speed'"),
        ("1 2\n", {"columns": "From"}, "needs ROLE=HEADING"),
        (JSON, {"columns": "delay=Lag"}, "no link has 'Lag'"),
        (GRAPHML, {"columns": "source=From"}, "source= has no effect"),
        (PACE, {"delay_unit": "us"}, "--delay-unit has no effect"),
        (AS_REL, {"delay_unit": "us"}, "--delay-unit has no effect"),
        ("a,b,delay_ms\n1,2,5\n", {"delay_unit": "us"}, "--delay-unit has no effect"),
        (GML, {"matrix": "rtt"}, "--matrix"),
    ],
)
def test_refusals_name_the_cause(read, content, options, message):
    with pytest.raises(TopologyError, match=message):
        read(content, **options)


def test_a_loose_name_counts_only_if_its_value_fits(read):
    assert read("from,to,speed\n1,2,10G\n").links[0].bandwidth_mbps == 10_000
    assert "ignored: speed" in read("from,to,speed\n1,2,fast\n").notes[0]


def test_notes_say_every_guess_in_two_lines(read):
    assert read("from,to,colour,weight\nA,B,red,3\n").notes == (
        "ends from from and to; costs from weight; ignored: colour",
        "delays are invented: synthetic, uniform from 2 to 20 ms (--columns delay=NAME takes them "
        "from the file); the file's ids are not all AS numbers, so nodes are numbered from as1 in "
        "its order ('A' is as1)",
    )
    assert "line 1 is taken as a link" in read("Von,Nach\nAa,Bb\nBb,Cc\n").notes[0]
    assert "the median, 5 ms, on 1 of 2" in read("from,to,delay\n1,2,5\n2,3,\n").notes[1]


def test_built_ins_and_exports_have_no_notes(read):
    assert [load(name).notes for name in ("tiny", "topo207", "abilene")] == [()] * 3
    exported = read(to_json(read("from,to,loss\nA,B,100%\n")))
    assert (exported.notes, exported.links[0].loss) == ((), 1)


@pytest.mark.parametrize("line", ["{} {} 5", '"{}","{}"', "{}|{}|-1", "a+b{} c{} 3"])
def test_too_many_nodes_are_refused_before_any_is_made(read, monkeypatch, line):
    monkeypatch.setattr(limits, "MAX_NODES", 50)
    monkeypatch.delattr(Draft, "mention")
    with pytest.raises(TopologyError, match="more than the limit of 50 nodes"):
        read("\n".join(line.format(2 * n + 1, 2 * n + 2) for n in range(40)))
