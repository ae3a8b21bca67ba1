"""What this machine lacks for an emulated run, and how to mend it.

Standard library only: this must work where nothing else does.
"""

from __future__ import annotations

import math
import os
import re
import shlex
import shutil
import subprocess
import sys
from collections import ChainMap
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

from testbed.bootstrap import CHECKOUT, DEPENDENCIES

MB = 1_000_000
BASE_BYTES = 300 * MB
ROUTER_BYTES = 0.3 * MB
LINK_BYTES = 0.25 * MB
SITE_BYTES = 25 * MB
ROUTE_BYTES = 200
"""The memory for each router and each announced prefix."""
SPEAKER_BYTES = 1.5 * MB
BGP_ROUTE_BYTES = 200
"""The speakers' memory for each link and each announced prefix."""
FRR_BYTES = 25 * MB
"""What a router needs on top with FRR."""

BASE_DESCRIPTORS = 64
ROUTER_DESCRIPTORS = 4
LINK_DESCRIPTORS = 2
SITE_DESCRIPTORS = 8
SPARE_DESCRIPTORS = 20_000
"""The descriptors kept for what no estimate foresees: streams, captures and the user's files."""
LINKS_A_PROCESS = 2000
"""The most links that one delay line's process takes.

More links get more delay lines, since the limit on descriptors is for each process.
"""
ASES_A_PROCESS = 2500
"""The most ASes whose agents one process runs, since the limit on descriptors is for each."""

# The kernel's process limits count threads too.
BASE_TASKS = 32
ROUTER_TASKS = 2
SITE_TASKS = 12

BFD_PACKET_S = 100e-6
"""The processor time for one BFD packet, as measured on topo207."""
BFD_ROOM = 0.4
"""The share of the processors that BFD can take and still leave a run undisturbed."""

PROGRAMS = {
    "ip": "iproute2",
    "unshare": "util-linux",
    "mnexec": "mininet",
    "bird": "bird2",
    "ovs-vswitchd": "openvswitch-switch",
    "ovsdb-server": "openvswitch-switch",
    "ovsdb-tool": "openvswitch-switch",
    "ovs-vsctl": "openvswitch-switch",
    "ovs-ofctl": "openvswitch-switch",
    "cc": "gcc libc6-dev",
}
"""The Debian packages that provide each program that a run starts."""

FEATURES = {
    "forwarder": {"clang": "clang", "/usr/include/bpf/bpf_helpers.h": "libbpf-dev"},
    "frr": {"zebra": "frr", "bgpd": "frr", "bfdd": "frr"},
}
"""The programs that only some runs use, with their Debian packages.

A path is a file that must exist.
"""

OPTIONAL_PROGRAMS = {"ffplay": "ffmpeg"} | {p: p for p in ("faketime", "ffmpeg", "gcc", "tshark")}
"""What a user may type, and `scripts/start` does not install."""

SBIN = ("/usr/local/sbin", "/usr/sbin", "/sbin", "/usr/lib/frr")
TUN = Path("/dev/net/tun")
PROC = Path("/proc")
CGROUPS = Path("/sys/fs/cgroup")


@dataclass(frozen=True)
class Problem:
    """Something that stands in the way of a run. As text, it is one line."""

    what: str
    remedy: str

    def __str__(self) -> str:
        return f"{self.what}: {self.remedy}"


def find_program(name: str) -> str:
    """Return the path of a program, even one in an sbin folder that `PATH` leaves out.

    Raises `FileNotFoundError`, whose text gives the remedy, if there is none.
    """
    if path := _which(name):
        return path
    raise FileNotFoundError(str(_not_installed(name)))


def problems(framework: str = "os-ken", features: Iterable[str] = ()) -> list[Problem]:
    """Return all that would stop an emulated run of any size. Imports and builds nothing."""
    if sys.platform != "linux":
        return [Problem("emulation needs Linux", "run `vagrant up` for a virtual machine")]
    return [*_privilege_problems(), *_program_problems(features), *_python_problems(framework)]


def check_report(framework: str = "os-ken") -> tuple[str, bool]:
    """Return the text that `--check` prints, and whether the machine is ready."""
    found = problems(framework, FEATURES.keys() - {"frr"})
    if not found:
        lacks = [raptorq_problem(), next(_missing_programs(FEATURES.get("frr", ())), None)]
        uses = zip(("--protocol multipath", "--bgp frr"), lacks, strict=True)
        lines = [f"  For {option}, {problem}" for option, problem in uses if problem]
        return "\n".join([f"This machine is ready to emulate, with {framework}.", *lines]), True
    return not_ready(found), False


def not_ready(found: Iterable[Problem]) -> str:
    lines = [f"  {problem}" for problem in found]
    return "\n".join(["This machine is not ready to emulate:", *lines])


