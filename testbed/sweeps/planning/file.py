"""Reading a sweep's file. It is INI, so each value stays the text that `testbed run` would get."""

from __future__ import annotations

import configparser
import difflib
import re
import shlex
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from copy import deepcopy
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from testbed.config.bad_input import as_bad_input
from testbed.errors import BadInput
from testbed.prompt.script import without_comment
from topologies.readers.text import read_text

MOST_RUNS = 100_000
LEAST_SEEDS, _MOST_SEEDS = 5, 50
"""Of a sweep that adds seeds until its intervals are tight."""
_SECTIONS = "sweep", "options", "vary", "cases NAME"
_AS_OPTIONS = "script", "each", "on"
"""Keys of [sweep] that may also be varied."""
_SWEEP_KEYS = (
    *("seeds", "commands", *_AS_OPTIONS, "files", "code", "keep"),
    *("figures", "expect", "cross-check"),
)
_REPEATABLE = "app", "custom"
COMMANDS = "stream", "player", "daemon"
"""The options whose value is a command for the shell, and so takes a whole line."""

Values = dict[str, list[str]]


@dataclass(frozen=True)
class Cases:
    """A `[cases NAME]` section: every combination of its values, perhaps with seeds of its own."""

    varied: Values
    seeds: list[int] | None = None


@dataclass(frozen=True)
class SweepFile:
    seeds: list[int]
    commands: str
    files: list[str]
    """The files that must go to the workers although no option names them."""
    fixed: Values
    """The options that every case shares.

    An option has several values only if it can be repeated.
    """
    varied: Values
    cases: dict[str, Cases] = field(default_factory=dict)
    code: str | None = None
    keeps_folders: bool = True
    precision: float | None = None
    """The widest half of an interval that `until` accepts, over its mean.

    `seeds` are then the limit.
    """
    figures: list[str] = field(default_factory=list)
    expect: list[str] = field(default_factory=list)
    cross_check: int = 0

    @classmethod
    def read(cls, path: Path, notes: list[str]) -> SweepFile:
        with as_bad_input():
            sections = _sections(read_text(path, notes))
        sweep, options, vary = (sections.pop(name, {}) for name in _SECTIONS[:3])
        for key in sweep:
            check_known(key, _SWEEP_KEYS, "key in [sweep]")
        if "seeds" not in sweep:
            raise BadInput("[sweep] needs seeds, as in: seeds = 1-5")
        in_cases = {key for section in sections.values() for key in section}
        keys = [*sweep, *options, *vary, *in_cases - {"seeds"}]
        if len([key for key in keys if key in ("script", "commands")]) > 1:
            raise BadInput("give the commands once, as either commands or script")
        if twice := [key for key in _AS_OPTIONS if keys.count(key) > 1]:
            raise BadInput(f"{twice[0]} is given twice")
        if _words("each", sweep.get("each", ""))[1:]:
            vary["each"] = sweep.pop("each")
        options |= {key: sweep[key] for key in _AS_OPTIONS if key in sweep}
        if both := [key for key in options if key in vary]:
            raise BadInput(f"{both[0]} is in both [options] and [vary]")
        if both := [key for key in (*options, *vary) if key in in_cases]:
            raise BadInput(f"{both[0]} is in a section of cases, and in [options] or [vary] too")
        check_known(keep := sweep.get("keep", "folders"), ("folders", "figures"), "value of keep")
        seeds, precision = _seeds_or_until(sweep["seeds"])
        if precision and "seeds" in in_cases:
            raise BadInput("with seeds = until, a section of cases cannot have seeds of its own")
        if not (checked := sweep.get("cross-check", "0")).isdecimal():
            raise BadInput(f"cross-check is how many runs to emulate, such as 3, not {checked!r}")
        return cls(
            seeds,
            sweep.get("commands", ""),
            _words("files", sweep.get("files", "")),
            {key: _fixed(key, text) for key, text in options.items()},
            _varied(vary),
            {name.removeprefix("cases").strip(): _cases(s) for name, s in sections.items()},
            _fixed("code", sweep["code"])[0] if "code" in sweep else None,
            keep == "folders",
            precision,
            _once_each("figures", _words("figures", sweep.get("figures", ""))),
            list(filter(None, sweep.get("expect", "").split("\n"))),
            int(checked),
        )

    @classmethod
    def from_json(cls, fields: Mapping[str, Any]) -> SweepFile:
        cases = {name: Cases(**each) for name, each in fields["cases"].items()}
        return cls(**{**fields, "cases": cases})

    def changed(self, values: Mapping[str, object], section: str | None = None) -> SweepFile:
        """Return a copy in which some keys have other values, as a command's options ask.

        A list is varied, `None` leaves a key alone, and an empty list removes it. `seeds` is a key
        too. A section of cases that has a key, or that is named, is where the key changes.
        """
        new = deepcopy(self)
        if section:
            new.cases.setdefault(section, Cases({}))
        for key, value in values.items():
            if value is None:
                continue
            is_list = isinstance(value, list | tuple | range)
            given: list[Any] = list(value) if isinstance(value, list | tuple | range) else [value]
            texts = [{True: "yes", False: "no"}[v] if type(v) is bool else str(v) for v in given]
            if key == "seeds":
                if section:
                    new.cases[section] = replace(new.cases[section], seeds=given)
                else:
                    new = replace(new, seeds=given)
                continue
            homes = [each.varied for each in new.cases.values() if key in each.varied]
            if section or not homes:
                usual = new.varied if is_list or key in new.varied else new.fixed
                homes = [new.cases[section].varied if section else usual]
            if homes[0] is not new.fixed:
                new.fixed.pop(key, None)
            for home in homes:
                home[key] = list(dict.fromkeys(texts))
                if not texts:
                    del home[key]
        return new

    def without(self, *sections: str) -> SweepFile:
        """Return a copy without some sections of cases."""
        return replace(self, cases={n: each for n, each in self.cases.items() if n not in sections})

    def values_of(self, key: str) -> list[str]:
        """List every value that the file gives a key."""
        homes = self.fixed, self.varied, *(each.varied for each in self.cases.values())
        return list(dict.fromkeys(value for home in homes for value in home.get(key, ())))


