"""Each flag of `mn` acts, says that it has no effect, or says what to use."""

import json
import re
import subprocess
import sys
from importlib.metadata import files

import pytest

from testbed.cli import mininet_flags, run
from tests.support.runs import CHECKOUT

LINEAR = "--topo", "linear,2", "--protocol", "pim"


@pytest.fixture
def simulate(tmp_path, monkeypatch, capsys):
    def start(*flags):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "stdin", None)
        status = run.main([*LINEAR, "--engine", "simulate", "--out", "run", *flags])
        return status, "".join(capsys.readouterr())

    return start


def flags_of_mn():
    (script,) = {file.locate().resolve() for file in files("mininet") if file.name == "mn"}
    source = script.read_text()
    named = re.findall(r"addDictOption\( opts, \w+, [^,]+, '(\w+)'", source)
    listed = re.findall(r"add_option\( '(--\w+)'(?:, '(-\w)')?", source)
    return {f"--{name}" for name in named} | {flag for pair in listed for flag in pair if flag}


def test_no_flag_of_mn_is_unknown():
    flags = flags_of_mn()
    assert {"--mac", "-x", "--switch"} <= flags
    ours = mininet_flags._parser("run")._option_string_actions.keys()
    assert flags - ours == {"--controller", "--custom", "--topo", "--version"}


@pytest.mark.parametrize(
    ("flags", "status", "said"),
    [
        ("--mac --arp", 0, "--mac has no effect: every MAC address is fixed"),
        ("--link tc", 0, "--link tc is not needed"),
        ("--switch ovsbr,stp=1 --controller none", 0, "--controller changes nothing here"),
        ("-v debug -w", 0, "--verbosity debug has no effect"),
        ("--controller=remote,ip=127.0.0.1", 2, "--app runs your Ryu app"),
        ("--host cfs,cpu=0.1", 2, "taskset"),
        ("--ipbase 192.168.0.0/16", 2, "h1.IP()"),
        ("--nat", 2, "no way out"),
        ("--cluster a,b", 2, "--scheduler"),
        ("--test pingall", 2, "pingall needs --engine emulate"),
        ("--test iperf,seconds=2", 2, "py net.iperf(seconds=2)"),
        ("--test none --script lines", 2, "use --pre or --post"),
        ("-x", 2, "--xterms needs --engine emulate"),
        ("--pre missing", 2, "missing"),
    ],
)
def test_a_flag_is_noted_or_refused_with_advice(simulate, flags, status, said):
    ended, output = simulate(*flags.split())
    assert (ended, said in output) == (status, True), output


def test_link_with_a_topology_of_ours_says_what_to_use(capsys):
    assert run.main(["tiny", "--link", "tc,bw=1"]) == 2
    assert "use --loss and --bandwidth" in capsys.readouterr().err


def test_clean_starts_nothing(simulate, tmp_path):
    status, output = simulate("-c")
    assert (status, "nothing to clean" in output, [*tmp_path.iterdir()]) == (0, True, [])


def test_link_shapes_every_link_and_scripts_run_around_the_test(simulate, tmp_path):
    (tmp_path / "pre").write_text("py 'first'\nwait 1\n")
    (tmp_path / "post").write_text("py 'last'\n")
    flags = "--link tc,delay=5ms --post post --test none --pre pre"
    status, output = simulate(*flags.split())
    assert (status, re.findall("(?m)^(first|last)$", output)) == (0, ["first", "last"])
    (receiver,) = json.loads((tmp_path / "run/results.json").read_text())["receivers"].values()
    assert receiver["latency_ms"] == pytest.approx(15, abs=0.1)


def test_abbreviations_of_our_own_options_keep_their_meaning():
    flags, rest = mininet_flags.take(["tiny", "--link", "netem", "--host", "5", "--ver"], "run")
    assert (flags.notes, rest) == ([], ["tiny", "--ver", "--links", "netem", "--hosts", "5"])


@pytest.mark.root
def test_test_takes_the_place_of_the_prompt(tmp_path):
    command = [sys.executable, "-m", "testbed", "run", *LINEAR, "--out", tmp_path, "--mac"]
    done = subprocess.run(
        [*command, "--test", "pingall+pingPair"], cwd=CHECKOUT, capture_output=True, text=True
    )
    assert (done.returncode, done.stdout.count("0% dropped (2/2 received)")) == (0, 2), done.stderr
