import bz2
import gc
import gzip
import lzma

import pytest

from tests.topologies.samples import EVERY_FORMAT, GML, GRAPHML, INET, JSON, PACE
from topologies import TopologyError, load
from topologies.readers import limits, text


def test_a_large_file_is_refused(tmp_path):
    with (tmp_path / "sparse").open("wb") as file:
        file.truncate(text.MAX_BYTES + 1)
    with pytest.raises(TopologyError, match="larger than the limit of 256 MiB"):
        load(file.name)


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress, lzma.compress])
def test_size_is_bounded_after_decompression(read, monkeypatch, compress):
    monkeypatch.setattr(text, "MAX_BYTES", 1000)
    with pytest.raises(TopologyError, match="larger than the limit"):
        read(compress(b"1 2\n" * 1000))


NESTED = {
    "gml": lambda n: "graph [ node [ id 1 ]\n" + "a [ " * (n - 1) + "]" * n,
    "graphml": lambda n: (
        f'<graphml><graph><node id="1"/>\n{"<a>" * (n - 2)}{"</a>" * (n - 2)}</graph></graphml>'
    ),
    "json": lambda n: (
        '{"nodes": [{"id": "[[\\"["}], "edges": [],\n"a": ' + "[" * (n - 1) + "]" * (n - 1) + "}"
    ),
}


@pytest.mark.parametrize("kind", NESTED)
def test_nesting(read, kind):
    assert len(read(NESTED[kind](limits.MAX_DEPTH)).nodes) == 1
    for depth in (limits.MAX_DEPTH + 1, 200_000):
        with pytest.raises(TopologyError, match="line 2: nested deeper than the limit of 100"):
            read(NESTED[kind](depth))


def test_a_declared_count_is_refused_before_any_node_is_made(read):
    with pytest.raises(TopologyError, match="line 2: more than the limit of 1,000,000 nodes"):
        read(PACE.replace("Nodes 5", "Nodes 999999999999"))


@pytest.mark.parametrize(
    ("limit", "contents"),
    [("MAX_NODES", EVERY_FORMAT), ("MAX_PARTS", (GML, GRAPHML, JSON)), ("MAX_LINES", (INET, PACE))],
    ids=["nodes", "parts", "lines"],
)
def test_counts(read, monkeypatch, limit, contents):
    monkeypatch.setattr(limits, limit, 1)
    for content in contents:
        with pytest.raises(TopologyError, match="more than the limit of 1 "):
            read(content)


def test_only_nested_formats_may_have_long_lines(read):
    padding = " " * limits.MAX_LINE_LENGTH
    assert read(JSON + padding) == read(JSON)
    assert len(read(f"1 2\n2{padding[2:]}3\n3 4").links) == 3
    with pytest.raises(TopologyError, match="line 2: longer than the limit"):
        read(f"1 2\n2{padding[1:]}3\n3 4")


def test_lines_are_counted_through_a_long_file(read):
    with pytest.raises(TopologyError, match="line 40001: "):
        read("1|2|0\n\n" * 20_000 + "1|2|9")


def test_the_collector_runs_again_after_a_refusal(read):
    with pytest.raises(TopologyError):
        read("")
    assert gc.isenabled()
