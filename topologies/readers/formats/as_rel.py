"""CAIDA's AS relationships, in which -1 has meant opposite things.

serial-1    1|3|-1        1 is the provider of 3; each link is listed once
serial-2    1|3|-1|bgp    the same, and how the link was seen
early       3 1 -1        3 is the customer of 1; the link is also listed as `1 3 1`
"""

from __future__ import annotations

import re
from itertools import islice

from topologies.model import Relationship, TopologyError
from topologies.readers import limits
from topologies.readers.draft import Draft
from topologies.readers.tables import edge_list
from topologies.readers.tables.headers import is_konect
from topologies.readers.text import data_lines

_SERIAL = {"-1": Relationship.PROVIDER, "0": Relationship.PEER}
_EARLY = {
    "-1": Relationship.CUSTOMER,
    "0": Relationship.PEER,
    "1": Relationship.PROVIDER,
    "2": Relationship.SIBLING,
}
_EARLY_LEGEND = re.compile(r"^#.{0,200}-1\b.{0,200}is a customer of", re.MULTILINE)

_AS = r"([0-9]{1,10}|[0-9]{1,5}\.[0-9]{1,5})"
_SERIAL_ROW = re.compile(rf"{_AS}\s*\|\s*{_AS}\s*\|\s*(-?\d+)\s*(?:\|[^|]*)?")
_EARLY_ROW = re.compile(rf"{_AS}[\s,;]+{_AS}[\s,;]+(-?\d+)")
_SERIAL_TRANSIT = re.compile(r'^[^#|\n]*\|[ \d."]+\|[ "]*-1(\.0+)?[ "]*(\||$)', re.MULTILINE)
_EARLY_TRANSIT = re.compile(r"^[ \t]*[\d.]+[ \t,;]+[\d.]+[ \t,;]+-1[ \t]*$", re.MULTILINE)


def recognises(text: str) -> bool:
    if is_konect(text):
        return False
    # No delay is negative, which tells these from an edge list of three columns.
    if _EARLY_ROW.fullmatch(_first_row(text)):
        return bool(_EARLY_LEGEND.search(text) or ("-1" in text and _EARLY_TRANSIT.search(text)))
    return _is_serial(text)


def read(text: str, draft: Draft) -> None:
    if draft.options.columns is not None:
        edge_list.read(text, draft)  # the user says that the columns are not CAIDA's
        return
    text = text.replace('"', "").removeprefix("sep=|")  # as a spreadsheet may have saved it
    serial = _is_serial(text)
    pattern, codes = (_SERIAL_ROW, _SERIAL) if serial else (_EARLY_ROW, _EARLY)
    mark = "|" if serial else next((m for m in ",;" if m in _first_row(text)), None)
    limits.check_ends(text, data_lines(text), mark)
    seen: set[str] = set()
    for number, line in data_lines(text):
        row = pattern.fullmatch(line.strip())
        if row is None or row[3] not in codes:
            shape = "AS|AS|CODE" if serial else "AS AS CODE"
            raise TopologyError(
                f"line {number}: expected {shape} with a relationship code of "
                f"{' or '.join(codes)}, found {line!r:.60}"
            )
        first, second, code = row.groups()
        if "." in line:
            first, second = _as_plain(first), _as_plain(second)
        draft.add_related(number, first, second, codes[code])
        seen.add(code)
    if not serial and "1" not in seen and not _EARLY_LEGEND.search(text):
        raise TopologyError(
            "-1 could mean that the first AS is the provider or the customer; "
            "write provider|customer|-1, or list both directions"
        )


def _is_serial(text: str) -> bool:
    """With no -1, only a list of peers is CAIDA's. Other numbers between bars are delays."""
    if "|" not in text:
        return False
    rows = [_SERIAL_ROW.fullmatch(line.strip()) for _, line in islice(data_lines(text), 1000)]
    if rows and rows[0] and all(row[3] in _SERIAL for row in rows if row):
        return True
    return "-1" in text and _SERIAL_TRANSIT.search(text) is not None


def _first_row(text: str) -> str:
    return next(data_lines(text), (0, ""))[1].strip()


def _as_plain(number: str) -> str:
    """A 32-bit AS number in decimal, though it was written with a dot (RFC 5396)."""
    high, dot, low = number.partition(".")
    return str(int(high) * 2**16 + int(low)) if dot else number
