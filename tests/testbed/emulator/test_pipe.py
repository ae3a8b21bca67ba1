import os
import signal
import subprocess
import sys
from contextlib import suppress
from types import SimpleNamespace

import pytest

from testbed.emulator.kernel.pipe import LinePipe
from testbed.errors import RunFailed

# It interrupts its parent in the moment that it answers.
RUDE_ECHO = """
import os, signal, sys
for line in sys.stdin:
    print(line.strip(), flush=True)
    if line.startswith("rude"):
        os.kill(os.getppid(), signal.SIGUSR2)
"""


def test_answers_stay_with_their_questions_through_interruptions():
    heard = []

    def interrupt(number, frame):
        heard.append(number)
        raise KeyboardInterrupt

    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    usual = signal.signal(signal.SIGUSR2, interrupt)
    with subprocess.Popen([sys.executable, "-c", RUDE_ECHO], **pipes) as echo:
        pipe = LinePipe(None, "echo", echo)
        try:
            for number in range(100):
                with suppress(KeyboardInterrupt):
                    pipe.ask("rude")
                    while len(heard) <= number:
                        os.sched_yield()
                assert pipe.ask(str(number)) == str(number)
        finally:
            echo.kill()
            pipe.close()
            signal.signal(signal.SIGUSR2, usual)


def test_a_daemon_that_never_answers_is_given_up(monkeypatch):
    monkeypatch.setattr("testbed.emulator.kernel.pipe._PATIENCE_MS", 10)
    with subprocess.Popen(["sleep", "60"], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as mute:
        pipe = LinePipe(SimpleNamespace(lost=RunFailed), "mute", mute)
        with pytest.raises(RunFailed, match="mute"):
            pipe.ask("state")
        mute.kill()
        pipe.close()