def check_known(name: str, known: Collection[str], what: str) -> None:
    if name not in known:
        close = difflib.get_close_matches(name, known, 1)
        hint = f"did you mean {close[0]}?" if close else f"choose from {', '.join(known)}"
        raise BadInput(f"unknown {what}: {name!r}; {hint}")


class _Ini(configparser.ConfigParser):
    SECTCRE = re.compile(r"\[\s*(?P<header>[^]]+?)\s*\]\s*([#;].*)?$")

    def optionxform(self, optionstr: str) -> str:
        first, *rest = optionstr.split() or [""]
        return " ".join([first.lower().removeprefix("--").replace("_", "-"), *rest])


def _sections(text: str) -> dict[str, dict[str, str]]:
    ini, lines = _Ini(delimiters=["="], interpolation=None, default_section=""), text.split("\n")
    try:
        ini.read_string(text)
    except configparser.MissingSectionHeaderError as error:
        raise BadInput(f"line {error.lineno}: expected a section, such as [sweep]") from None
    except configparser.ParsingError as error:
        number = error.errors[0][0]
        found = lines[number - 1].strip()
        raise BadInput(
            f"line {number}: expected KEY = VALUE, not {found!r:.60};"
            " a value's further lines are indented"
        ) from None
    except configparser.DuplicateOptionError as error:
        raise BadInput(f"line {error.lineno}: {error.option} is given twice") from None
    except configparser.DuplicateSectionError as error:
        raise BadInput(f"line {error.lineno}: [{error.section}] is given twice") from None
    names = _once_each("the file", [name.lower() for name in ini.sections()])
    for name in names:
        if name.split()[0] != "cases":
            check_known(name, _SECTIONS, "section")
    return {
        name: {key: _value(key, raw) for key, raw in ini.items(section)}
        for name, section in zip(names, ini.sections(), strict=True)
    }


