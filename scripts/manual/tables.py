"""Rewrite the manual's generated tables from the code: `python -m scripts.manual.tables`.

A table stands between `<!-- generated: KIND ARGUMENT -->` and `<!-- end -->`. Those of commands,
options and methods come wholly from the code. In those of parameters and result fields, the code
gives the names and defaults, and the last column is written on the page, and kept.
"""

from __future__ import annotations

import argparse
import inspect
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict
from functools import cache
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from controllers import find_protocol
from testbed import Testbed
from testbed.cli.experiment import EXPERIMENTS
from testbed.cli.main import COMMANDS

CHECKOUT = Path(__file__).resolve().parents[2]
UNDESCRIBED = "(describe this)"
_REGION = re.compile(r"(<!-- generated: (\w+) ?([^>]*?) ?-->\n)(.*?)(<!-- end -->)", re.DOTALL)
_DEFAULT = re.compile(r"(.*) \(([^()]*)\)$")

Rows = Iterator[Sequence[str]]
"""A table's heading, and then its rows."""


def _sentence(text: str) -> str:
    text = " ".join(text.split())
    return text[:1].upper() + text[1:] if re.match(r"[a-z]+\b(?![.,-]\w)", text) else text


def _commands(which: str, old: str) -> Rows:
    yield "Name", "What it does"
    for name, entry in (EXPERIMENTS if which == "experiment" else COMMANDS).items():
        yield f"`{name}`", _sentence(entry.summary)


def _options(which: str, old: str) -> Rows:
    """List the options of a command, or of one heading of its help, as in `run: timers`."""
    command, _, title = which.partition(": ")
    parser = import_module(COMMANDS[command].module).parser(f"testbed {command}")
    (group,) = (group for group in parser._action_groups if group.title == (title or "options"))
    yield "Option", "Meaning", "Default"
    for action in group._group_actions:
        if not isinstance(action, argparse._HelpAction):
            value = "|".join(map(str, action.choices or ())) or action.metavar or ""
            text = (action.help or UNDESCRIBED) % vars(action)
            meaning, default = found.groups() if (found := _DEFAULT.match(text)) else (text, "")
            yield f"`{f'{action.option_strings[-1]} {value}'.strip()}`", _sentence(meaning), default


def _methods(which: str, old: str) -> Rows:
    yield "Member", "What it does"
    for name, member in vars(Testbed).items():
        if not name.startswith("_") and (callable(member) or isinstance(member, property)):
            summary = (inspect.getdoc(member) or UNDESCRIBED).partition("\n\n")[0]
            yield f"`{name}{_arguments(member) if callable(member) else ''}`", _sentence(summary)


def _arguments(method: Callable[..., Any]) -> str:
    _, *arguments = inspect.signature(method).parameters.values()
    return str(inspect.Signature([each.replace(annotation=each.empty) for each in arguments]))


def _value(value: object) -> str:
    if isinstance(value, str | tuple):
        return f"`{value}`" if value else "none"
    return f"{value:g}" if isinstance(value, float) else str(value).lower()


def _parameters(name: str, old: str) -> Rows:
    protocol = find_protocol(name)
    defaults = {key: _value(value) for key, value in asdict(protocol.parameters()).items()}

    def changed(timers: Mapping[str, object]) -> dict[str, str]:
        return {key: _value(v) for key, v in timers.items() if _value(v) != defaults[key]}

    replay = changed(protocol.replay_timers)
    for key in protocol.scaled:
        replay[key] = f"{replay.get(key, defaults[key])}, divided by `--speed`"
    columns = {"Default": defaults, "Replay": replay, "`paper`": changed(protocol.paper_timers)}
    columns = {heading: cells for heading, cells in columns.items() if cells}
    yield "Parameter", *columns, "Meaning"
    for keys, meaning in _described(defaults, old):
        cells = (", ".join(column[k] for k in keys if k in column) for column in columns.values())
        yield _names(keys), *cells, meaning


@cache
def _sample_results() -> dict[str, Any]:
    """Return the results of a small simulated run that has an overlay, protection and a failure."""
    options: dict[str, Any] = {"engine": "simulate", "parameters": {"protect": "merge"}}
    with TemporaryDirectory() as folder:
        run = Testbed("tiny", source="as2", receivers=["as7"], out=Path(folder, "run"), **options)
        with run.unrecorded():
            run.link("as1", "as6", "down")
            run.wait_recovered()
            return run.results()


def _fields(path: str, old: str) -> Rows:
    """List the keys at a path of `results.json`, in which `*` stands for the first entry."""
    part: Any = _sample_results()
    for key in filter(None, path.split(".")):
        entries = part.values() if isinstance(part, dict) else part
        part = next(iter(entries)) if key == "*" else part[key]
    yield "Key", "Meaning"
    for keys, meaning in _described(part, old):
        yield _names(keys), meaning


def _described(keys: Iterable[str], table: str) -> Iterator[tuple[list[str], str]]:
    """Yield the rows of a table with the keys that still exist, and then a row for each new key."""
    left = list(keys)
    for row in table.strip().splitlines():
        first, *cells = re.split(r"(?<!\\)\|", row.strip().removeprefix("|").removesuffix("|"))
        if named := [key for key in re.findall(r"`(\w+)`", first) if key in left]:
            left = [key for key in left if key not in named]
            yield named, cells[-1].strip().replace(r"\|", "|")
    yield from (([key], UNDESCRIBED) for key in left)


def _names(keys: Iterable[str]) -> str:
    return ", ".join(f"`{key}`" for key in keys)


_KINDS: dict[str, Callable[[str, str], Rows]] = {
    "commands": _commands,
    "options": _options,
    "methods": _methods,
    "parameters": _parameters,
    "fields": _fields,
}


def rewritten(page: str) -> str:
    """Return a page's text, with each of its generated tables as the code now has it."""

    def table(region: re.Match[str]) -> str:
        start, kind, argument, old, end = region.groups()
        heading, *rows = _KINDS[kind](argument, old)
        lines = [_row(heading), "|---" * len(heading) + "|", *map(_row, rows)]
        return "\n".join([start, *lines, "", end])

    return _REGION.sub(table, page)


def _row(cells: Iterable[str]) -> str:
    # GitHub and MkDocs escape a bar in code differently, so each choice gets its own backticks.
    parted = (re.sub(r"`[^`]*`", lambda code: code[0].replace("|", "`, `"), c) for c in cells)
    return "|" + "".join(" " + cell.replace("|", r"\|") + " |" if cell else " |" for cell in parted)


def pages() -> list[Path]:
    return sorted(CHECKOUT.glob("docs/**/*.md"))


def main() -> int:
    status = 0
    for page in pages():
        name, old = page.relative_to(CHECKOUT), page.read_text()
        if (new := rewritten(old)) != old:
            page.write_text(new)
            print(f"rewrote {name}")
        for row in new.splitlines():
            if UNDESCRIBED in row:
                status = 1
                print(f"{name}: give this a meaning, or a method a docstring: {row}")
    return status


if __name__ == "__main__":
    sys.exit(main())
