"""What `scripts/setup` and `scripts/start` ask for, with stand-ins for apt and Python."""

import shutil
import subprocess

import pytest

from testbed.bootstrap import CHECKOUT

FOR_EVERY_RUN = {
    *("bird2", "clang", "iperf", "iproute2", "iputils-ping", "libbpf-dev", "libc6-dev", "mininet"),
    *("openvswitch-switch", "tcpdump", "tmux", "traceroute", "python-is-python3"),
}
PYTHON = """\
#!/bin/bash
echo "$*" >>"$LOG"
case $* in
    "-m venv"*) mkdir -p "${@: -1}/bin" && cp "$0" "${@: -1}/bin/python" ;;
    *"show ryu") exit 1 ;;
esac
"""
CLEAN_MACHINE = """\
have() { false; }
install_packages() { echo "apt $*" >>"$LOG"; }
"""


@pytest.fixture
def run(tmp_path):
    """Runs a script in a checkout, and returns the packages it wants and its calls of Python."""
    (scripts := tmp_path / "scripts").mkdir()
    shutil.copy(CHECKOUT / "scripts/start", scripts)
    setup = (CHECKOUT / "scripts/setup").read_text()
    main = "# --- Main ---"
    assert setup.count(main) == 1
    for name, text in ("setup", setup.replace(main, CLEAN_MACHINE)), ("python", PYTHON):
        (scripts / name).write_text(text)
        (scripts / name).chmod(0o755)
    for name in "pyproject.toml", "setup.py":
        (tmp_path / name).touch()

    def run(script, *arguments, **variables):
        (log := tmp_path / "log").write_text("")
        variables |= {"PATH": "/usr/bin:/bin", "PYTHON": scripts / "python", "LOG": log}
        subprocess.run([scripts / script, *arguments], env=variables, check=True)
        lines = log.read_text().splitlines()
        packages = {word for line in lines if line.startswith("apt ") for word in line.split()[1:]}
        return packages, "\n".join(line for line in lines if " install " in line)

    return run


def test_start_installs_what_a_run_needs_and_setup_the_rest(run):
    packages, pip = run("start", "topo207")
    assert packages == FOR_EVERY_RUN
    assert "--editable" in pip and "[dev]" not in pip and "/ryu-" not in pip
    assert not run("start", "topo207")[1]

    packages, pip = run("setup")
    the_rest = {"faketime", "ffmpeg", "frr", "gcc", "rist-tools", "srt-tools", "tshark"}
    assert packages == FOR_EVERY_RUN | the_rest
    assert "[dev]" in pip and "/ryu-" in pip
    assert not run("setup")[1]


def test_frr_and_ryu_come_on_first_use(run):
    run("start", "tiny")
    assert run("start", "tiny", "--bgp", "frr") == (FOR_EVERY_RUN | {"frr"}, "")
    assert "/ryu-" in run("start", "--framework=ryu", "tiny")[1]


def test_ffmpeg_comes_with_a_video(run):
    assert run("start", "tiny", "--video", "demo")[0] == FOR_EVERY_RUN | {"ffmpeg"}


def test_after_setup_a_start_leaves_python_alone(run):
    packages, pip = run("setup", ONLY_PYTHON="1")
    assert not packages and "[dev]" in pip
    assert not run("start", "tiny")[1]
    assert not run("start", "tiny", "--framework", "ryu")[1]
