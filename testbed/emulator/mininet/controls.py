"""How Mininet's objects change the run: through functions that the `Testbed` hands down."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from testbed.errors import BadInput


@dataclass(frozen=True)
class Controls:
    link: Callable[..., object]
    node: Callable[[int, str], object]
    stop: Callable[[], object]
    """The method `Testbed.stop`, as `link` and `node` are its methods of those names."""
    note: Callable[[str], object]
    """The function that tells the user something, once."""


class Changer:
    """What a network's objects share. It has no `Controls` until `t.net` is first read."""

    def __init__(self) -> None:
        self.controls: Controls | None = None

    def link(self, a: int, b: int, *state: str, **shape: object) -> None:
        self._given().link(a, b, *state, **shape)

    def node(self, node: int, state: str) -> None:
        self._given().node(node, state)

    def stop(self) -> None:
        self._given().stop()

    def note(self, text: str) -> None:
        if self.controls:
            self.controls.note(text)

    def _given(self) -> Controls:
        if not self.controls:
            raise BadInput("the engine's own network cannot change the run; use t.net")
        return self.controls
