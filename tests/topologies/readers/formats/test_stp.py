import json

import pytest

from tests.topologies.samples import PACE, STEINLIB
from topologies import TopologyError, load, to_json
from topologies.__main__ import main


def test_weights_are_costs_and_terminals_are_kept(read):
    problem = read(STEINLIB)
    assert [link.cost for link in problem.links] == [5, 2, 2, 1]
    assert (len(problem.nodes), problem.terminals) == (5, (1, 2, 3))
    assert problem == read(PACE) == read(PACE.lower())


def test_answers_and_other_sections_are_passed_over(read):
    assert read(PACE.replace("Nodes", "Optimal anything\nNodes")) == read(PACE)
    extra = "SECTION Tree Decomposition\ns td 1 2 5\nb 1 1 2\nEND\nEOF"
    assert read(PACE.replace("EOF", extra)) == read(PACE)


def test_a_root_is_a_terminal(read):
    assert read(PACE.replace("T 3", "Root 4\nT 3")).terminals == (1, 2, 3, 4)


def test_terminals_outlast_changes(read):
    problem = read(PACE)
    assert problem.with_links(delay_ms=1).without(nodes=[2]).terminals == (1, 3)
    assert problem != read(PACE.replace("T 3", "T 4"))


def test_an_export_may_name_terminals(read):
    document = json.loads(to_json(load("tiny")))
    document["graph"]["terminals"] = ["as7", "as2"]
    assert read(json.dumps(document)).terminals == (2, 7)


@pytest.mark.parametrize(("options", "cost"), [([], 5), (["--terminals", "1,3"], 3)])
def test_the_command_joins_the_files_terminals_unless_given_others(tmp_path, capsys, options, cost):
    (tmp_path / "problem").write_text(PACE)
    assert main(["steiner", str(tmp_path / "problem"), "--json", *options]) == 0
    assert json.loads(capsys.readouterr().out)["cost"] == cost


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("E 1 4 2\n", "", "line 3: declares 5 edges, but the file has 4"),
        ("E 1 4 2", "E 1 6 2", "line 5: a link ends at '6'"),
        ("E 1 4 2", "E 1 4 -2", "line 5: weight is '-2'"),
        ("E 1 4 2", "E 1 4", "line 5: expected E FROM TO WEIGHT"),
        ("Edges", "Arcs", "line 3: .*directed"),
        ("T 1\n", "", "line 12: declares 3 terminals"),
        ("T 1", "T 6", "line 14: the terminal '6' is not a node"),
        ("T 1", "TP 1 8", "line 14: expected T NODE"),
        ("END\n\nEOF", "", "line 15: the file ends here; expected END"),
        ("EOF", "SECTION Graph", "line 18: a second SECTION Graph"),
        ("EOF", "SECTION MaximumDegrees", "line 18: problems with MaximumDegrees"),
    ],
)
def test_broken_files_name_the_line(read, old, new, message):
    with pytest.raises(TopologyError, match=message):
        read(PACE.replace(old, new))
