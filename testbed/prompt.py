"""Mininet's prompt, with the testbed's commands added."""

from __future__ import annotations

import difflib
import logging
import re
import readline
import select
import subprocess
import sys
from cmd import Cmd
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from mininet.cli import CLI
from mininet.log import lg

from testbed import commands
from testbed.api import Testbed
from testbed.commands import Commands, Step
from testbed.errors import BadInput, RunFailed
from testbed.script import Script, without_comment
from testbed.settings import blaming_the_user
from topologies import as_name

_FROM_MININET = (
    *("nodes", "net", "links", "intfs", "dump", "pingall", "pingpair", "iperf"),
    *("sh", "py", "px", "noecho", "source", "time", "help", "exit", "quit", "EOF"),
)
_LAST_WORDS = {"link": ("down", "drop", "up"), "node": ("down", "up")}


class Prompt(CLI):
    prompt = "testbed> "

    def __init__(self, testbed: Testbed) -> None:
        Cmd.__init__(self)  # Mininet's own would enter the loop.
        self._testbed, self._commands = testbed, Commands(testbed)
        self._scripted = True
        self.is_reading = False
        self.locals = {"testbed": testbed, "t": testbed}
        for name in commands.NAMES:
            setattr(self, f"help_{name}", partial(print, self._commands.help(name)))

    @property
    def mn(self) -> Any:
        return self._testbed.net

    def check(self, line: str) -> bool:
        """Raise `BadInput` if the line cannot work. Says whether it ends the script."""
        self._parse(line)
        return line.split()[0] in ("exit", "quit")

    def run_script(self, script: Script) -> bool:
        def echo_and_run(line: str) -> bool:
            print(f"{self.prompt}{line}")
            return self.onecmd(line)

        return script.run(echo_and_run)

    def interact(self) -> None:
        """Ctrl-C ends the command or clears the line. On an empty line, it ends the run."""
        self._scripted = False
        self.inPoller = select.poll()
        self.inPoller.register(self.stdin)
        self.initReadline()
        readline.set_completer(self.complete)
        readline.set_completer_delims(" ")
        readline.parse_and_bind("tab: complete")
        while True:
            try:
                if self.onecmd(without_comment(self._read())):
                    return
            except BadInput as error:
                print(f"error: {error}")
            except KeyboardInterrupt:
                print()

    def _read(self) -> str:
        self.is_reading = True
        try:
            return input(self.prompt)
        except EOFError:
            return "EOF"
        except KeyboardInterrupt:
            typed = readline.get_line_buffer()
            if typed and not typed.endswith("\n"):
                raise
            return "EOF"
        finally:
            self.is_reading = False

    def onecmd(self, line: str) -> bool:
        if not line.strip():
            return False
        if step := self._parse(line):
            if text := step():
                print(text)
            return False
        with _mininet_output():
            return bool(Cmd.onecmd(self, line))

    def _parse(self, line: str) -> Step | None:
        """One of our commands, or `None` for one of Mininet's."""
        first, _, rest = line.strip().replace("\t", " ").partition(" ")
        if first in commands.NAMES:
            return self._commands.parse(first, rest)
        if node := re.fullmatch(r"(?:as|h|xtr)([1-9]\d*)", first):
            with blaming_the_user():
                self._testbed.topology.find(int(node[1]))
            if not rest.strip():
                raise BadInput(f"usage: {first} COMMAND")
        elif first not in _FROM_MININET and not first.startswith("?"):
            close = difflib.get_close_matches(first.lower(), [*commands.NAMES, *_FROM_MININET], 1)
            hint = f"did you mean {close[0]}?" if close else "try help"
            raise BadInput(f"unknown command {first!r}; {hint}")
        return None

    def default(self, line: str) -> None:
        """Run a command on a node, with other nodes' names replaced by their addresses."""
        name, command = line.split(maxsplit=1)
        words = [self.mn[word].IP() if word in self.mn else word for word in command.split(" ")]
        node = self.mn[name]
        node.sendCmd(" ".join(words))
        if self._scripted:  # The script's next lines are not this command's input.
            while node.waiting:
                print(node.monitor().replace("\r\n", "\n"), end="", flush=True)
            return
        try:
            self.waitForNode(node)
        finally:
            subprocess.run(["stty", "sane"], check=False)

    def do_py(self, line: str) -> None:
        """py EXPRESSION: evaluate Python, with the nodes by name, `net`, and the Testbed as `t`."""
        with _python_errors():
            result = eval(line, self.getLocals())
        if result is not None:
            print(result if isinstance(result, str) else repr(result))

    def do_px(self, line: str) -> None:
        """px STATEMENT: run Python, with the same names as py."""
        with _python_errors():
            exec(line, self.getLocals())

    def getLocals(self) -> dict[str, Any]:
        self.locals.update(self.mn.items(), net=self.mn)
        return self.locals

    def do_source(self, line: str) -> None:
        """source FILE: run the commands in a file."""
        script = Script.from_file(line.strip())
        script.check(self.check)
        self.run_script(script)

    def do_help(self, line: str) -> None:
        """help [COMMAND]"""
        if line:
            Cmd.do_help(self, line)
            return
        for name in commands.NAMES:
            print(" ", self._commands.help(name).splitlines()[0])
        print("  NODE COMMAND, as in: h40 ping -c1 h12, as1 birdc show protocols, h40 iperf -s &")
        print("From Mininet:", *_FROM_MININET[:-1])
        print("help COMMAND says more.")

    def completenames(self, text: str, *_: Any) -> list[str]:
        return _starting(text, [*commands.NAMES, *_FROM_MININET[:-1], *self.mn])

    def completedefault(self, text: str, line: str, start: int, _: int) -> list[str]:
        command, *before = line[:start].split()
        topology = self._testbed.topology
        if command in _LAST_WORDS and len(before) == (2 if command == "link" else 1):
            return _starting(text, _LAST_WORDS[command])
        if command in ("link", "capture") and before:
            return _starting(
                text, [as_name(n) for n in topology.neighbours(topology.find(before[0]))]
            )
        if command == "set":
            return [f"{key}=" for key in vars(self._testbed.parameters) if key.startswith(text)]
        if command == "wait":
            return _starting(text, ["recovered"])
        names = map(as_name, topology.nodes) if command in commands.NAMES else self.mn
        return _starting(text, list(names))


def _starting(text: str, words: Any) -> list[str]:
    return [f"{word} " for word in words if word.startswith(text)]


@contextmanager
def _python_errors() -> Iterator[None]:
    try:
        yield
    except (BadInput, RunFailed):
        raise
    except Exception as error:
        raise BadInput(f"{type(error).__name__}: {error}") from None


@contextmanager
def _mininet_output() -> Iterator[None]:
    """Mininet logs what it has to say. Send that to standard output, and raise its errors."""
    errors = []

    def is_no_error(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            errors.append(record.getMessage().strip("* \n"))
        return record.levelno < logging.ERROR

    for handler in lg.handlers:
        handler.setStream(sys.stdout)
    lg.addFilter(is_no_error)
    try:
        with _python_errors():
            yield
    finally:
        lg.removeFilter(is_no_error)
    if errors:
        raise BadInput(errors[0])
