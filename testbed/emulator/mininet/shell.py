"""A Mininet node whose shell runs in the sandbox, and outlasts `exit` and Ctrl-C.

A shell costs 15 ms and a pty, so it starts on first use, and again after it has ended.
"""

from __future__ import annotations

import os
import select
import shlex
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import mininet.node

from testbed.emulator.kernel.sandbox import Process, Sandbox
from testbed.emulator.mininet.home import OWN_VIEW, Home
from testbed.errors import BadInput

_PROMPT = "\x7f"
"""Mininet takes this character for the end of a command's output."""
_INTERRUPTIBLE = "env", "--default-signal=INT"
"""A run that a script starts with `&` ignores Ctrl-C, and so would the nodes' programs."""
_INTERRUPT_S = 2.0


class ShellNode(mininet.node.Host):
    isSetup = True  # The machine has been checked already.
    shell: Process | None
    waiting: bool
    readbuf: str

    def __init__(
        self, name: str, sandbox: Sandbox, home: Callable[[], Home], **params: Any
    ) -> None:
        """`home` builds the node if that has yet to be done."""
        self._sandbox, self._home = sandbox, home
        self._is_made = self._is_closed = False
        super().__init__(name, inNamespace=False, **params)
        self._is_made = True

    def home(self) -> Home:
        if self._is_closed:
            raise BadInput(f"{self.name} is gone, because the run has ended")
        return self._home()

    def startShell(self, mnopts: str | None = None) -> None:
        """Start the shell, unless it is running."""
        if not self._is_made or (self.shell and self.shell.returncode is None):
            return
        self.cleanup()
        setup = self.home().functions()
        try:
            super().startShell("-c")
        except KeyboardInterrupt:
            self.cleanup()
            raise
        self.pollOut.modify(self.stdout, select.POLLIN)  # Or it would always be found ready.
        watched = self.shell, os.dup(self.slave)
        threading.Thread(target=_prompt_after_exit, args=watched, daemon=True).start()
        self.cmd("; ".join(filter(None, setup)))

    def sendCmd(self, *args: Any, **kwargs: Any) -> None:
        self.startShell()
        if self.waiting:
            raise BadInput(
                f"{self.name} is still running {self.lastCmd!r}; use {self.name}.waitOutput(),"
                f" after {self.name}.sendInt() to interrupt it"
            )
        super().sendCmd(*args, **kwargs)

    def cmd(self, *args: Any, **kwargs: Any) -> str:
        with self._passing_on_ctrl_c():  # It may come as soon as the command has been written.
            self.sendCmd(*args, **kwargs)
            return str(super().waitOutput(kwargs.get("verbose", False)))

    def waitOutput(self, verbose: bool = False, findPid: bool = True) -> str:
        with self._passing_on_ctrl_c():
            return str(super().waitOutput(verbose, findPid))

    @contextmanager
    def _passing_on_ctrl_c(self) -> Iterator[None]:
        try:
            yield
        except KeyboardInterrupt:
            if self.shell:
                self._interrupt()
            raise

    def _interrupt(self) -> None:
        """End the command. If it will not end, the shell goes with it."""
        is_ready = False
        try:
            self.sendInt()
            if self._read_until(_PROMPT) and self.shell and self.shell.returncode is None:
                # If the command had just ended by itself, a second prompt is on its way.
                self.write("echo -n interrupted\n")
                is_ready = self._read_until(f"interrupted{_PROMPT}")
        finally:
            self.waiting = False
            if not is_ready:
                self.cleanup()

    def _read_until(self, end: str) -> bool:
        seen, deadline = "", time.monotonic() + _INTERRUPT_S
        while end not in seen and time.monotonic() < deadline:
            if self.waitReadable(50):
                seen = seen[-len(end) :] + self.read()
        return end in seen

    def _need_shell(self) -> None:
        """One that has ended will do, as its last output is still to be read."""
        if not self.shell:
            self.startShell()

    def read(self, size: int = 1024) -> str:
        """Read the shell's output, and wait only if nothing is left over from `readline`."""
        self._need_shell()
        return str(super().read(min(size, len(self.readbuf)) or size))

    def readline(self) -> str | None:
        """Return a line without its end, or `None` if what has come is not yet a whole line."""
        text, self.readbuf = self.readbuf, ""
        if "\n" not in text:
            text += self.read()
        line, end, rest = text.partition("\n")
        self.readbuf = rest if end else line
        return line if end else None

    def write(self, data: str) -> None:
        self._need_shell()
        super().write(data)

    def waitReadable(self, timeoutms: int | None = None) -> Any:
        self._need_shell()
        return bool(self.readbuf) or super().waitReadable(timeoutms)

    def popen(self, *args: Any, **kwargs: Any) -> Any:
        if "mncmd" in kwargs:
            raise BadInput("mncmd is not available: the testbed enters the node; leave it out")
        if kwargs.get("shell"):
            os.environ.setdefault("SHELL", "/bin/sh")
        elif len(args) == 1 and isinstance(args[0], str):
            args = (shlex.split(args[0]),)
        return super().popen(*args, mncmd=[], **kwargs)

    def _popen(self, cmd: list[str], **params: Any) -> Process:
        home = self.home()
        # A shell's output is a terminal's, which newer programs would colour before it is parsed.
        params["env"] = {"NO_COLOR": "1", **(params.get("env") or os.environ), **home.environment}
        return self._sandbox.spawn(home.namespace, [*_INTERRUPTIBLE, *OWN_VIEW, *cmd], **params)

    def terminate(self) -> None:
        """End the shell and what it started. The next command gets a new one."""
        if self.shell and self.shell.returncode is None:
            self._signal_shell(signal.SIGHUP)
            self._sandbox.wait_despite_failure(self._has_shell_ended, _INTERRUPT_S)
        self.cleanup()

    def _has_shell_ended(self) -> bool:
        return not self.shell or self.shell.poll() is not None

    def _signal_shell(self, number: int) -> None:
        if self.shell and not self._has_shell_ended():
            with suppress(ProcessLookupError):
                os.killpg(self.shell.pid, number)

    def cleanup(self) -> None:
        if self.shell:
            self._signal_shell(signal.SIGKILL)
            for table in self.inToNode, self.outToNode:
                table.pop(self.master, None)
            super().cleanup()
        self.waiting = False

    def close(self) -> None:
        self._is_closed = True
        self.cleanup()


def _prompt_after_exit(shell: Process, terminal: int) -> None:
    """Whoever reads the shell's output waits for a prompt, which a dead shell would never give."""
    shell.wait()
    with suppress(OSError):
        os.write(terminal, _PROMPT.encode())
    os.close(terminal)
