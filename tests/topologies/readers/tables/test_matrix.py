"""Square matrices as text, and how they are told from edge lists."""

import random
from itertools import combinations

import pytest

from tests.topologies.links_by_name import delays_by_name
from topologies import TopologyError, load
from topologies.readers.tables import matrix_links

NAMED = ",A,B,C\nA,0,10,40\nB,10,0,6\nC,40,6,0\n"
BARE = "0 10 40\n10 0 6\n40 6 0\n"
BY_LETTER = {("A", "B"): 5, ("A", "C"): 20, ("B", "C"): 3}
BY_NUMBER = {("1", "2"): 5, ("1", "3"): 20, ("2", "3"): 3}


@pytest.mark.parametrize(
    "text",
    [
        NAMED,
        "from/to" + NAMED,
        NAMED[1:],
        NAMED.replace(",", "\t"),
        NAMED.replace(",", "  "),
        NAMED.replace("\n", ",\n"),
        NAMED.replace(",0", ",-"),
        NAMED.replace("10", "10 ms").replace("40", "0.04s"),
        NAMED.replace(",", ";").replace("10", "10,000").replace("6", "6,0"),
        "Round trips, March\n\n" + NAMED,
        ",A,B,C\nC,40,6,0\nA,0,10,40\nB,10,0,6\n",
        ",A,B,C\nA,,10,40\nB,,,6\nC,,,\n",
        ",A,B,C\nA,0\nB,10,0\nC,40,6,0\n",
        ",A,B,C\n0,0,10,40\n1,10,0,6\n2,40,6,0\n",
        NAMED.replace("\nB", "\nb").replace("0", "\N{FULLWIDTH DIGIT ZERO}"),
        "A B C\n" + BARE,
        "3\nA 0 10 40\nB 10 0 6\nC 40 6 0\n",
    ],
)
def test_names_may_be_in_the_first_row_or_column(read, text):
    assert delays_by_name(read(text)) == BY_LETTER


@pytest.mark.parametrize(
    "text",
    [
        BARE,
        "3\n" + BARE,
        "1 2 3\n" + BARE,
        NAMED.translate(str.maketrans("ABC", "123")),
        BARE.replace(" ", ", "),
    ],
)
def test_rows_without_names_count_from_1(read, text):
    assert delays_by_name(read(text)) == BY_NUMBER


@pytest.mark.parametrize(
    ("options", "delay_ms", "said"),
    [
        ({}, 5, "round-trip times in ms (assumed; otherwise give --matrix"),
        ({"matrix": "one-way"}, 10, "one-way delays in ms (assumed; otherwise give --delay-unit)"),
        ({"matrix": "rtt", "delay_unit": "us"}, 0.005, "round-trip times in us"),
    ],
)
def test_the_user_may_say_what_the_values_are(tmp_path, options, delay_ms, said):
    (tmp_path / "m").write_text(NAMED)
    topology = load(str(tmp_path / "m"), **options)
    assert delays_by_name(topology)["A", "B"] == delay_ms
    assert said in topology.notes[0]
    assert ("assumed" in topology.notes[0]) == (len(options) < 2)


def test_adjacency_has_no_delays_of_its_own(read, tmp_path):
    topology = read("0 1 0\n1 0 1\n0 1 0\n")
    assert set(delays_by_name(topology)) == {("1", "2"), ("2", "3")}
    assert "adjacency" in topology.notes[0]
    assert "synthetic" in topology.delay_model
    with pytest.raises(TopologyError, match="--delay-unit has no effect"):
        load(str(tmp_path / "map"), delay_unit="s")
    read(NAMED)
    assert [link.cost for link in load(str(tmp_path / "map"), matrix="adjacency").links] == [
        10,
        40,
        6,
    ]


@pytest.mark.parametrize("gap", ["0", "", "NaN", "-1", "inf", "N/A"])
def test_unmeasured_and_asymmetric_pairs_are_said(read, gap):
    topology = read(f",A,B,C\nA,0,10,{gap}\nB,14,0,6\nC,{gap},{gap},0\n")
    assert delays_by_name(topology) == {("A", "B"): 6, ("B", "C"): 3}
    for said in ("no link: 1", "the mean: 1", "serves for both: 1"):
        assert said in topology.notes[1]


