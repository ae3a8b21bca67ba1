"""`testbed completion SHELL`, and the answers that the shell then gets when Tab is pressed."""

from __future__ import annotations

import argparse
import os
from collections.abc import Mapping, Sequence
from dataclasses import fields
from importlib import import_module
from typing import Any

import argcomplete
from argcomplete.completers import BaseCompleter, FilesCompleter

from controllers import PROTOCOLS, find_protocol
from testbed.cli.menu import Entry
from testbed.config.arguments import Parser
from testbed.config.settings import Settings
from topologies.catalogue import BUILT_IN


def parser(prog: str = "testbed completion") -> Parser:
    parser = Parser(
        prog,
        description="Print the code that makes Tab complete the testbed's commands and options."
        f' In bash, use it as: eval "$({prog} bash)"',
    )
    parser.add_argument("shell", choices=("bash", "zsh", "fish"), help="your shell")
    return parser


def main(arguments: Sequence[str] | None = None, prog: str = "testbed completion") -> int:
    shell = parser(prog).parse_args(arguments).shell
    print(argcomplete.shellcode(["testbed"], shell=shell))
    return 0


def complete(commands: Mapping[str, Entry]) -> None:
    """Tell the shell what may come next on its line, and exit. Only that command is imported."""
    whole = argparse.ArgumentParser("testbed")
    choices, typed = whole.add_subparsers(), os.environ["COMP_LINE"].split()[1:2]
    for name, entry in commands.items():
        own = [import_module(entry.module).parser(f"testbed {name}")] if [name] == typed else []
        choices.add_parser(name, help=entry.summary, parents=own, add_help=not own)
    argcomplete.autocomplete(whole, always_complete_options=False, default_completer=_Values())


class _Values(BaseCompleter):
    """Offers the values of an argument that has no fixed choices."""

    def __call__(
        self, *, prefix: str, action: argparse.Action, parsed_args: argparse.Namespace, **_: Any
    ) -> list[str]:
        if action.dest == "parameters":
            name = getattr(parsed_args, "protocol", None) or Settings.protocol
            if name not in PROTOCOLS:  # Tab must not run a user's file.
                return []
            return [f"{field.name}=" for field in fields(find_protocol(name).parameters)]
        names = {"protocol": list(PROTOCOLS), "topology": list(BUILT_IN)}.get(action.dest, [])
        return [*names, *FilesCompleter()(prefix)]
