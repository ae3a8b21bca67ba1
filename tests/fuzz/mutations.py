"""Seeded damage to bytes, to messages, to text and to JSON.

`FUZZ=50 pytest tests/fuzz` runs every test with 50 seeds in place of one.
"""

import os
import re
import struct
from copy import deepcopy
from dataclasses import is_dataclass, replace
from enum import Enum

import pytest

seeded = pytest.mark.parametrize("seed", range(int(os.environ.get("FUZZ", "1"))))

EXTREME_FIELDS = [
    *(fill * size for fill in (b"\0", b"\xff") for size in (1, 2, 4, 8)),
    *(struct.pack(layout, n) for layout in ("!B", "!H", "!I", "!Q") for n in (1, 2, 127, 128)),
    *(struct.pack(layout, float(n)) for layout in ("!f", "!d") for n in ("nan", "inf", -1, 3e38)),
    struct.pack("!d", 1.7e308),
]
AWKWARD_WORDS = [
    *"\n\r\t\0\"'[]{}<>|,;#&\\\x0c\x85\u2028\ufeff²٣İ",
    *["", "0", "-1", "1e999", "1e308", "1e-320", "nan", "inf", "1,000", "9" * 19, "9" * 5000],
    *["null", "true", "[]", "{}", "END", "&#0;", "&#xD800;", "\\ud800", "9999", "0001"],
]
AWKWARD_VALUES = [None, True, 0, -1, 1e308, 5e-324, 10**400, float("nan"), float("inf")]
AWKWARD_VALUES += ["", "x", "as999", "link", "\ud800", [], [[]], [None], {}, {"x": None}]


def mutated(data, others, random):
    """`data` after one to three edits, some of which borrow from `others`."""
    for _ in range(random.choice((1, 1, 1, 2, 3))):
        at, other = random.randint(0, len(data)), random.choice(others)
        start = random.randint(0, len(other))
        match random.randrange(9):
            case 0:
                data = data[:at]
            case 1:
                data += random.choice((random.randbytes(random.randint(1, 16)), data[at:]))
            case 2:
                data = data[:at] + data[at + random.choice((1, 2, 4, 8)) :]
            case 3:
                data = data[:at] + other[random.choice((at, start)) :]
            case 4:
                data = other
            case 5:
                data = _overwritten(data, at, other[start : start + 4])
            case 6:
                data = _overwritten(data, at, random.choice(EXTREME_FIELDS))
            case _:
                flipped = bytes(byte ^ 1 << random.randrange(8) for byte in data[at : at + 1])
                data = _overwritten(data, at, flipped)
    return data


def _overwritten(data, at, field):
    at = max(0, min(at, len(data) - len(field)))
    return data[:at] + field + data[at + len(field) :]


def refilled(value, addresses, random):
    """A decoded message with one field changed. Once encoded, its lengths and counts agree."""
    if is_dataclass(value) and vars(value):
        name = random.choice(list(vars(value)))
        return replace(value, **{name: refilled(getattr(value, name), addresses, random)})
    match value:
        case bool():
            return not value
        case Enum():
            return random.choice(list(type(value)))
        case int():
            largest = 2 ** random.choice((8, 16, 32, 64)) - 1
            return random.choice((0, value - 1, value + 1, largest - 1, largest))
        case float():
            return random.choice((0.0, -value, 1e-300, 1e5, 1e9, 3e38, 1.7e308, -1.7e308))
        case str() | None:
            return random.choice((*addresses, "0.0.0.0", "255.255.255.255", None))
        case dict():
            return dict(refilled(list(value.items()), addresses, random))
        case [_, *_]:
            at = random.randrange(len(value))
            items = [*value[:at], refilled(value[at], addresses, random), *value[at + 1 :]]
            if hasattr(value, "_make"):
                return value._make(items)
            return tuple(random.choice((items, items, items, value[:at], [*value, value[at]])))
    return value


def reworded(text, random):
    """`text` with a few of its words or lines replaced, dropped or repeated."""
    for _ in range(random.randint(1, 3)):
        by_line = random.random() < 0.2
        parts = text.splitlines(keepends=True) if by_line else re.findall(r"\w+|\W", text)
        if parts:
            at = random.randrange(len(parts))
            word = random.choice(random.choice((AWKWARD_WORDS, parts)))
            parts[at] = random.choice((word, word, word + parts[at], ""))
        text = "".join(parts)
    return text


def revalued(document, random):
    """A copy of some JSON, with one value replaced or dropped, at any depth."""
    holder = root = [deepcopy(document)]
    key = 0
    while isinstance(inner := holder[key], list | dict) and inner and random.random() < 0.85:
        holder, key = (
            inner,
            random.choice(list(inner) if isinstance(inner, dict) else range(len(inner))),
        )
    if holder is not root and random.random() < 0.2:
        del holder[key]
    else:
        holder[key] = random.choice(AWKWARD_VALUES)
    return root[0]
