"""A run in a terminal: its progress, its prompt or script, its signals and its last words."""

from __future__ import annotations

import signal
import sys
import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress
from types import FrameType
from typing import Any

from testbed.api.testbed import Testbed
from testbed.cli.progress import CLEAR_LINE, Progress
from testbed.errors import BadInput, RunFailed
from testbed.prompt.base import line_so_far
from testbed.prompt.choice import prompt_for
from testbed.prompt.script import Script
from testbed.report import display
from testbed.results import video

_ENDING_SIGNALS = [
    s for s in signal.Signals if s.name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGUSR1")
]


class Ended(BaseException):
    """A signal ended the run. Not an `Exception`, so that no command swallows it."""


class Console:
    def __init__(
        self,
        testbed: Testbed,
        script_path: str | Script | None,
        web_port: int | None = None,
        before: Sequence[Script] = (),
        after: Sequence[Script] = (),
    ) -> None:
        """With a `web_port`, it serves the page. 0 is any that is free.

        `before` and `after` are run around the script or the prompt.
        """
        self._testbed, self._prompt = testbed, prompt_for(testbed)
        self._failure: str | None = None
        self._progress = Progress(self._say)
        self._script = None
        self._before, self._after = before, after
        if isinstance(script_path, Script):
            self._script = script_path
        elif script_path:
            self._script = Script.from_file(script_path)
        elif sys.stdin is None:
            self._script = Script("closed standard input", "")
        elif not sys.stdin.isatty():
            self._script = Script.from_stdin(wait_for_more=not testbed.experiment.trace)
        testbed.listeners.append(self._show)
        for script in filter(None, (*before, self._script, *after)):
            script.check(self._prompt.check)
        self._page = None
        if web_port is not None:
            from testbed.web.server import Page

            self._page = Page(testbed, web_port)

    def run(self) -> None:
        for number in _ENDING_SIGNALS:
            if signal.getsignal(number) is not signal.SIG_IGN or number.name != "SIGHUP":  # nohup
                signal.signal(number, self._end)
        try:
            with self._testbed:
                try:
                    if self._page:
                        self._page.start(is_idle=lambda: self._prompt.is_reading)
                        self._say(f"The page: {self._page.url}")
                    if self._testbed.rest_url:
                        self._say(f"The REST interface: {self._testbed.rest_url}")
                    for script in self._before:
                        self._prompt.run_script(script)
                    self._take_commands()
                    for script in self._after:
                        self._prompt.run_script(script)
                except Ended as end:
                    if self._page and self._testbed.experiment.is_simulated:
                        self._testbed.engine.interrupt(str(end))
                    raise
                finally:
                    self._put_off_signals()
                    if self._page:
                        self._page.close()
        except Ended as end:
            raise RunFailed(str(end)) from None
        finally:
            self._print_summary()

    def _take_commands(self) -> None:
        if self._testbed.experiment.trace:
            self._testbed.start_replay()
            if not (self._script and self._prompt.run_script(self._script)):
                self._testbed.wait_replayed()
        elif self._script:
            self._prompt.run_script(self._script)
        else:
            signal.signal(signal.SIGINT, signal.default_int_handler)
            print("Try: status, tree, link A B down, wait recovered, help. Ctrl-D ends the run.")
            self._prompt.interact()

    def _end(self, number: int, frame: FrameType | None) -> None:
        self._put_off_signals()
        if not self._testbed.is_stopping:  # As it is after a failure in start-up.
            raise Ended(self._failure or _interruption(number))
        self._hurry(number, frame)

    def _put_off_signals(self) -> None:
        """The run is ending, and its results are worth the second that it takes."""
        is_simulated = self._testbed.experiment.is_simulated
        for number in _ENDING_SIGNALS:
            signal.signal(number, self._hurry if is_simulated else signal.SIG_IGN)

    def _hurry(self, number: int, frame: FrameType | None) -> None:
        """A simulation's last second may take any time, so a signal cuts it short."""
        with suppress(BadInput):  # It is over.
            self._testbed.engine.interrupt(self._failure or _interruption(number))

    def _show(self, event: Mapping[str, Any]) -> None:
        match event["event"]:
            case "started":
                self._introduce()
            case "progress" if event["stage"] == "replay":
                self._progress.replay(event["done"], event["clients"])
            case "progress":
                wall_s = event["at_s"] * self._testbed.experiment.settings.slow_factor
                self._progress.stage(event["stage"], event["done"], event["total"], wall_s)
            case "waiting":
                self._progress.wait(event["began_s"], event["done_s"], event["total_s"])
            case "ready" if (
                self._testbed.experiment.receivers or not self._testbed.experiment.trace
            ):
                self._say(f"Ready: {display.served(self._testbed.status())}")
                self._suggest_recording()
            case "stopped" if video.is_pending(self._testbed.results()):
                self._say("Scoring the recordings with ffmpeg")
            case "outcome":
                self._say(
                    display.outcome(event["outcome"], self._testbed.topology.names.with_labels)
                )
            case "note":
                self._say(f"note: {event['text']}")
            case "agent":
                self._say(_agent_lines(event))
            case "collapsed":
                self._say(f"warning: {event['text']}")
            case "restart":
                self._say(
                    f"The {event['part']} was killed by signal {event['signal']}; restarting it"
                )
            case "broken":  # The main thread may be waiting for a line that never comes.
                self._failure = event["error"]
                if threading.current_thread() is not (main := threading.main_thread()):
                    signal.pthread_kill(main.ident or 0, signal.SIGUSR1)

    def _introduce(self) -> None:
        experiment = self._testbed.experiment
        topology = experiment.topology
        size = f"{topology.size_in_words}, {len(topology.links)} links"
        source = topology.names.shown(experiment.source)
        stream = f"{experiment.rate_bps / 1e6:.3g} Mbit/s from {source}"
        if (channels := len(experiment.audiences)) > 1:
            stream = f"{channels} channels of {stream}"
        if experiment.settings.stream:
            stream = f"your stream from {source}"
        is_plain = not experiment.is_simulated and experiment.settings.slow_factor == 1
        engine = "" if is_plain else f" ({display.method(vars(experiment.settings))})"
        self._say(f"{topology.name}: {size}; {experiment.protocol.name}, {stream}{engine}")
        for note in self._testbed.notes:
            self._say(f"note: {note}")

    def _suggest_recording(self) -> None:
        experiment = self._testbed.experiment
        has_programs = experiment.settings.stream or experiment.settings.player
        if experiment.video and not (experiment.is_simulated or self._script or has_programs):
            self._say("For a receiver's PSNR and SSIM, type: record AS")

    def _say(self, text: str) -> None:
        """Print from any thread, above whatever the user is typing."""
        if self._prompt.is_reading:
            text = f"{CLEAR_LINE}{text}\n{self._prompt.prompt}{line_so_far().strip()}"
        else:
            text = f"{CLEAR_LINE if sys.stdout.isatty() else ''}{text}\n"
        with suppress(OSError):  # The terminal may be gone; the results must still be written.
            print(text, end="", flush=True)

    def _print_summary(self) -> None:
        folder = self._testbed.folder
        if folder and (results := self._testbed.results()):
            self._say(display.summary(results))
            for what, name in ("Results", "results.json"), ("Report", "report.html"):
                if (folder / name).exists():
                    self._say(f"{what}: {folder / name}")


def _agent_lines(event: Mapping[str, Any]) -> str:
    """Return an agent's event on one line, and its actions on the next. Peers share an AS."""
    who = f"{event['node']} {event['role']}" + f" {event['address']}" * (event["role"] == "peer")
    return "\n    ".join([f"{event['at_s']:.3f} {who}: {event['handled']}", *event["actions"]])


def _interruption(number: int) -> str:
    return f"interrupted by {signal.Signals(number).name}"
