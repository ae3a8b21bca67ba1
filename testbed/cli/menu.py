"""A command whose first word chooses another command, which alone is imported."""

from __future__ import annotations

import argparse
import difflib
import sys
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from importlib import import_module
from typing import NamedTuple

from testbed.config.arguments import Parser
from testbed.errors import BadInput


class Entry(NamedTuple):
    module: str
    """The command's module.

    Its `main(arguments, prog)` runs the command, and `prog` is what the user typed to get it.
    """
    summary: str


class Menu(Parser):
    def __init__(self, prog: str, noun: str, purpose: str, entries: Mapping[str, Entry]) -> None:
        width = max(map(len, entries))
        rows = "\n".join(f"  {name:{width}}  {entry.summary}" for name, entry in entries.items())
        super().__init__(
            prog,
            usage=f"%(prog)s {noun.upper()} [options]",
            description=f"{purpose}\n\n{noun}s:\n{rows}",
            epilog=f"`%(prog)s {noun.upper()} --help` lists the options of each.",
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        self._noun, self._entries = noun, entries

    def choose(self, arguments: Sequence[str] | None) -> Callable[[], int]:
        """Return the command that the arguments ask for. With none, that is to list the choices."""
        words = list(sys.argv[1:] if arguments is None else arguments)
        if not words:
            return self._list
        name, *rest = words
        if name not in self._entries:
            if name.startswith("-"):
                self.parse_known_args([name])  # --help and the like exit here.
                self.error(f"name the {self._noun} before {name}")
            close = difflib.get_close_matches(name, self._entries, 1)
            hint = f"did you mean {close[0]}?" if close else f"choose {', '.join(self._entries)}"
            self.error(f"unknown {self._noun} {name!r}; {hint}")
        prog = f"{self.prog} {name}"
        try:
            return partial(import_module(self._entries[name].module).main, rest, prog)
        except ModuleNotFoundError as error:
            raise lacking(error) from None

    def _list(self) -> int:
        self.print_help()
        return 0


def lacking(error: ModuleNotFoundError) -> BadInput:
    return BadInput(f"Python lacks {error.name}; `python -m testbed check` says how to mend it")
