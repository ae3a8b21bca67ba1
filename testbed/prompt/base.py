"""The prompt, as either engine has it. `mininet` adds Mininet's commands."""

from __future__ import annotations

import difflib
import re
import shlex
import sys
from cmd import Cmd
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from typing import Any

from testbed.api.testbed import Testbed
from testbed.errors import BadInput, RunFailed
from testbed.prompt import commands
from testbed.prompt.commands import Commands, Step
from testbed.prompt.link_command import VERBS
from testbed.prompt.script import Script, without_comment
from topologies import as_name

FROM_MININET = (
    *("nodes", "net", "links", "intfs", "ports", "dump", "dpctl", "switch"),
    *("pingall", "pingallfull", "pingpair", "pingpairfull", "iperf", "iperfudp"),
    *("xterm", "gterm", "x", "sh", "noecho", "time"),
)
NODE = re.compile(r"(?:as|h|xtr)([1-9]\d*)")
_LAST_WORDS = {"link": VERBS, "node": ("down", "up")}


def line_so_far() -> str:
    readline = sys.modules.get("readline")
    return readline.get_line_buffer() if readline else ""


class Prompt(Cmd):
    prompt = "testbed> "
    others: tuple[str, ...] = ("nodes", "links", "py", "px", "source", "help", "exit", "quit")
    """The commands that are methods, as `Cmd` has them."""

    def __init__(self, testbed: Testbed) -> None:
        Cmd.__init__(self)
        self._testbed, self._commands = testbed, Commands(testbed)
        self._scripted = True
        self.is_reading = False
        self.locals = {"testbed": testbed, "t": testbed}
        for name in commands.NAMES:
            setattr(self, f"help_{name}", partial(print, self._commands.help(name)))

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
        """Read and run the user's commands until the run is ended.

        Ctrl-C ends the command or clears the line. On an empty line, it ends the run.
        """
        self._scripted = False
        with suppress(ImportError):  # Windows has none.
            import readline

            readline.set_completer(self.complete)  # type: ignore[arg-type]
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
            typed = line_so_far()
            if typed and not typed.endswith("\n"):
                raise
            return "EOF"
        finally:
            self.is_reading = False

    def onecmd(self, line: str) -> bool:
        if not line.strip():
            return False
        step, name = self._parse(line), line.split()[0]
        # The page acts on the run too. A simulated one bears only one thread, but waits in steps.
        is_alone = self._testbed.experiment.is_simulated and name not in ("wait", "at", "source")
        with self._testbed.lock if is_alone or name in commands.CHANGING else nullcontext():
            if not step:
                return self._run_other(line)
            if text := step():
                print(text)
            if self._testbed.experiment.is_simulated:
                self._testbed.wait_until(lambda: True, 0)  # It raises if an agent has failed.
        return False

    def _run_other(self, line: str) -> bool:
        return bool(Cmd.onecmd(self, line))

    def _check_other(self, first: str, rest: str) -> None:
        if first not in self.others and (first in FROM_MININET or NODE.fullmatch(first)):
            what = first if first in FROM_MININET else f"a command on {first}"
            raise BadInput(f"{what} needs --engine emulate")
        if first not in (*self.others, "EOF") and not first.startswith("?"):
            close = difflib.get_close_matches(first.lower(), [*commands.NAMES, *self.others], 1)
            hint = f"did you mean {close[0]}?" if close else "try help"
            raise BadInput(f"unknown command {first!r}; {hint}")

    def _names(self) -> Iterable[str]:
        """The nodes that take commands."""
        return ()

    def _parse(self, line: str) -> Step | None:
        """One of our commands, or `None` for one of the others."""
        first, _, rest = line.strip().replace("\t", " ").partition(" ")
        if first in commands.NAMES:
            return self._commands.parse(first, rest)
        self._check_other(first, rest)
        return None

    def do_nodes(self, line: str) -> None:
        """nodes: list the routers."""
        print(*map(as_name, self._testbed.topology.nodes))

    def do_links(self, line: str) -> None:
        """links: list the links."""
        print(*self._testbed.topology.links, sep="\n")

    def do_exit(self, line: str) -> bool:
        """exit: end the run."""
        return True

    do_quit = do_exit

    def do_EOF(self, line: str) -> bool:
        print()
        return True

    def do_py(self, line: str) -> None:
        """py EXPRESSION: evaluate Python, with the Testbed as `t`, and Mininet's names if any."""
        with python_errors():
            result = eval(line, self.getLocals())
        if result is not None:
            print(result if isinstance(result, str) else repr(result))

    def do_px(self, line: str) -> None:
        """px STATEMENT: run Python, with the same names as py."""
        with python_errors():
            exec(line, self.getLocals())

    def getLocals(self) -> dict[str, Any]:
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
        if self._names():
            print("  NODE COMMAND, as in: h40 ping -c1 h12, as1 birdc show route, h40 iperf -s &")
        print("Also:", *self.others)
        print("help COMMAND says more.")

    def completenames(self, text: str, *_: Any) -> list[str]:
        return _starting(text, [*commands.NAMES, *self.others, *self._names()])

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
        labels = filter(None, map(topology.names.label, topology.nodes))
        ases = [*map(as_name, topology.nodes), *map(shlex.quote, labels)]
        return _starting(text, ases if command in commands.NAMES else self._names())


def _starting(text: str, words: Any) -> list[str]:
    return [f"{word} " for word in words if word.startswith(text)]


@contextmanager
def python_errors() -> Iterator[None]:
    try:
        yield
    except (BadInput, RunFailed):
        raise
    except Exception as error:
        raise BadInput(f"{type(error).__name__}: {error}") from None
