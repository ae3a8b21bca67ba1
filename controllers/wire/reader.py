"""A cursor over untrusted bytes."""

from __future__ import annotations

import struct
from typing import Any

from controllers.wire import MalformedMessage


class Reader:
    """A reader of a message's fields, in order. Running off the end is a `MalformedMessage`."""

    def __init__(self, data: bytes) -> None:
        self.data = data
        self.offset = 0

    @property
    def remaining(self) -> int:
        return len(self.data) - self.offset

    def take(self, size: int) -> bytes:
        if self.offset + size > len(self.data):
            raise MalformedMessage(f"truncated: {size} bytes needed, {self.remaining} left")
        self.offset += size
        return self.data[self.offset - size : self.offset]

    def take_until(self, terminator: bytes) -> bytes:
        """Return the bytes before `terminator`, which is consumed too."""
        end = self.data.find(terminator, self.offset)
        if end < 0:
            raise MalformedMessage("truncated: unterminated string")
        return self.take(end + len(terminator) - self.offset)[: -len(terminator)]

    def unpack(self, layout: str) -> tuple[Any, ...]:
        """Return the fields of a `struct` layout."""
        return struct.unpack(layout, self.take(struct.calcsize(layout)))
