"""The run's own PID, mount and network namespaces, and every process in them.

The first process of the PID namespace, the keeper, only waits for the end of a pipe that we hold.
However we end, even by `kill -9`, the pipe closes, the keeper exits, and the kernel kills the
rest; the namespaces, with their interfaces and mounts, go with their last user.

The caller's threads stay where they are. A few of ours move in, and start the processes.
"""

from __future__ import annotations

import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import count, islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

from testbed import compat
from testbed.config.machine import SPARE_DESCRIPTORS, find_program
from testbed.emulator.kernel import linux
from testbed.emulator.kernel.namespace import CURRENT, MountedNamespace, Namespace
from testbed.emulator.kernel.priority import PriorityGuard
from testbed.errors import RunFailed
from testbed.storage.run_folder import RunFolder
from traffic.clock import Clock

SCRATCH = Path("/run/lock")
"""Where the run's processes see a file system of their own, for sockets and configuration.

Every Linux has this folder, none of our programs needs its contents, and the path is short enough
for unix sockets. Mounting over it leaves no trace outside.
"""

_NAMESPACES = SCRATCH / "namespaces"

SPAWNERS = 3
"""How many processes are started at a time.

Starting a process waits for its first turn on a processor, and such waits can overlap.
"""
_POLL_S = 0.004
_NAMESPACES_A_TURN = 100
"""Ctrl-C waits for no more than these."""

Process = subprocess.Popen[bytes]


