"""Questions and answers, a line each, over a daemon's standard input and output."""

from __future__ import annotations

import select
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from testbed.emulator.kernel.sandbox import Process, Sandbox

_PATIENCE_MS = 60_000


class LinePipe:
    """A pipe to a process that answers each line with a line.

    Its own thread does the talking, so that Ctrl-C cannot part a question and its answer.
    """

    def __init__(
        self, sandbox: Sandbox, name: str, process: Process, patience_s: float | None = None
    ) -> None:
        assert process.stdin and process.stdout
        self._sandbox, self._name = sandbox, name
        self._questions, self._answers = process.stdin, process.stdout
        self._thread = ThreadPoolExecutor(1, "pipe")
        self._readable = select.poll()
        self._readable.register(self._answers, select.POLLIN)
        self._is_lost = False
        self._patience_ms = 1000 * patience_s if patience_s else _PATIENCE_MS

    def ask(self, question: str) -> str:
        return self.ask_each([question])[0]

    def ask_each(self, questions: Iterable[str]) -> list[str]:
        return self._thread.submit(lambda: list(map(self._exchange, questions))).result()

    def _exchange(self, question: str) -> str:
        """After a silence, a late answer would be taken for the next, so nothing more is asked."""
        if not self._is_lost:
            with suppress(BrokenPipeError):
                self._questions.write(f"{question}\n".encode())
                self._questions.flush()
                if self._readable.poll(self._patience_ms) and (answer := self._answers.readline()):
                    return answer.decode().strip()
        self._is_lost = True
        raise self._sandbox.lost(self._name)

    def close(self) -> None:
        """Call once the daemon has ended."""
        self._thread.shutdown()
        with suppress(BrokenPipeError):
            self._questions.close()
        self._answers.close()
