"""Emulating a few of a sweep's simulated runs, to see whether the engines agree."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import zip_longest

from testbed.sweeps.folder.attempts import Attempt, Attempts
from testbed.sweeps.own_python import Row
from testbed.sweeps.planning.plan import Plan, Run
from traffic.rtp import interval_s

_REACTION_MS = 50
"""Real routers and agents take time to act, and the simulator's take none."""
_OSPF_TICKS_MS = 2000
_PERIOD = 5 / 12
"""Of the time to notice a silence: the longest period of any keep-alive, with its jitter."""
_SAME = "tree_links", "cost", "served", "affected"
_PART = "cross-check"


@dataclass(frozen=True)
class Comparison:
    run: Run
    """The emulated run."""
    simulated: Attempt
    emulated: Attempt

    @property
    def label(self) -> str:
        return self.run._replace(part=", ".join(self.run.failures)).label

    @property
    def tolerance_ms(self) -> float:
        """Return how far the phases of timers and packets alone could move an outage."""
        attempt = self.simulated
        is_silent = any(event.endswith("drop") for event in self.run.failures or attempt.events)
        phase_ms = is_silent * _PERIOD * max(attempt.detection_ms or [0])
        packets_ms = 2000 * interval_s(attempt.rate_bps) if attempt.rate_bps else 0
        return round(_REACTION_MS + packets_ms + phase_ms + _OSPF_TICKS_MS * attempt.has_ospf, 1)

    def figures(self, attempt: Attempt) -> Row:
        rows = (row for row in attempt.failures if row["failure"] in self.run.failures)
        return next(rows, {}) if self.run.failures else attempt.figures

    def disagreements(self) -> Iterator[str]:
        ours, real = self.figures(self.simulated), self.figures(self.emulated)
        for key in *_SAME, "outage_ms":
            a, b = ours.get(key), real.get(key)
            allowed = self.tolerance_ms if key == "outage_ms" else 0
            if a != b and (a is None or b is None or abs(a - b) > allowed):
                beyond = f", which is over {allowed:g} ms apart" * bool(
                    allowed and None not in (a, b)
                )
                yield f"{key} is {_shown(a)} simulated and {_shown(b)} emulated{beyond}"

    @property
    def agrees(self) -> bool | None:
        return None if self.emulated.error else not any(self.disagreements())

    @property
    def warning(self) -> str | None:
        if self.emulated.error:
            return f"The cross-check of {self.label} could not be emulated: {self.emulated.error}"
        doubt = " The emulated run had a fidelity warning." * bool(self.emulated.warnings)
        found = "; ".join(self.disagreements())
        return f"The engines disagree on {self.label}: {found}.{doubt}" if found else None

    def as_row(self) -> Row:
        ours, real = self.figures(self.simulated), self.figures(self.emulated)
        row: Row = {"case": self.run.case.number, **self.run.case.values, "seed": self.run.seed}
        row["failure"] = "; ".join(self.run.failures or self.simulated.events)
        for key in filter(ours.__contains__, ("outage_ms", *_SAME)):
            row |= {f"simulated_{key}": ours[key], f"emulated_{key}": real.get(key)}
        return row | {
            "tolerance_ms": self.tolerance_ms,
            "slowed_by": self.emulated.slow,
            "agrees": self.agrees,
            "fidelity_ok": None if self.emulated.error else not self.emulated.warnings,
            "folder": self.emulated.folder,
            "problem": self.emulated.error or "; ".join(self.disagreements()),
        }

    def __str__(self) -> str:
        verdict = {True: "agrees", False: "DISAGREES", None: "was not made"}[self.agrees]
        ours, real = (self.figures(a).get("outage_ms") for a in (self.simulated, self.emulated))
        outages = f": outage {_shown(ours)} ms simulated, {_shown(real)} ms emulated"
        doubt = ", with a fidelity warning" * bool(self.emulated.warnings)
        slowed = f", slowed {self.emulated.slow} times" * (self.emulated.slow > 1)
        return f"{self.label} {verdict}{outages * (None not in (ours, real))}{slowed}{doubt}"


def choose(plan: Plan, attempts: Attempts) -> list[Run]:
    """Return the runs to emulate: one seed of each case before any second, spread over the cases.

    Under `each`, a run is its failure with the median outage, of those that hit a receiver.
    """
    wanted, cases = plan.file.cross_check, [case for case in plan.cases if not case.is_emulated]
    if 0 < wanted < len(cases):
        cases = [cases[place * len(cases) // wanted] for place in range(wanted)]
    by_case = ([Run(case, seed) for seed in plan.seeds_of(case)] for case in cases)
    in_turn = (run for some in zip_longest(*by_case) for run in some if run)
    chosen = [run for run in in_turn if not attempts.whole(run).error][:wanted]
    return [_emulated(run, attempts.whole(run)) for run in chosen]


def compare(runs: list[Run], attempts: Attempts) -> list[Comparison]:
    """Set each emulated run that has been tried beside its simulated one."""

    def simulated(run: Run) -> Attempt:
        return attempts.whole(Run(replace(run.case, is_emulated=False), run.seed))

    return [Comparison(r, simulated(r), attempts.counted(r)) for r in runs if attempts.of(r)]


def _emulated(run: Run, simulated: Attempt) -> Run:
    known = [row for row in simulated.failures if row["outage_ms"]] or simulated.failures
    ranked = sorted(known, key=lambda row: row["outage_ms"] or 0)
    failures = tuple(row["failure"] for row in ranked[len(ranked) // 2 :][:1])
    case = replace(run.case, arguments=[*run.case.arguments, "--engine=emulate"], is_emulated=True)
    return Run(case, run.seed, failures, _PART)


def _shown(value: float | None) -> str:
    return "not known" if value is None else f"{round(value, 1):g}"
