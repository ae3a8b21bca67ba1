"""What a paper's module gives the page: the sweeps to run, and the claims that they test."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from testbed.compat import moved_names
from testbed.experiments.papers.rules import Verdict as Verdict
from testbed.sweeps import Row

__getattr__ = moved_names(__name__)

Runs = Mapping[str, Sequence[Row]]
"""The finished runs of each of a paper's commands, by the command's name."""


@dataclass(frozen=True)
class Command:
    """One command of `testbed experiment`. Its sweep goes to the folder `name`."""

    name: str
    line: str
    """The experiment and its arguments. `DATA/` stands for the folder of public data."""
    purpose: str
    """A sentence for the page."""
    plots: Mapping[str, str] = field(default_factory=dict)
    """The caption of each plot to show, by its file's stem in the sweep's folder."""
    is_emulated: bool = False
    series: Sequence[str] = ()
    """The figures that are lists or tables, and are kept with the page since claims read them."""


@dataclass(frozen=True)
class Claim:
    where: str
    """The paper's figure, table or section."""
    says: str
    """The claim in our words, with the paper's figure."""
    ours: str
    holds: Verdict | bool | None
    """The verdict that one of the `rules` makes of the runs.

    `None` says that no run of ours can test it.
    """
    cause: str = ""
    """Why our figure differs, with the runs that show that, or why the claim cannot be tested."""

    @property
    def verdict(self) -> Verdict:
        plain = {True: Verdict.REPRODUCED, False: Verdict.DIFFERS, None: Verdict.UNTESTABLE}
        return self.holds if isinstance(self.holds, Verdict) else plain[self.holds]


@dataclass(frozen=True)
class Check:
    """A small comparison of our own engines or methods, which tests no claim of the paper."""

    says: str
    """What should be so, with its tolerance."""
    ours: str
    passes: bool


@dataclass(frozen=True)
class Paper:
    title: str
    method: str
    """The page of the manual that gives the method, from docs/results."""
    commands: Sequence[Command]
    claims: Callable[[Runs], Iterable[Claim | Check]]
    """The function that judges the paper's claims from the runs.

    It is given no emulated sweep under `--simulated`.
    """