def _varied(section: Mapping[str, str]) -> Values:
    return {key: _once_each(key, _values(key, text)) for key, text in section.items()}


def _values(key: str, text: str) -> list[str]:
    if key in COMMANDS:
        return [_unquoted(line) for line in text.split("\n")]
    return _words(key, text)


def _cases(section: dict[str, str]) -> Cases:
    seeds = _seeds(section.pop("seeds")) if "seeds" in section else None
    return Cases(_varied(section), seeds)


def _value(key: str, raw: str) -> str:
    if not (text := "\n".join(filter(None, map(without_comment, raw.split("\n"))))):
        raise BadInput(f"{key} has no value")
    starts_below = not without_comment(raw.split("\n")[0])
    return f"\n{text}" if key == "topology" and starts_below and "\n" in text else text


def _fixed(key: str, text: str) -> list[str]:
    if key in _REPEATABLE:
        return _words(key, text)
    if text.startswith("\n"):  # A topology that stands in the file.
        return [text]
    if "\n" in text:
        raise BadInput(f"{key} takes one line, but the next is indented as if it went on")
    return [_unquoted(text)]


def _unquoted(text: str) -> str:
    is_quoted = len(text) > 1 and text[0] == text[-1] and text[0] in "'\""
    return text[1:-1] if is_quoted else text


def _words(key: str, text: str) -> list[str]:
    if re.search(r"\s=|=\s", text):
        raise BadInput(f"{key} runs on into another key; start each key in the same column")
    if re.search(r",(\s|$)|\s,", re.sub(r"""'[^']*'|"[^"]*\"""", "x", text)):
        raise BadInput(f"{key}: put spaces between values, and commas only inside one")
    lexer = shlex.shlex(text, posix=True)
    lexer.whitespace_split, lexer.commenters, lexer.escape = True, "", ""
    lexer.whitespace += "\N{NO-BREAK SPACE}"
    try:
        return list(lexer)
    except ValueError:
        raise BadInput(f"{key} has a quote that is not closed") from None


def _once_each(where: str, values: Iterable[str]) -> list[str]:
    counts = Counter(values)
    if twice := [value for value, count in counts.items() if count > 1]:
        raise BadInput(f"{where} has {twice[0]} twice")
    return list(counts)


def _seeds_or_until(text: str) -> tuple[list[int], float | None]:
    listed, until, wanted = (part.strip(" '\"") for part in text.lower().partition("until"))
    if not until:
        return _seeds(text), None
    if not (match := re.fullmatch(r"(\d+(?:\.\d+)?) ?%", wanted)) or not float(match[1]):
        raise BadInput(f"until takes a percentage, as in: seeds = until 5%, not {wanted!r}")
    if len(seeds := _seeds(listed or f"1-{_MOST_SEEDS}")) < LEAST_SEEDS:
        raise BadInput(f"until needs at least {LEAST_SEEDS} seeds to draw on, as in: 1-50 until 5%")
    return seeds, float(match[1]) / 100


def _seeds(text: str) -> list[int]:
    seeds: list[int] = []
    for word in re.sub(r"[,'\"]", " ", text).split():
        match = re.fullmatch(r"(\d{1,18})(?:-(\d{1,18}))?", word)
        if not match or not (span := range(int(match[1]), int(match[2] or match[1]) + 1)):
            raise BadInput(f"seeds are whole numbers or ranges, as in 1-5 8, not {word!r}")
        if len(seeds) + len(span) > MOST_RUNS:
            raise BadInput(f"seeds asks for over {MOST_RUNS:,} runs")
        seeds += span
    if not seeds:
        raise BadInput("seeds has no value")
    _once_each("seeds", map(str, seeds))
    return seeds
