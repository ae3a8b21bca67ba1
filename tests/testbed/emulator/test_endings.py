"""However a run ends, its results are kept and nothing of it is left."""

import json
import os
import pty
import signal
import subprocess
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

from tests.support.runs import CHECKOUT, RUN, eventually, results_in, run

pytestmark = pytest.mark.root

SMALL = ["tiny", "--source", "as2", "--receivers", "as7"]


@contextmanager
def at_the_prompt(out, stdin=subprocess.PIPE):
    pipes = {"stdin": stdin, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(
        [*RUN, *SMALL, "--out", out], text=True, cwd=CHECKOUT, **pipes
    ) as process:
        try:
            read_until(process, "Ready")
            yield process
        finally:
            process.kill()


def read_until(process, text):
    assert any(text in line for line in process.stdout), f"{text!r} was never printed"


def processes():
    """Each live process's parent, command line, and PID and network namespaces."""
    table = {}
    for folder in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            rest = (folder / "stat").read_text().rpartition(")")[2]
            command = (folder / "cmdline").read_text(errors="replace")
            spaces = {str((folder / "ns" / kind).readlink()) for kind in ("pid", "net", "mnt")}
            table[int(folder.name)] = int(rest.split()[1]), command, spaces
    return table


def child_called(process, wanted):
    table = processes().items()
    return next(pid for pid, (up, command, _) in table if up == process.pid and wanted in command)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_keeps_the_results(tmp_path, number):
    with at_the_prompt(tmp_path) as process:
        process.stdin.write("link as6 as7 down\nwait 600\n")
        process.stdin.flush()
        read_until(process, "wait 600")
        process.send_signal(number)
        assert process.wait() == 1
    results = results_in(tmp_path)
    assert results["error"] == f"interrupted by {number.name}"
    assert results["receivers"]["as7"]["received"] > 0
    assert results["failures"][0]["unrecovered"] == ["as7"]


@pytest.mark.parametrize("daemon", ["bird", "ovs-vswitchd", "delay_line", "agents.host"])
def test_a_daemons_death_is_reported_and_keeps_the_results(tmp_path, daemon):
    with at_the_prompt(tmp_path) as process:
        os.kill(child_called(process, daemon), signal.SIGKILL)
        output = process.stdout.read()
        assert process.wait() == 1
    assert "was killed by signal 9" in output.splitlines()[-1]
    assert "Traceback" not in output
    results = results_in(tmp_path)
    assert results["receivers"]["as7"]["received"] > 0
    assert not results["fidelity"]["ok"]


@pytest.mark.parametrize(
    ("command", "size"), [("status", "24m"), ("capture as1 as6", "2m"), ("record as7", "2m")]
)
def test_a_full_disk_is_reported_and_keeps_the_results(tmp_path, command, size):
    """The disk is a small file system that only the run and its shell can see."""
    (disk := tmp_path / "disk").mkdir()
    joins = "leave as7\njoin as7\n" * 40 * (command == "status")
    script = f"{command}\nsh cat /dev/zero > {disk}/filler\n{joins}wait 60\n"
    shell = f'mount -t tmpfs -o size={size} disk "$0"; "$@"; code=$?; cp -r "$0/run" .; exit $code'
    run = [*RUN, *SMALL, "--protocol", "gcmr", "--out", disk / "run"]
    done = subprocess.run(
        ["unshare", "--mount", "sh", "-c", shell, disk, *run],
        input=script,
        capture_output=True,
        text=True,
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(CHECKOUT)},
    )
    assert done.returncode == 1
    error = f"cannot write to {disk}/run: No space left on device"
    assert done.stderr.splitlines()[-1] == f"error: {error}"
    assert "Traceback" not in done.stdout + done.stderr
    results = results_in(tmp_path / "run")
    assert results["error"] == error
    assert results["receivers"]["as7"]["received"] > 0
    events = (tmp_path / "run/events.jsonl").read_text().splitlines()
    assert [json.loads(line)["event"] for line in events][-1] == "stopped"
    for capture in tmp_path.glob("run/*.pcap"):  # It ends with a whole packet.
        subprocess.run(["tcpdump", "-nr", capture], check=True, capture_output=True)


def test_kill_9_leaves_nothing(tmp_path):
    with at_the_prompt(tmp_path) as process:
        process.stdin.write("h7 setsid sleep 600 &\nstatus\n")
        process.stdin.flush()
        read_until(process, "receivers served")
        table = processes()
        theirs = set().union(*(spaces for up, _, spaces in table.values() if up == process.pid))
        theirs -= table[os.getpid()][2]
        assert len(theirs) > 10
    eventually(lambda: not any(spaces & theirs for _, _, spaces in processes().values()))
    events = [json.loads(line) for line in (tmp_path / "events.jsonl").read_text().splitlines()]
    assert "ready" in [event["event"] for event in events]


def test_a_typo_at_a_terminal_does_not_end_the_run(tmp_path):
    keyboard, terminal = pty.openpty()
    with at_the_prompt(tmp_path, stdin=terminal) as process:
        os.write(keyboard, b"lnik as1 as6 down\nlink as1 as7 down\npy 1/0\nwhy as7\nexit\n")
        output = process.stdout.read()
        assert process.wait() == 0
    for descriptor in keyboard, terminal:
        os.close(descriptor)
    assert "did you mean link?" in output
    assert "no link between as1 and as7" in output
    assert "as7 gets the stream: as2 > as1 > as6 > as7" in output


def test_a_scripts_late_mistake_is_bad_input_and_files_belong_to_the_sudo_user(tmp_path):
    out = tmp_path / "new" / "run"
    environment = os.environ | {"SUDO_UID": "4242", "SUDO_GID": "4243"}
    script = "capture as1 as6\nh7 ping -c1 -w5 h2\nleave as3\n"
    done, results = run(out, *SMALL, script=script, env=environment)
    assert done.returncode == 2
    assert done.stderr == "error: standard input, line 3: as3 has not joined\n"
    assert "1 received" in done.stdout
    assert results["receivers"]["as7"]["received"] > 0
    files = [out.parent, *out.parent.rglob("*")]
    assert {(file.stat().st_uid, file.stat().st_gid) for file in files} == {(4242, 4243)}
