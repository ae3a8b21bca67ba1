"""From a sweep's file to its cases and the files that travel with them."""

import pytest

from testbed import BadInput
from testbed.config import options
from testbed.sweeps.planning.plan import Plan
from tests.support.runs import CHECKOUT

START = "[sweep]\nseeds = 1\n[options]\ntopology = tiny\n"
FULL = """\
# Café
[sweep]
seeds = 1-2, 7
commands =
    link as1 as6 down  # a comment

    py "a #b"
[Options]
topology = tiny  # another
--detect_ms = 300
loss = 1%
no-delay = yes
set gcmr.cost = delay
[vary]
protocol = gcmr pim+mofrr lcast
set lcast.fanout = 2 default
"""


@pytest.fixture
def planned(tmp_path):
    def plan(text):
        (file := tmp_path / "in/sweep.ini").write_bytes(
            text.encode() if type(text) is str else text
        )
        return Plan(file, options.parser())

    (tmp_path / "in").mkdir()
    return plan


def test_each_combination_is_a_case_and_a_parameter_may_be_one_protocols(planned):
    plan = planned(FULL)
    common = ["tiny", "--detect-ms=300", "--loss=1%", "--no-delay"]
    assert [case.arguments for case in plan.cases] == [
        [*common, "--set=cost=delay", "--protocol=gcmr"],
        [*common, "--protocol=pim", "--set=protect=mofrr"],
        [*common, "--protocol=lcast", "--set=fanout=2"],
        [*common, "--protocol=lcast"],
    ]
    assert [run.seed for run in plan.runs] == [1, 2, 7] * 4
    assert list(plan.cases[0].files.values()) == [b'link as1 as6 down\npy "a #b"']


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_a_file_from_windows_reads_the_same(planned, encoding):
    assert planned(FULL.replace("\n", "\r\n").encode(encoding)).cases == planned(FULL).cases


def test_the_example_is_a_sweep():
    assert len(Plan(CHECKOUT / "examples/sweep.ini", options.parser()).runs) == 15


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "needs seeds"),
        ("seeds = 1", "line 1: expected a section"),
        ("[sweep]\nseeds: 1", "line 2: expected KEY = VALUE"),
        ("[sweep]\nseed = 1", "did you mean seeds?"),
        ("[sweep]\nseeds = 5-1", "not '5-1'"),
        ("[sweep]\nseeds = 1-3 2", "seeds has 2 twice"),
        ("[sweep]\nseeds = 1-999999999999", "over 100,000 runs"),
        ("[sweep]\nseeds = 1", "needs a topology"),
        ("[sweep]\nseeds = 1\nscript = a\ncommands = tree", "either commands or script"),
        (START + "[DEFAULT]\nrate = 1M", "unknown section"),
        (START + "[vary] protocol = pim", "[vary] protocol"),
        (START + "protocl = pim", "did you mean protocol?"),
        (START + "topology = topo207", "line 5: topology is given twice"),
        (START + "  rate = 1M", "topology takes one line"),
        (START + "rate =", "rate has no value"),
        (START + "hosts = many", "invalid int value: 'many'"),
        (START + "no-delay = maybe", "yes or no"),
        (START + "seed = 2", "give seeds in [sweep]"),
        (START + "set = fanout=2", "set fanout = 4"),
        (START + "set pim.protect = mofrr", "no case has the protocol pim"),
        (START + "set fanout = 2\nset lcast.fanout = 3", "fanout is set twice"),
        (START + "trace = absent.csv", "absent.csv: No such file"),
        (START + "[vary]\ntopology = abilene", "in both"),
        (START + "[vary]\nreceivers = as3, as7", "put spaces between values"),
        (START + "[vary]\nprotocol = pim pim", "has pim twice"),
        (START + "[vary]\nsource = 'New York", "not closed"),
        (START + "[vary]\nbgp = bird quagga", "bgp=quagga: argument --bgp"),
    ],
)
def test_a_mistake_is_named(planned, text, cause):
    with pytest.raises(BadInput, match=r"sweep\.ini: ") as refusal:
        planned(text)
    assert cause.lower() in str(refusal.value).lower()


def test_every_file_that_is_named_travels_under_a_path_that_stays_inside(planned, tmp_path):
    names = "map.txt", "in/my clip.ts", "in/p.py", "in/app.py", "in/helper.py", "in/more", "t.csv"
    for name in names:
        (tmp_path / name).write_text("# nothing")
    (tmp_path / "in/script").write_text("source more\n")
    (case,) = planned(
        "[sweep]\nseeds = 1\nscript = script\nfiles = helper.py\n[options]\ntopology = ../map.txt\n"
        f"video = my clip.ts\nprotocol = ./p.py\napp = app ryu.app.x\ntrace = {tmp_path}/t.csv"
    ).cases
    trace = f"_root{tmp_path}/t.csv"
    assert case.arguments == [
        *("_parent/map.txt", "--video=my clip.ts", "--protocol=p.py"),
        *("--app=app", "--app=ryu.app.x", f"--trace={trace}"),
    ]
    inside = {"my clip.ts", "p.py", "app.py", "helper.py", "script", "more"}
    assert set(case.files) == {"_parent/map.txt", trace, *inside}
    assert case.scripts == ["script", "more"]


def test_a_script_that_sources_itself_is_refused(planned, tmp_path):
    (tmp_path / "in/loop").write_text("source loop")
    with pytest.raises(BadInput, match="source itself"):
        planned(START + "script = loop")


def test_a_command_takes_a_line_and_goes_by_the_name_of_its_section(planned):
    command = """send -to "a, b" 'x = 1' $GROUP"""
    plan = planned(f"{START}[cases mine]\nstream = {command}\n[cases two]\nstream = a 1\n  a 2\n")
    assert [case.label for case in plan.cases] == ["stream=mine", "stream=a 1", "stream=a 2"]
    assert plan.cases[0].arguments == ["tiny", f"--stream={command}"]
