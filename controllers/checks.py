"""Checks of the values in an action's fields, for the agents of a user's protocol."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from functools import lru_cache
from numbers import Integral, Real
from typing import Any

from controllers.agent import SITE, Channel, Context
from controllers.wire.family import Family, family_of

Check = Callable[[Any, Context], Any]
"""A function that checks one field of an action.

Given a value and its agent's context, it returns the value in the right type or raises
`WrongValue`.
"""

_MOST_PAYLOAD_BYTES = 65_507
"""What one UDP datagram holds."""


class WrongValue(Exception):
    """A field of an action has a value that its check does not accept."""

    def __init__(self, expected: str, value: object) -> None:
        super().__init__(f"{expected}, not {shown(value)}")


def shown(value: object, most: int = 120) -> str:
    """Return a value's `repr` on one line, cut to `most` characters."""
    line = " ".join(repr(value).splitlines())
    return line if len(line) <= most else f"{line[: most - 3]}..."


def neighbour(value: object, context: Context) -> int:
    """Accept one of the router's neighbours, or `SITE`."""
    neighbours = context.neighbours
    if isinstance(value, int | Integral) and (value == SITE or int(value) in neighbours):
        return int(value)
    others = f" or one of the neighbours {shown(sorted(neighbours), 60)}" if neighbours else ""
    raise WrongValue(f"SITE{others}", value)


def address(value: object, context: Context) -> str:
    """Accept an address of the family that the routers have."""
    return _address(value, family_of(context.coordinator))


def group(value: object, context: Context) -> str:
    """Accept an address of the family that the hosts have."""
    return _address(value, family_of(context.site_prefix))


def channel(value: object, context: Context) -> Channel:
    """Accept a `Channel` of two addresses of the family that the hosts have."""
    family = family_of(context.site_prefix)
    ends = (value.source, value.group) if isinstance(value, Channel) else (None, None)
    source, to = (isinstance(end, str) and _spelt(family, end) for end in ends)
    if not (source and to):
        raise WrongValue(f"a Channel of two IPv{family.version} addresses", value)
    return Channel(source, to)


def text(value: object, context: Context) -> str:
    """Accept a string."""
    if not isinstance(value, str):
        raise WrongValue("text", value)
    return value


def payload(value: object, context: Context) -> bytes:
    """Accept as many bytes as one UDP datagram holds."""
    if not isinstance(value, bytes | bytearray | memoryview):
        raise WrongValue("bytes", value)
    if len(value) > _MOST_PAYLOAD_BYTES:
        raise WrongValue(f"at most {_MOST_PAYLOAD_BYTES} bytes", len(value))
    return bytes(value)


def key(value: object, context: Context) -> object:
    """Accept any hashable value, as a timer's key."""
    try:
        hash(value)
    except TypeError:
        raise WrongValue("hashable, as a string or a tuple is", value) from None
    return value


def seconds(value: object, context: Context) -> float:
    """Accept a number of seconds."""
    if not isinstance(value, float | Real) or math.isnan(value):
        raise WrongValue("a number of seconds", value)
    return float(value)


def flag(value: object, context: Context) -> bool:
    """Accept anything, as true or false."""
    return bool(value)


def whole(least: int, most: int) -> Check:
    """Make a check that accepts a whole number from `least` to `most`."""

    def check(value: object, context: Context) -> int:
        if not (isinstance(value, int | Integral) and least <= int(value) <= most):
            raise WrongValue(f"a whole number from {least} to {most}", value)
        return int(value)

    return check


def optional(check: Check) -> Check:
    """Make a check that accepts `None` too."""
    return lambda value, context: None if value is None else check(value, context)


def each(check: Check) -> Check:
    """Make a check that accepts any collection of such values, as a tuple."""

    def check_each(values: object, context: Context) -> tuple[Any, ...]:
        if isinstance(values, str | bytes) or not isinstance(values, Iterable):
            raise WrongValue("a tuple", values)
        try:
            return tuple(check(value, context) for value in values)
        except WrongValue as error:
            error.args = (f"a tuple in which each is {error}",)
            raise

    return check_each


def _address(value: object, family: Family) -> str:
    if not (isinstance(value, str) and (spelt := _spelt(family, value))):
        raise WrongValue(f"an IPv{family.version} address as text", value)
    return spelt


@lru_cache(maxsize=1 << 16)
def _spelt(family: Family, given: str) -> str | None:
    """Return an address as the engines spell it, or `None` if it is none of this family."""
    try:
        return family.unpack(family.pack(given))
    except ValueError:
        return None