class Sandbox:
    if not TYPE_CHECKING:
        __getattr__ = compat.moved_member

    def __init__(
        self, folder: RunFolder, descriptors: int = SPARE_DESCRIPTORS, clock: Clock | None = None
    ) -> None:
        self.clock = clock or Clock()
        """The run's clock. Every wait is in its time, and our own daemons inherit it."""
        linux.raise_descriptor_limit(descriptors)
        self._folder = folder
        self._namespaces: list[Namespace] = []
        self._processes: list[Process] = []
        self._daemons: dict[Process, tuple[str, Path]] = {}
        self._killable: set[Process] = set()
        self._lock = threading.Lock()
        self.failure: str | None = None
        try:
            with ThreadPoolExecutor(1, "creator") as creator:
                self._keeper = creator.submit(self._create_namespaces).result()
        except OSError as error:
            raise RunFailed(f"cannot create namespaces: {error.strerror}; try --check") from None
        self.guard = PriorityGuard()
        """The priority guard, which must be told of each daemon that has a raised priority."""
        self._spawners = ThreadPoolExecutor(SPAWNERS, "sandbox", initializer=self._enter_namespaces)
        self._mounts = os.open(self.outside(_NAMESPACES), os.O_PATH)
        self._numbers = count()
        self.nowhere = self.namespace("nowhere")
        """A network with no link, for processes that need none."""

    @staticmethod
    def _create_namespaces() -> Process:
        linux.unshare(linux.CLONE_FS | linux.CLONE_NEWNS | linux.CLONE_NEWNET | linux.CLONE_NEWPID)
        linux.mount("none", Path("/"), "", linux.MS_REC | linux.MS_SLAVE)
        linux.mount("testbed", SCRATCH, "tmpfs", options="mode=711")
        _NAMESPACES.mkdir(0o700)
        # While it waits, bash also reaps the orphans that a first process inherits.
        keeper = ["bash", "-c", "read", "testbed-keeper"]
        return subprocess.Popen(keeper, stdin=subprocess.PIPE, start_new_session=True)

    def _enter_namespaces(self) -> None:
        linux.unshare(linux.CLONE_FS)
        names = "ns/pid", "ns/mnt", "root", "cwd"
        held = [os.open(f"/proc/{self._keeper.pid}/{name}", os.O_RDONLY) for name in names]
        pids, mounts, root, here = held
        linux.enter(pids)
        linux.enter(mounts)  # This forgets our folder, and any chroot.
        os.fchdir(root)
        os.chroot(".")
        os.fchdir(here)
        for descriptor in held:
            os.close(descriptor)

    def outside(self, path: Path) -> Path:
        """Return the path by which a file under `SCRATCH` is reached from outside the sandbox."""
        return Path(f"/proc/{self._keeper.pid}/root{path}")

    @contextmanager
    def networks_kept(self) -> Iterator[None]:
        """Keep the network namespaces for the length of a block, even past `close`.

        Removing them takes a lock for which closing a socket may wait.
        """
        mounts = os.open(f"/proc/{self._keeper.pid}/ns/mnt", os.O_RDONLY)
        try:
            yield
        finally:
            os.close(mounts)

    def namespace(self, name: str, sysctls: Mapping[str, int] | None = None) -> Namespace:
        """Return a new network namespace, which lasts as long as the sandbox."""
        return self.namespaces([name], sysctls)[0]

    def namespaces(
        self, names: Iterable[str], sysctls: Mapping[str, int] | None = None
    ) -> list[Namespace]:
        def create(name: str) -> Namespace:
            (mount := _NAMESPACES / str(next(self._numbers))).touch()
            linux.unshare(linux.CLONE_NEWNET)
            linux.mount(CURRENT, mount, "", linux.MS_BIND)
            namespace = MountedNamespace(
                name, f"/proc/{os.getpid()}/fd/{self._mounts}/{mount.name}"
            )
            self._namespaces.append(namespace)
            namespace.configure(sysctls or {})
            return namespace

        made, left = [], iter(names)
        while batch := list(islice(left, _NAMESPACES_A_TURN)):
            made += self._spawners.submit(lambda: list(map(create, batch))).result()
        return made

    def spawn(self, namespace: Namespace, command: Sequence[str], **options: Any) -> Process:
        """Start a process in `namespace`. The terminal's Ctrl-C does not reach it."""
        options = {"stdin": subprocess.DEVNULL, "start_new_session": True, **options}
        if options.get("env") is None:  # Importing numpy changes the C library's, even mid-exec.
            options["env"] = dict(os.environ)

        def start() -> Process:
            namespace.enter()
            self._processes.append(process := subprocess.Popen(command, **options))
            return process

        return self._spawners.submit(start).result()

    def run(self, namespace: Namespace, program: str, *arguments: str, **options: Any) -> str:
        """Run a program to its end, and return what it printed."""
        command = [find_program(program), *arguments]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        process = self.spawn(namespace, command, **pipes, **options)
        output, errors = process.communicate()
        if process.returncode:
            cause = " ".join(errors.decode(errors="replace").split())
            raise RunFailed(f"{program} failed in {namespace.name}: {cause}")
        return output.decode()

    def daemon(
        self, name: str, namespace: Namespace, command: Sequence[str], **options: Any
    ) -> Process:
        """Start a process that must last as long as the run, with a log in the run folder.

        `options` are `Popen`'s, and `log` if that is not to have the daemon's name.
        """
        with self._folder.open(f"logs/{options.pop('log', name)}.log") as file:
            process = self.spawn(namespace, command, **{"stdout": file, "stderr": file, **options})
        with self._lock:
            self._daemons[process] = name, Path(file.name)
        return process

    def python_daemon(
        self, name: str, namespace: Namespace, module: str, *arguments: str, **options: Any
    ) -> Process:
        """Start one of our modules as a daemon, with the modules that we ourselves can import."""
        # numpy's idle threads would spin, and ours may have real-time priority.
        environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1", **options.pop("env", {})}
        environment |= self.clock.environment()
        environment["PYTHONPATH"] = os.pathsep.join(path or str(Path.cwd()) for path in sys.path)
        flags = ["-B"] if sys.dont_write_bytecode else []
        command = [sys.executable, *flags, "-m", module, *arguments]
        process = self.daemon(name, namespace, command, env=environment, cwd="/", **options)
        self.guard.watch(process.pid)
        return process

    def kill(self, process: Process) -> None:
        """End a daemon on purpose."""
        self.kill_all([process])

    def kill_all(self, processes: Sequence[Process]) -> None:
        for process in processes:
            with self._lock:
                del self._daemons[process]
            process.kill()
        for process in processes:
            process.wait()

    def daemons(self) -> dict[int, str]:
        """Return the daemons' names, by process id."""
        with self._lock:
            return {process.pid: name for process, (name, _) in self._daemons.items()}

    def allow_killing(self, process: Process) -> None:
        """Leave it to the caller to notice, by `killed_by`, if a signal ends this daemon."""
        self._killable.add(process)

    def killed_by(self, process: Process) -> int | None:
        """Return the signal that ended a killable daemon, if the run was otherwise well."""
        self.wait_despite_failure(lambda: process.poll() is not None, timeout_s=1)
        with self._lock:
            if self.failure or not self._was_killed(process) or process not in self._daemons:
                return None
            del self._daemons[process]
        return -process.returncode

    def _was_killed(self, process: Process) -> bool:
        return process in self._killable and (process.returncode or 0) < 0

    def fail(self, cause: str) -> None:
        """End the run: every wait raises the first cause from now on."""
        self.failure = self.failure or cause

    def find_dead_daemon(self) -> str | None:
        with self._lock:
            dead = [p for p in self._daemons if p.poll() is not None and not self._was_killed(p)]
            if dead and not self.failure:
                name, log = self._daemons[dead[0]]
                code = dead[0].returncode
                how = f"was killed by signal {-code}" if code < 0 else f"exited with status {code}"
                self.failure = f"{name} {how}; its log is {log}"
        return self.failure

    def wait(self, condition: Callable[[], object], timeout_s: float) -> bool:
        """Wait for `condition`, and return whether it came true in time.

        A daemon's death ends the wait with an error.
        """
        met = self.wait_despite_failure(lambda: self.failure or condition(), timeout_s)
        if self.failure:
            raise RunFailed(self.failure)
        return met

    def wait_despite_failure(self, condition: Callable[[], object], timeout_s: float) -> bool:
        """Wait as `wait` does, but go on after a daemon's death, as the last measurements must."""
        deadline = time.monotonic() + self.clock.wall(timeout_s)
        while not condition():
            if time.monotonic() >= deadline:
                return False
            time.sleep(_POLL_S)
        return True

    def expect(self, what: str, condition: Callable[[], object], timeout_s: float = 60) -> None:
        if not self.wait(condition, timeout_s):
            raise RunFailed(f"gave up after {timeout_s:.0f} s of waiting for {what}")

    def lost(self, name: str) -> RunFailed:
        """Return the error for a daemon that stopped answering, with any exit status."""
        self.wait_despite_failure(self.find_dead_daemon, timeout_s=1)
        return RunFailed(self.failure or f"{name} stopped answering")

    def close(self) -> None:
        with self._lock:
            self._daemons.clear()
        self._spawners.shutdown()
        self.guard.close()
        self._keeper.kill()
        # The keeper cannot finish dying until we have reaped our other children.
        for process in (*self._processes, self._keeper):
            process.wait()
        assert self._keeper.stdin
        self._keeper.stdin.close()
        for namespace in self._namespaces:
            namespace.close()
        os.close(self._mounts)
