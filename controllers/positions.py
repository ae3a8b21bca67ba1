"""Declaring a dataclass's fields by subject, while each keeps its position as an argument."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

Class = TypeVar("Class", bound=type)


def keep_positions(released: str) -> Callable[[Class], Class]:
    """Make a decorator that puts these fields first, in this order. It goes below `dataclass`."""

    def reorder(cls: Class) -> Class:
        declared = cls.__annotations__
        cls.__annotations__ = {name: declared[name] for name in released.split()} | declared
        return cls

    return reorder
