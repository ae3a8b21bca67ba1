"""The runs of Lcast's sweeps, and ways to quote them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean

from testbed.experiments.papers.model import Runs
from testbed.sweeps import Row
from testbed.sweeps.summary.figures import Estimate

STRATEGIES = "rnd", "bgp", "lat"
_FANOUTS = [2, 4, 6, 8, 10]
"""The paper's."""


@dataclass(frozen=True)
class Rows:
    rows: Sequence[Row]
    size: str = ""
    """Words that start a figure, unless it is of the paper's size."""

    def having(self, **wanted: object) -> Rows:
        return Rows([row for row in self.rows if wanted.items() <= row.items()], self.size)

    @property
    def strategies(self) -> Rows:
        return Rows([row for row in self.rows if row["system"] in STRATEGIES], self.size)

    @property
    def fanouts(self) -> list[int]:
        return sorted({row["fanout"] for row in self.rows})

    def values(self, key: str, system: str | None = None) -> list[float]:
        return [row[key] for row in self.rows if system in (None, row["system"])]

    def mean(self, key: str, system: str | None = None) -> float:
        return fmean(self.values(key, system))

    def estimate(self, key: str, system: str) -> Estimate:
        """For a sweep whose runs differ only in their seed."""
        return Estimate.of(self.values(key, system))

    def span(self, key: str, system: str | None = None, spec: str = ".2f") -> str:
        return span(self.values(key, system), spec)

    def spans(self, key: str, spec: str = ".2f", systems: Sequence[str] = STRATEGIES) -> str:
        return ", ".join(f"`{system}` {self.span(key, system, spec)}" for system in systems)

    def beside(self, key: str, *systems: str) -> list[tuple[float, ...]]:
        """The systems' figures, for each trace, fan-out and seed."""
        cases: dict[object, dict[str, float]] = {}
        for row in self.rows:
            if row["system"] in systems:
                case = row["trace"], row["fanout"], row["seed"]
                cases.setdefault(case, {})[row["system"]] = row[key]
        return [tuple(case[system] for system in systems) for case in cases.values()]


@dataclass(frozen=True)
class Sweeps:
    full: Rows
    fanouts: Rows
    planetlab: Rows
    small: Rows
    rtts: Rows
    unbatched: Rows
    crowded: Rows
    caida: Rows

    @classmethod
    def of(cls, runs: Runs) -> Sweeps:
        small = "small", "small-rtts", "small-unbatched", "small-crowded"
        return cls(
            Rows(runs["lcast-scale"]),
            Rows(runs["lcast-fanouts"], "At 200 ASes: "),
            *(Rows(runs[f"lcast-{name}"]) for name in ("planetlab", *small, "caida")),
        )

    @property
    def grid(self) -> Rows:
        """The largest sweep that has all the fan-outs."""
        return self.full if self.full.fanouts == _FANOUTS else self.fanouts.strategies

    def with_interval(self, key: str, system: str, spec: str = ".2f") -> str:
        interval = f"{self.small.estimate(key, system):{spec}}"
        return f"{self.full.span(key, system, spec)} ({interval} at 200 ASes)"


def span(values: Sequence[float], spec: str = ".2f") -> str:
    return " to ".join(dict.fromkeys(f"{end:{spec}}" for end in (min(values), max(values))))
