"""Checks of the simulator against one emulated replay of each of Lcast's strategies."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from testbed.experiments.papers.model import Check
from testbed.experiments.papers.rules import TOLERANCE
from testbed.sweeps import Row


def checks(emulated: Sequence[Row], simulated: Sequence[Row]) -> Iterator[Check]:
    twins = {row["system"]: row for row in simulated}
    for key in "latency_stretch", "hop_stretch", "tree_cost":
        pairs = {row["system"]: (row[key], twins[row["system"]][key]) for row in emulated}
        yield Check(
            f"The emulated {key.replace('_', ' ')} is within {TOLERANCE:.0%} of the simulated",
            ", ".join(f"`{name}` {_shown(a)} and {_shown(b)}" for name, (a, b) in pairs.items()),
            all(a and b and abs(a - b) <= TOLERANCE * b for a, b in pairs.values()),
        )
    yield Check(
        "The emulated replay loses no packet while its tree changes",
        ", ".join(f"`{row['system']}` loses {_shown(row['loss'])}" for row in emulated),
        all(row["loss"] == 0 for row in emulated),
    )


def _shown(value: float | None) -> str:
    return "unknown" if value is None else f"{value:.3g}"
