"""An emulated sweep on a cluster of three machines, each made of namespaces.

A veth pair joins each worker to the scheduler, and nothing leads anywhere else. Each worker has
its own file system in place of the test's folder, /run and the cache of compiled programs.
"""

import os
import shutil
import subprocess
import sys
from contextlib import ExitStack, suppress

import psutil
import pytest

from tests.support.runs import CHECKOUT, eventually, results_in

HUB = "192.0.2.1"
SCHEDULER = f"tcp://{HUB}:8786"
CACHE = "/var/cache/multicast-testbed"
PRIVATE = f"""
mount -t tmpfs private "$TMPDIR"; cd "$TMPDIR"
mount -t tmpfs private /run; mkdir /run/lock
if [ -d {CACHE} ]; then
    mkdir cache
    find {CACHE} -maxdepth 1 -type f -size -1024k -exec cp -p -t cache {{}} +
    mount --bind cache {CACHE}
fi
"""
SWEEP = """\
[sweep]
seeds = 1-3
script = failure.txt
[options]
topology = map.json
source = as2
receivers = as7
rate = 500k
[vary]
protocol = pim my_protocol.py
"""


class Machine:
    """A shell in namespaces of its own, which waits to be told what to become."""

    def __init__(self, name, folder, stack, setup=""):
        self.log = folder / f"{name}.log"
        script = f'{setup}\nhostname {name}; ip link set lo up; echo made; read next; eval "$next"'
        self.environment = os.environ | {"PYTHONPATH": str(CHECKOUT), "TMPDIR": str(folder)}
        self.process = subprocess.Popen(
            ["unshare", "--net", "--mount", "--uts", "sh", "-ec", script],
            stdin=subprocess.PIPE,
            stdout=stack.enter_context(self.log.open("w")),
            stderr=subprocess.STDOUT,
            env=self.environment,
            cwd=folder,
            text=True,
        )
        stack.enter_context(self.process)
        stack.callback(self.process.kill)
        self.wait_for("made")
        self.inside = ["nsenter", f"--target={self.process.pid}", "--net"]

    def wait_for(self, text):
        eventually(lambda: text in self.log.read_text() or self.process.poll() is not None, 60)
        assert self.process.poll() is None, self.log.read_text()

    def ip(self, *lines):
        subprocess.run(
            [*self.inside, "ip", "-batch", "-"], input="\n".join(lines), text=True, check=True
        )

    def start_dask(self, program, options):
        command = f"{sys.executable} -m distributed.cli.dask_{program} --no-dashboard {options}"
        print(f"exec {command}", file=self.process.stdin, flush=True)

    def descendants(self):
        return psutil.Process(self.process.pid).children(recursive=True)

    def emulations(self):
        """One for each that is under way."""
        commands = []
        for process in self.descendants():
            with suppress(psutil.Error):
                commands.append(process.cmdline())
        return sum("testbed-keeper" in command for command in commands)


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def start_cluster(folder, stack):
    hub = Machine("hub", folder, stack)
    workers = {name: Machine(name, folder, stack, PRIVATE) for name in ("kept", "killed")}
    for number, (name, worker) in enumerate(workers.items(), 2):
        address = f"192.0.2.{number}"
        hub.ip(
            f"link add {name} type veth peer name eth0 netns {worker.process.pid}",
            f"address add {HUB} peer {address} dev {name}",
            f"link set {name} up",
        )
        worker.ip(f"address add {address} peer {HUB} dev eth0", "link set eth0 up")
        worker.start_dask("worker", f"{SCHEDULER} --host {address} --nthreads 2 --no-nanny")
    hub.start_dask("scheduler", f"--host {HUB} --port 8786")
    for worker in workers.values():
        worker.wait_for("Registered to")
    return hub, *workers.values()


@pytest.mark.root
def test_an_emulated_sweep_completes_although_a_worker_is_killed(tmp_path, table):
    (tmp_path / "sweep.ini").write_text(SWEEP)
    (tmp_path / "failure.txt").write_text("link as1 as6 down\nwait recovered\n")
    shutil.copy(CHECKOUT / "topologies/data/tiny.json", tmp_path / "map.json")
    shutil.copy(CHECKOUT / "examples/my_protocol.py", tmp_path)
    with ExitStack() as stack:
        hub, kept, killed = start_cluster(tmp_path, stack)
        command = [sys.executable, "-m", "testbed", "sweep", "sweep.ini", "--out", "out"]
        sweep = subprocess.Popen(
            [*hub.inside, *command, "--scheduler", SCHEDULER, "--repeats", "0"],
            stdout=stack.enter_context((log := tmp_path / "sweep.log").open("w")),
            stderr=subprocess.STDOUT,
            env=hub.environment,
            cwd=tmp_path,
        )
        stack.enter_context(sweep)
        stack.callback(sweep.kill)

        def is_in_its_second_run():
            assert sweep.poll() is None, log.read_text()
            return "s on killed" in log.read_text() and killed.emulations()

        eventually(is_in_its_second_run, 120)
        orphans, at_once = killed.descendants(), set()
        killed.process.kill()
        eventually(lambda: all(map(has_ended, orphans)))
        while sweep.poll() is None:
            at_once.add(kept.emulations())
            with suppress(subprocess.TimeoutExpired):
                sweep.wait(0.25)
    print(log.read_text())
    assert (sweep.returncode, max(at_once)) == (0, 1)
    rows = table("runs.csv")
    runs = [(row["protocol"], row["seed"]) for row in rows]
    assert runs == [(protocol, seed) for protocol in ("pim", "my_protocol.py") for seed in "123"]
    assert {row["worker"] for row in rows} == {"kept", "killed"}
    for row in rows:
        results = results_in(folder := tmp_path / "out" / row["folder"])
        assert results["settings"]["engine"] == "emulate"
        assert float(row["recovery_ms"]) == results["failures"][0]["recovery_ms"]
        assert ["as1", "as4"] in results["tree"]["links"]  # The way around the failure.
        assert list(folder.glob("logs/*.log"))
