"""Numbers as locales write them. A column settles the decimal mark where one value cannot."""

from __future__ import annotations

import re
from collections.abc import Sequence
from decimal import Decimal

from traffic.trace.model import Cell

_PLAIN = re.compile(r"[-+]?(?:[0-9]{1,19}(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eE][-+]?[0-9]{1,2})?")
_GROUPED = re.compile(
    r"[-+]?[1-9][0-9]{0,2}([.,'\u2019\s])[0-9]{3}(?:\1[0-9]{3}){0,5}(?:(?!\1)[.,][0-9]+)?"
)


def is_number(text: str) -> bool:
    return bool(_PLAIN.fullmatch(text) or _GROUPED.fullmatch(text))


def read_numbers(cells: Sequence[Cell], delimiter: str) -> list[Decimal]:
    """Return the cells' values, exact so that epoch times lose nothing.

    All must pass `is_number`.
    """
    numbers = []
    doubtful: dict[str, Cell] = {}
    decimal_marks: set[str] = set()
    for cell in cells:
        text = cell.text
        grouped = _GROUPED.fullmatch(text)
        if grouped and _PLAIN.fullmatch(text):
            doubtful.setdefault(grouped[1], cell)
        else:
            text = text.replace(grouped[1], "") if grouped else text
            if "," in text or "." in text:
                decimal_marks.add("," if "," in text else ".")
        numbers.append(Decimal(text.replace(",", ".")))

    # Semicolons suggest a locale in which a point parts thousands.
    if not decimal_marks and delimiter != ";":
        decimal_marks = {"."}
    for mark, cell in doubtful.items():
        if decimal_marks != {mark}:
            raise cell.error(
                f"is ambiguous, as {mark!r} may part thousands here; "
                f"write {cell.text.replace(mark, '')} or {cell.text}0"
            )
    return numbers