@pytest.mark.parametrize(
    ("text", "pairs"),
    [
        ("1 2 3\n2 3 1\n3 1 2\n", "12 13 23"),
        ("0 1 5\n1 2 5\n2 0 5\n", "01 02 12"),
        ("1 2\n2 3\n", "12 23"),
        ("0 1\n1 0\n", "01"),
        ("a b 5\nb c 1\nc a 3\n", "ab ac bc"),
        ("source target delay\n0 1 5\n1 0 5\n1 2 0\n", "01 12"),
        ("# source target delay\n0 1 5\n1 0 5\n1 2 0\n", "01 12"),
        (",source,target\n0,0,1\n1,1,2\n", "01 12"),
    ],
)
def test_a_square_edge_list_stays_an_edge_list(read, text, pairs):
    assert set(delays_by_name(read(text))) == set(map(tuple, pairs.split()))


@pytest.mark.parametrize("text", ["0 1 5\n1 0 5\n1 2 0\n", "0 5\n5 0\n", "1 1 0\n1 1 1\n0 1 1\n"])
def test_a_doubtful_table_is_refused_until_the_user_says(read, tmp_path, text):
    with pytest.raises(TopologyError, match=r"matrix of . nodes or an edge list; give --matrix"):
        read(text)
    assert len(load(str(tmp_path / "map"), matrix="adjacency").nodes) == text.count("\n")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (NAMED.removesuffix("C,40,6,0\n"), "3 columns and 2 rows"),
        (NAMED.removesuffix(",0\n"), "line 4: the matrix is not square"),
        ("0 1 2 3\n1 0 2 3\n2 2 0 3\n", "line 1: the matrix is not square"),
        (NAMED.replace("B,10", "B,slow"), "line 3, value 1: it is 'slow'"),
        (NAMED.replace("B,10", "B,-7"), "line 3, value 1"),
        (NAMED.replace(",", ";").replace("B;10", "B;1,200"), "ambiguous"),
        (NAMED.replace("\nC", "\nD"), "'C' names a row or a column"),
        (NAMED.replace("C", "A"), "its own name"),
        (",7,9\n7,,5\n9,5,\n", "names or values"),
        ("x,A,B,city,C\n5,0,1,A,2\n5,1,0,B,3\n5,2,3,C,0\n", "looks like a matrix"),
        ("#REF! 1.5 2 3\n1.5 0 4 5\n2 4 0 6\n3 5 6 0\n", "line 1, value 1"),
        ("0 0 0\n" * 3, "no links"),
    ],
)
def test_a_broken_matrix_is_refused(read, text, cause):
    with pytest.raises(TopologyError, match=cause):
        read(text)


def test_too_many_values_are_refused(read, monkeypatch):
    monkeypatch.setattr(matrix_links, "MAX_VALUES", 8)
    with pytest.raises(TopologyError, match="limit of 8 values"):
        read(NAMED)


@pytest.mark.parametrize("seed", range(60))
def test_random_matrices_read_back(read, seed):
    rng = random.Random(seed)
    size = rng.choice([3, 4, 5, 14, 15, 19, 20, 21, 30])
    in_row, in_column = rng.random() < 0.5, rng.random() < 0.5
    names = [f"{rng.choice(['r', 'São ', '東京', 'h'])}{n}" for n in rng.sample(range(99), size)]
    rtts = {pair: rng.randint(4, 900) / 2 for pair in combinations(range(size), 2)}
    rtts = {pair: rtt for pair, rtt in rtts.items() if pair[0] == 0 or rng.random() < 0.7}
    mark = rng.choice(",;\t ")
    gap = rng.choice(["0", "NaN"] + [""] * (mark != " "))
    table = [[str(rtts.get((min(i, j), max(i, j)), gap)) for j in range(size)] for i in range(size)]
    quoted = [f'"{name}"' for name in names]
    if in_column:
        table = [[name, *row] for name, row in zip(quoted, table, strict=True)]
    if in_row:
        table.insert(0, [""] * in_column + quoted)
    if not (in_row or in_column):
        names = [str(n + 1) for n in range(size)]
    topology = read("".join(mark.join(row) + "\n" for row in table))
    assert delays_by_name(topology) == {
        tuple(sorted((names[i], names[j]))): rtt / 2 for (i, j), rtt in rtts.items()
    }


def test_planetlab_keeps_every_round_trip_time(shared_data):
    path = shared_data / "latency" / "PlanetLabData_1"
    topology = load(str(path))
    rtts = [line.split() for line in path.read_text().splitlines()]
    assert (len(topology.nodes), len(topology.links)) == (490, 119_805)
    assert all(abs(2 * k.delay_ms - float(rtts[k.a - 1][k.b - 1])) < 1e-9 for k in topology.links)
