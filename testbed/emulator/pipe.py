"""Questions and answers, a line each, over a daemon's standard input and output."""

from __future__ import annotations

import threading
from contextlib import suppress

from testbed.emulator.sandbox import Process, Sandbox


class LinePipe:
    def __init__(self, sandbox: Sandbox, name: str, process: Process) -> None:
        assert process.stdin and process.stdout
        self._sandbox, self._name = sandbox, name
        self._questions, self._answers = process.stdin, process.stdout
        self._lock = threading.Lock()
        self._unanswered = 0  # Ctrl-C can come between a question and its answer.

    def ask(self, question: str) -> str:
        with self._lock, suppress(BrokenPipeError):
            self._catch_up()
            self._questions.write(f"{question}\n".encode())
            self._unanswered += 1
            self._questions.flush()
            if answer := self._catch_up():
                return answer.decode().strip()
        raise self._sandbox.lost(self._name)

    def _catch_up(self) -> bytes:
        answer = b""
        while self._unanswered:
            answer = self._answers.readline()
            self._unanswered -= 1
        return answer

    def close(self) -> None:
        with suppress(BrokenPipeError):
            self._questions.close()
        self._answers.close()
