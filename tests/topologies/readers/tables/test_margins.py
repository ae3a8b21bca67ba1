"""Counts, units, totals and text around a table of links, and cells that hold no value."""

import pytest

from tests.topologies.readers.test_field import FIELD, by_name
from topologies import Link, TopologyError, load

HEADER = "source,target,delay_ms\n"


@pytest.mark.parametrize(
    ("file", "nodes", "delays_ms", "said"),
    [
        ("ns3-many-switches.txt", 20, [2] * 19, "line 1 is taken as the counts"),
        ("ns3-footer.txt", 3, [2, 3], "the text from line 6 is below the 2 links"),
        ("units-row.csv", 3, [2, 3], "delays from delay_ms"),
        ("total-row.csv", 3, [2, 3], "line 4 is no link, and is ignored: 'Total 5'"),
        ("nan-delay.csv", 4, [2, 2, 4], "the median, 2 ms, on 1 of 3 links"),
    ],
)
def test_the_field_files(file, nodes, delays_ms, said):
    topology = load(FIELD / file)
    assert (len(topology.nodes), list(by_name(topology).values())) == (nodes, delays_ms)
    assert said in "\n".join(topology.notes)


@pytest.mark.parametrize(
    "content",
    [
        "from,to,delay\n,,us\n1,2,5000\n2,3,7000\n",
        "delay;from;to\n[s];-;-\n0,005;1;2\n0,007;2;3\n",
        "from,to,delay\nUnit,,(ms)\n1,2,5\n2,3,7\n",
        "delay,from,to,note\nms,,,any\n5,1,2\n7,2,3\n",
        HEADER + "1,2,5\n2,3,7\n,,12\n",
        HEADER + "1,2,5\n2,3,7\nGrand total:,2,12\nMean,,6\n\nMeasured on a Monday\n",
        "1,2,5\n2,3,7\nTotal,,12\n",
        "from to delay\n1 2 5\n2 3 7\nTotal 12\n",
        "1 2 5\n2 3 7\n\nThese were measured in the lab.\n",
        "3 2\n1 2 5\n2 3 7\nThe top line counts nodes and links.\n",
        "3 1 2\n2\n1 2 0Gbps 5ms 0.000000\n2 3 0Gbps 7ms 0.000000\n2 9 0Gbps 1ms 0\n...\n",
    ],
)
def test_rows_that_are_no_links_are_left_out(read, content):
    assert read(content).links == (Link(1, 2, 5), Link(2, 3, 7))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (HEADER + "A,B,2\nB,,3\n", "line 3: column 2 should name a node"),
        (HEADER + "A,B,2\n,B,3\n", "line 3: column 1 should name a node"),
        (HEADER + "A,B,2\nC,,3\n", "line 3: column 2 should name a node"),
        (HEADER + "A,B,2\nTotal,,2\nB,C,3\n", "line 3: column 2 should name a node"),
        (HEADER + "Total,B,2\nTotal,,3\n", "line 3: column 2 should name a node"),
        (HEADER + ",,us\nA,B,2\n", "line 2: 'us' is not the unit of 'delay_ms'"),
        ("3 1 3\n2\n1 2 1Gbps 5ms 0\n2 3 1Gbps 7ms 0\n", "does not count the 3 nodes and 2 links"),
    ],
)
def test_a_broken_link_is_not_taken_for_a_footer(read, content, message):
    with pytest.raises(TopologyError, match=message):
        read(content)


def test_nodes_may_have_the_names_of_units(read):
    assert list(by_name(read("from,to,delay,bw\ns,m,-,-\nm,k,5,1\n"))) == ["m-s", "k-m"]


def test_ns3s_error_rate_is_the_loss(read):
    assert read("2 1 1\n1\n0 1 1Gbps 5ms 0.01\n").links == (Link(1, 2, 5, 0.01, 1000),)


@pytest.mark.parametrize(
    "content",
    [
        "1 2 5\n2 3 nan\n",
        "1 2 {'delay': 5}\n2 3 {'delay': nan}\n",
        "from,to,delay\n1,2,5\n2,3,<NA>\n",
        '{"nodes": [{"id": 1}, {"id": 2}, {"id": 3}], "edges": [{"source": 1, "target": 2, '
        '"delay": 5}, {"source": 2, "target": 3, "delay": NaN}]}',
    ],
)
def test_nan_is_a_missing_value_in_any_format(read, content):
    topology = read(content)
    assert topology.links == (Link(1, 2, 5), Link(2, 3, 5))
    assert "the median, 5 ms, on 1 of 2 links" in topology.delay_model
