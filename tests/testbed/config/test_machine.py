"""The machine check, on made-up machines and on this one."""

from __future__ import annotations

import os
import resource
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest

from testbed.bootstrap import CHECKOUT
from testbed.config import machine
from testbed.config.machine import MB, check_report, find_program, problems, too_large

TOPO207 = {"routers": 207, "links": 296, "sites": 11}


@dataclass(frozen=True)
class FakeMachine:
    root: Path

    def write(self, name: str, content: object) -> Path:
        file = self.root / name
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(f"{content}\n")
        return file

    def install(self, program: str, script: str = "") -> None:
        self.write(f"sbin/{program}", f"#!/bin/sh\n{script}").chmod(0o755)


@pytest.fixture
def fake(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> FakeMachine:
    """A machine that lacks nothing, with its programs off the PATH."""
    fake = FakeMachine(tmp_path)
    features = {"forwarder": {"clang": "clang", str(fake.write("bpf.h", "")): "libbpf-dev"}}
    monkeypatch.setattr(machine, "FEATURES", features)
    monkeypatch.setitem(sys.modules, "raptorq", pytest)  # Any module will do.
    for program in *machine.PROGRAMS, "clang":
        fake.install(program)
    fake.install("bird", "echo BIRD version 2.0.12 >&2")
    fake.write("proc/meminfo", "MemTotal: 16000000 kB\nMemAvailable: 8000000 kB")
    monkeypatch.setenv("PATH", str(tmp_path / "bin"))
    monkeypatch.setattr(machine, "SBIN", [str(tmp_path / "sbin")])
    monkeypatch.setattr(machine, "TUN", fake.write("tun", ""))
    monkeypatch.setattr(machine, "PROC", tmp_path / "proc")
    monkeypatch.setattr(machine, "CGROUPS", tmp_path / "cgroup")
    monkeypatch.setattr(os, "geteuid", lambda: 0)
    monkeypatch.setattr(resource, "getrlimit", lambda _: (1024, 4096))
    monkeypatch.chdir(CHECKOUT)
    return fake


def only_problem(framework: str = "os-ken") -> str:
    [problem] = problems(framework)
    return str(problem)


@pytest.mark.root
def test_this_machine_is_ready() -> None:
    assert problems() == []
    assert too_large(**TOPO207) is None


def test_the_report_lists_every_problem(fake: FakeMachine) -> None:
    assert check_report("os-ken") == ("This machine is ready to emulate, with os-ken.", True)
    (fake.root / "tun").unlink()
    (fake.root / "sbin/mnexec").unlink()
    text, ready = check_report("os-ken")
    assert not ready
    assert "sudo modprobe tun" in text
    assert "mnexec is not installed: run `sudo scripts/setup`" in text


def test_outside_a_checkout_the_remedy_names_the_package(
    fake: FakeMachine, monkeypatch: pytest.MonkeyPatch
) -> None:
    monkeypatch.setattr(machine, "CHECKOUT", fake.root)
    (fake.root / "sbin/bird").unlink()
    assert only_problem() == "bird is not installed: run `sudo apt-get install bird2`"


def test_a_program_is_found_in_sbin_or_named_as_missing(fake: FakeMachine) -> None:
    assert find_program("bird") == str(fake.root / "sbin/bird")
    with pytest.raises(FileNotFoundError, match="sudo apt-get install tcpdump"):
        find_program("tcpdump")


@pytest.mark.parametrize(("version", "ok"), [("1.6.8", False), ("v2.15", True), ("3.1.0", True)])
def test_bird_must_be_version_2_or_later(fake: FakeMachine, version: str, ok: bool) -> None:
    fake.install("bird", f"echo BIRD version {version} >&2")
    assert (problems() == []) == ok


def test_a_refusal_of_namespaces_is_quoted_to_root_alone(
    fake: FakeMachine, monkeypatch: pytest.MonkeyPatch
) -> None:
    fake.install("unshare", "echo Operation not permitted >&2; exit 1")
    assert "namespaces here (Operation not permitted)" in only_problem()
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    assert only_problem() == "emulation needs root: run the same command with sudo"


@pytest.mark.usefixtures("fake")
def test_another_system_is_sent_to_vagrant(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr(sys, "platform", "darwin")
    assert "vagrant up" in only_problem()


@pytest.mark.usefixtures("fake")
def test_ryu_is_needed_only_when_chosen(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setitem(sys.modules, "ryu", None)
    assert problems("os-ken") == []
    assert only_problem("ryu").startswith("Ryu is not installed")


def test_what_only_some_runs_need_is_named_but_not_required(
    fake: FakeMachine, monkeypatch: pytest.MonkeyPatch
) -> None:
    monkeypatch.setitem(machine.FEATURES, "frr", {"zebra": "frr", "bgpd": "frr"})
    monkeypatch.setitem(sys.modules, "raptorq", None)
    text, ready = check_report("os-ken")
    _, multipath, frr = text.splitlines()
    assert ready
    assert "multipath, raptorq is not installed" in multipath and "pip install" in multipath
    assert frr == "  For --bgp frr, zebra is not installed: run `sudo scripts/setup`"


@pytest.mark.parametrize(
    ("typed", "answer"),
    [
        ("tshark -r x", "tshark is not installed: run `sudo scripts/setup`"),
        ("nonsense", "bash: nonsense: command not found"),
    ],
)
def test_a_shell_says_how_to_install_an_optional_program(
    fake: FakeMachine, typed: str, answer: str
) -> None:
    script = f"{machine.missing_command_handler()}; {typed}"
    done = subprocess.run(["/bin/bash", "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stderr.strip()) == (127, answer)


def test_the_check_works_with_no_dependency_installed() -> None:
    program = "from testbed.machine import check_report; print(check_report()[0])"
    report = subprocess.check_output([sys.executable, "-BESc", program], cwd=CHECKOUT, text=True)
    lacking = "inotify_simple, jinja2, mininet, networkx, os_ken, scapy, scipy, topohub"
    assert f"lacks {lacking}" in report


@pytest.mark.usefixtures("fake")
def test_memory_grows_with_the_square_of_the_routers() -> None:
    assert too_large(**TOPO207) is None
    problem = str(too_large(routers=4000, links=8000, sites=4))
    assert "19,200 MB of memory, and 8,192 MB is free" in problem
    assert "--sample" in problem
    assert "9,900 MB" in str(too_large(routers=5000, links=12_000, sites=4, speakers=False))


@pytest.mark.parametrize(
    ("membership", "folder", "limit", "usage", "cache"),
    [
        ("0::/a/b", "a", "max", "current", "inactive_file"),
        ("4:memory:/a/b", "memory/a", "limit_in_bytes", "usage_in_bytes", "total_inactive_file"),
    ],
)
def test_a_parent_cgroup_limits_memory_but_its_page_cache_is_free(
    fake: FakeMachine, membership: str, folder: str, limit: str, usage: str, cache: str
) -> None:
    fake.write("proc/self/cgroup", membership)
    fake.write(f"cgroup/{folder}/b/memory.{limit}", "max")
    fake.write(f"cgroup/{folder}/memory.{limit}", 2000 * MB)
    fake.write(f"cgroup/{folder}/memory.{usage}", 1500 * MB)
    assert "1,042 MB of memory, and 500 MB is free" in str(too_large(**TOPO207))
    fake.write(f"cgroup/{folder}/memory.stat", f"{cache} {600 * MB}")
    assert too_large(**TOPO207) is None


@pytest.mark.usefixtures("fake")
def test_the_hard_limit_bounds_descriptors() -> None:
    assert too_large(routers=200, links=1576, sites=10) is None
    assert "ulimit -n 4098" in str(too_large(routers=200, links=1577, sites=10))


def test_the_kernel_and_cgroups_bound_processes(fake: FakeMachine) -> None:
    fake.write("proc/self/cgroup", "0::/")
    fake.write("cgroup/pids.max", 600)
    assert too_large(**TOPO207) is None
    fake.write("cgroup/pids.current", 100)
    assert f"room for 500: raise {fake.root}/cgroup/pids.max" in str(too_large(**TOPO207))
    fake.write("proc/sys/kernel/pid_max", 1000)
    fake.write("proc/loadavg", "0.1 0.2 0.3 2/700 12345")
    assert "room for 300: raise the sysctl kernel.pid_max" in str(too_large(**TOPO207))