def raptorq_problem() -> Problem | None:
    """Return a problem if raptorq is missing, which only multipath's emulated stream needs."""
    if find_spec("raptorq"):
        return None
    return Problem(
        "raptorq is not installed",
        f"run `{shlex.quote(sys.executable)} -m pip install raptorq`, which needs Rust except on"
        " x86-64, or use --engine simulate",
    )


def missing_command_handler() -> str:
    """Return a bash function, on one line, that says how to install one of `OPTIONAL_PROGRAMS`."""
    cases = "".join(
        f"{name}) echo {shlex.quote(str(_not_installed(name)))};; " for name in OPTIONAL_PROGRAMS
    )
    otherwise = '*) echo "bash: $1: command not found";;'
    return f'command_not_found_handle() {{ case "$1" in {cases}{otherwise} esac >&2; return 127; }}'


def descriptor_room(routers: int, links: int) -> int:
    """Return enough descriptors for any process, even if each AS gets a site and shells."""
    return SPARE_DESCRIPTORS + 32 * routers + 8 * links


def netem_problem() -> Problem | None:
    """Return why a run cannot use netem, if it cannot. Trying it loads its modules."""
    if sys.platform != "linux" or os.geteuid() != 0:
        return problems()[0]
    trial = '"$0" qdisc add dev lo root netem && "$0" qdisc add dev lo clsact'
    unshare, tc = (_which(name) or name for name in ("unshare", "tc"))
    status, output = _run(unshare, "--net", "/bin/sh", "-c", trial, tc)
    if status:
        return Problem(f"this kernel has no netem ({output})", "use --links delay-line")
    return None


def too_large(
    routers: int,
    links: int,
    sites: int,
    prefixes: int | None = None,
    frr: bool = False,
    speakers: bool = True,
) -> Problem | None:
    """Return the first limit of this machine that such a network would exceed, if any."""
    import resource  # Not on Windows, where `problems` must still answer.

    shrink = "use a smaller topology (--sample N) or fewer receivers"
    network = f"{routers:,} routers, {links:,} links and {sites:,} sites need about"

    memory = BASE_BYTES + routers * ROUTER_BYTES + links * LINK_BYTES + sites * SITE_BYTES
    memory += routers * (prefixes or routers) * ROUTE_BYTES
    if speakers:
        memory += routers * (SPEAKER_BYTES + FRR_BYTES * frr)
        memory += links * (prefixes or routers) * BGP_ROUTE_BYTES
    if memory > (free := _free_bytes()):
        return Problem(
            f"{network} {memory / MB:,.0f} MB of memory, and {free / MB:,.0f} MB is free", shrink
        )

    descriptors = BASE_DESCRIPTORS + min(routers, ASES_A_PROCESS) * ROUTER_DESCRIPTORS
    descriptors += min(links, LINKS_A_PROCESS) * LINK_DESCRIPTORS + sites * SITE_DESCRIPTORS
    _, limit = resource.getrlimit(resource.RLIMIT_NOFILE)
    if limit != resource.RLIM_INFINITY and descriptors > limit:
        return Problem(
            f"{network} {descriptors:,} open files, and the limit is {limit:,}",
            f"run `ulimit -n {descriptors}` as root first, or {shrink}",
        )

    tasks = BASE_TASKS + routers * ROUTER_TASKS * speakers + sites * SITE_TASKS
    for room, setting in _task_room():
        if tasks > room:
            return Problem(
                f"{network} {tasks:,} processes and threads, and there is room for {room:,.0f}",
                f"raise {setting}, or {shrink}",
            )
    return None


def cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else 1


def bfd_cores(links: int, interval_ms: int) -> float:
    """Return the processors that BFD would keep busy. An interval of 0 is no BFD."""
    jittered_s = 0.825 * interval_ms / 1000
    return 2 * links * BFD_PACKET_S / jittered_s if interval_ms else 0


def bfd_share(links: int, interval_ms: int) -> float:
    """Return the share of the processors that BFD would take."""
    return bfd_cores(links, interval_ms) / cores()


def bfd_problem(links: int, interval_ms: int, multiplier: int, most_share: float) -> Problem | None:
    """Return a problem if BFD on every link would take over `most_share` of the processors."""
    if not interval_ms or (share := bfd_share(links, interval_ms)) <= most_share:
        return None
    enough_ms = 10 * math.ceil(multiplier * interval_ms * share / BFD_ROOM / 10)
    return Problem(
        f"BFD every {interval_ms} ms on {links:,} links would take about {share:.0%} of this"
        " machine, and raise false alarms",
        f"use --detect-ms {enough_ms} or more, --slow auto, a smaller topology,"
        " or --engine simulate",
    )


def _privilege_problems() -> Iterator[Problem]:
    if os.geteuid() != 0:
        yield Problem("emulation needs root", "run the same command with sudo")
    elif refusal := _namespace_refusal():
        yield Problem(
            f"root may not make namespaces here ({refusal})",
            "start the container with `--privileged`, or use a virtual machine",
        )
    if not TUN.exists():
        yield Problem(
            f"{TUN} is missing",
            f"run `sudo modprobe tun`, or start the container with `--device {TUN}`",
        )


