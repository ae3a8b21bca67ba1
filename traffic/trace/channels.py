"""The names in a trace's `channel` column."""

from __future__ import annotations

import re
from collections.abc import Sequence
from decimal import Decimal
from unicodedata import normalize

from topologies.readers.attributes import is_absent
from traffic.trace.model import Cell
from traffic.trace.table import unescaped

_NUMBER = re.compile(r"[0-9]{1,30}([.,]00?|(\.[0-9]+)?[Ee]\+[0-9]{2})?")
"""The ways in which spreadsheets write a whole number."""


def channel_names(cells: Sequence[Cell], notes: list[str]) -> list[str]:
    """Return each row's channel as it was first spelt, or "" where the row names none.

    `7`, `07` and `7.0` are one channel, and so are `News` and `news`.
    """
    names: dict[str, str] = {}
    first_spelt: dict[str, str] = {}
    for cell in cells:
        if cell.text in names:
            continue
        name = _tidied(cell.text)
        if name and name.casefold() in first_spelt:
            earlier = Cell(cell.line, first_spelt[name.casefold()])
            notes.append(f"{cell} on line {cell.line} is taken to be the channel {earlier}")
        names[cell.text] = first_spelt.setdefault(name.casefold(), name)
    return [names[cell.text] for cell in cells]


def _tidied(text: str) -> str:
    name = " ".join(normalize("NFKC", unescaped(text)).split())
    if _NUMBER.fullmatch(name) and (number := Decimal(name.replace(",", "."))) == int(number):
        return str(int(number))
    return "" if is_absent(name) else name
