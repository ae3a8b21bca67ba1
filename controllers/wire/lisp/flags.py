"""Flag words, described once for both directions by a table of field names and masks."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any


def pack_flags(masks: Mapping[str, int], holder: object) -> int:
    """Return the word in which each mask is set if `holder`'s field of that name is."""
    return sum(mask for name, mask in masks.items() if getattr(holder, name))


def unpack_flags(masks: Mapping[str, int], word: int) -> dict[str, Any]:
    """Return the flags of `word`, as keyword arguments."""
    return {name: bool(word & mask) for name, mask in masks.items()}
