"""Where an AS takes a stream from, though it keeps no state for the channel."""

from __future__ import annotations

from collections.abc import Iterable, Sequence


def along(paths: Iterable[Sequence[int]], node: int) -> list[int]:
    """Return the ASes just before `node` on these paths."""
    return list({path[path.index(node) - 1] for path in paths if node in path[1:]})
