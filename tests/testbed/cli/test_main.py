"""The `testbed` command: its subcommands, and what it says to someone who does not know them."""

import re
import shlex
import signal
import subprocess
import sys

import pytest

from testbed.cli.experiment import EXPERIMENTS
from testbed.cli.main import COMMANDS, main
from testbed.config import machine, options
from tests.support.runs import CHECKOUT


@pytest.fixture
def typed(capsys, monkeypatch):
    """Runs `testbed WORDS`, and returns the exit status and all that it printed."""
    monkeypatch.setattr(signal, "signal", lambda number, handler: None)

    def run(words):
        try:
            status = main(words.split())
        except SystemExit as ending:
            status = ending.code or 0
        return status, "".join(capsys.readouterr())

    return run


@pytest.mark.parametrize(("words", "names"), [("", COMMANDS), ("experiment", EXPERIMENTS)])
def test_without_a_name_the_choices_are_listed(typed, words, names):
    status, text = typed(words)
    assert (status, re.findall(r"^  (\w[\w-]*)  ", text, re.MULTILINE)) == (0, list(names))


def test_each_experiment_has_a_script():
    scripts = {file.stem.replace("_", "-") for file in CHECKOUT.glob("scripts/[a-z]*.py")}
    assert scripts == {*EXPERIMENTS, "benchmark"}


@pytest.mark.parametrize(
    "words", [*COMMANDS, "topology info", *(f"experiment {name}" for name in EXPERIMENTS)]
)
def test_usage_and_errors_name_the_command_that_was_typed(typed, words):
    status, text = typed(f"{words} --help")
    assert status == 0
    assert text.startswith(f"usage: testbed {words} ")
    status, text = typed(f"{words} --colour")
    assert status == 2
    assert f"testbed {words}" in text.splitlines()[-1]


@pytest.mark.parametrize(
    "module", ["testbed", "testbed.run", "testbed.report", "topologies", "traffic.trace"]
)
def test_a_module_names_itself(module):
    command = [sys.executable, "-m", module, "--colour"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=CHECKOUT)
    assert done.returncode == 2
    assert f"(see python -m {module} --help)" in done.stderr


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("rum tiny", "unknown command 'rum'; did you mean run?"),
        ("topo207", "unknown command 'topo207'"),
        ("--seed 2 run tiny", "name the command before --seed"),
        ("experiment virtual_wall", "did you mean virtual-wall?"),
        ("experiment x", "choose virtual-wall, gcmr-scale"),
    ],
)
def test_a_wrong_name_gets_one_line(typed, words, cause):
    status, text = typed(words)
    [line] = text.splitlines()
    assert status == 2
    assert cause in line


@pytest.mark.parametrize("words", ["check", "run --check"])
def test_the_machine_is_checked_for_the_framework_that_is_named(typed, monkeypatch, words):
    monkeypatch.setattr(machine, "check_report", lambda framework: (framework, framework != "ryu"))
    monkeypatch.setattr("testbed.cli.check._ebpf_problem", lambda: None)
    assert typed(words) == (0, "os-ken\n")
    assert typed(f"{words} --framework ryu") == (1, "ryu\n")


def test_a_missing_dependency_is_named(typed, monkeypatch):
    monkeypatch.setitem(sys.modules, "testbed.experiments.beam.command", None)
    status, text = typed("experiment beam")
    assert status == 2
    assert "Python lacks" in text


def test_only_the_chosen_subcommand_is_imported():
    program = "import sys, testbed.cli.main as cli; cli.main(['run']); print(*sys.modules)"
    output = subprocess.check_output([sys.executable, "-c", program], text=True, cwd=CHECKOUT)
    others = {entry.module for name, entry in COMMANDS.items() if name not in ("run", "check")}
    assert set(output.split()) & {*others, "testbed.experiments", "numpy"} == set()


def test_the_help_of_a_run_ends_with_three_examples_that_it_accepts(typed):
    examples = re.findall(r"testbed run (.*)", typed("run --help")[1].partition("examples:")[2])
    given = [options.parser().parse_args(shlex.split(example)) for example in examples]
    assert [each.topology for each in given] == ["topo207", "tiny", "topo207"]
