"""Declaring an option once, for both `Settings` and the command line."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import Field, dataclass, field
from typing import Any


@dataclass(frozen=True)
class Option:
    field: Field[Any]
    arguments: Mapping[str, Any]
    """The keywords of argparse's `add_argument`."""
    own_flag: str | None = None

    @property
    def name(self) -> str:
        return self.field.name

    @property
    def flag(self) -> str:
        return self.own_flag or f"--{self.name.replace('_', '-')}"


class Subject:
    """A group of options under one heading of `--help`.

    Each method returns a dataclass's field, and lists it in `options`.
    """

    def __init__(self, title: str) -> None:
        self.title = title
        self.options: list[Option] = []

    def value(
        self, default: object, metavar: str, text: str, parse: Callable[[str], object] = str
    ) -> Any:
        """Declare an option that takes a value. The help ends with its default, if it has one."""
        if default is not None:
            text += f" ({default:g})" if isinstance(default, float) else f" ({default})"
        return self._add(field(default=default), metavar=metavar, help=text, type=parse)

    def choice(self, choices: tuple[str, ...] | tuple[int, ...], text: str) -> Any:
        """Declare an option that takes one of these values, by default the first."""
        first = choices[0]
        arguments = {"choices": choices, "help": f"{text} ({first})", "type": type(first)}
        return self._add(field(default=first), None, **arguments)

    def switch(self, text: str) -> Any:
        """Declare an option that is off unless it is given."""
        return self._add(field(default=False), action="store_true", help=text)

    def repeated(
        self, empty: Any, flag: str, metavar: str, text: str, parse: Callable[[str], object] = str
    ) -> Any:
        """Declare an option that holds each use of `flag`. With none, it is `empty`."""
        declared = field(default_factory=dict) if empty == {} else field(default=empty)
        return self._add(declared, flag, action="append", metavar=metavar, help=text, type=parse)

    def _add(self, declared: Any, flag: str | None = None, **arguments: Any) -> Any:
        self.options.append(Option(declared, arguments, flag))
        return declared