def _namespace_refusal() -> str | None:
    if not (unshare := _which("unshare")):
        return None  # Reported with the other programs.
    status, output = _run(unshare, "--net", "--mount", "--pid", "--fork", "--mount-proc", "true")
    return (output or f"unshare ended with status {status}") if status else None


def _missing_programs(names: Iterable[str]) -> Iterator[Problem]:
    return (_not_installed(name) for name in names if not _which(name))


def _program_problems(features: Iterable[str]) -> Iterator[Problem]:
    needed = [*PROGRAMS, *(name for feature in features for name in FEATURES[feature])]
    yield from _missing_programs(needed)
    if bird := _which("bird"):
        _, output = _run(bird, "--version")
        version = re.search(r"version v?(\d+)\.", output)
        if not version or int(version[1]) < 2:
            yield Problem(
                f"BIRD 2 or later is needed, and {bird} says {output!r}",
                "run `sudo apt-get install bird2`",
            )


def _python_problems(framework: str) -> Iterator[Problem]:
    setup = _setup_command()
    if missing := [module for module in DEPENDENCIES if not find_spec(module)]:
        yield Problem(
            f"{sys.executable} lacks {', '.join(missing)}",
            f"run `{setup} --refresh`" if setup else "install the testbed again with pip",
        )
    if framework == "ryu" and not (find_spec("ryu") and find_spec("eventlet")):
        install = f"run `{setup} --refresh`" if setup else "use a checkout's `scripts/start`"
        yield Problem("Ryu is not installed", f"{install}, or use --framework os-ken")


def _not_installed(program: str) -> Problem:
    known = ChainMap(PROGRAMS, OPTIONAL_PROGRAMS, *FEATURES.values())
    packages = known.get(program, program)
    # setup leaves the packages' services off, but takes util-linux for granted.
    setup = _setup_command() if program in known and packages != "util-linux" else None
    command = setup or f"sudo apt-get install {packages}"
    return Problem(f"{program} is not installed", f"run `{command}`")


def _setup_command() -> str | None:
    """How to run `scripts/setup` from here, if we are in a checkout."""
    setup = CHECKOUT / "scripts/setup"
    if not setup.exists():
        return None
    return "sudo scripts/setup" if Path.cwd() == CHECKOUT else f"sudo {shlex.quote(str(setup))}"


def _which(name: str) -> str | None:
    if name.startswith("/"):
        return name if Path(name).exists() else None
    return shutil.which(name, path=os.pathsep.join([*os.get_exec_path(), *SBIN]))


def _run(*command: str) -> tuple[int, str]:
    """A program's exit status, and its output on one line."""
    try:
        done = subprocess.run(command, input="", capture_output=True, text=True, check=False)
    except OSError as error:
        return 1, str(error)
    return done.returncode, " ".join((done.stdout + done.stderr).split())


def _free_bytes() -> float:
    """The memory we may take: the least that the machine or any of our cgroups has left."""
    free = [_number(PROC / "meminfo", r"^MemAvailable:\s+(\d+)", default=float("inf")) * 1024]
    for group in _cgroups("memory"):
        version_2 = (group / "memory.max").exists()
        limit = group / ("memory.max" if version_2 else "memory.limit_in_bytes")
        usage = group / ("memory.current" if version_2 else "memory.usage_in_bytes")
        prefix = "" if version_2 else "total_"
        # The page cache counts as usage, but gives way.
        cache = sum(
            _number(group / "memory.stat", rf"^{prefix}{kind}_file (\d+)")
            for kind in ("active", "inactive")
        )
        free.append(_number(limit, default=float("inf")) - _number(usage) + cache)
    return max(0, min(free))


def _task_room() -> Iterator[tuple[float, str]]:
    """How many more tasks each limit allows, and its name. `ulimit -u` does not bind root."""
    running = _number(PROC / "loadavg", r"/(\d+)")
    for name in ("pid_max", "threads-max"):
        limit = _number(PROC / "sys/kernel" / name, default=float("inf"))
        yield limit - running, f"the sysctl kernel.{name}"
    for group in _cgroups("pids"):
        limit = _number(group / "pids.max", default=float("inf"))
        yield limit - _number(group / "pids.current"), str(group / "pids.max")


def _cgroups(controller: str) -> Iterator[Path]:
    """The folders that may limit us: our cgroup and its ancestors, in version 1 and version 2."""
    for line in _read(PROC / "self/cgroup").splitlines():
        _, controllers, name = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            group = Path(name.lstrip("/"))
            yield from (CGROUPS / controllers / folder for folder in (group, *group.parents))


def _number(file: Path, pattern: str = r"^(\d+)$", default: float = 0) -> float:
    match = re.search(pattern, _read(file), re.MULTILINE)
    return int(match[1]) if match else default


def _read(file: Path) -> str:
    try:
        return file.read_text()
    except OSError:
        return ""
