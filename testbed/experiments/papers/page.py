"""The manual's page of claims, as Markdown."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from textwrap import fill

from testbed.experiments.papers.model import Check, Claim, Command, Paper, Runs
from testbed.experiments.papers.rules import LEAST_SEEDS, TOLERANCE, Verdict
from testbed.sweeps import Row
from testbed.sweeps.summary.figures import markdown

FILES = "papers"
"""The folder beside the page that holds its plots and figures."""
_WIDTH = 120
_OPENING = (
    "This page sets each paper's claims beside our figures. A figure is simulated unless it says"
    " otherwise, and ± gives its 95% confidence interval over seeds. A claim is *reproduced* if the"
    " whole interval lies where the claim is true, and it *differs* if none of it does. Otherwise,"
    f" or with fewer than {LEAST_SEEDS} seeds, it is *inconclusive*."
)
_RULES = (
    ("The claim", "Where it is true"),
    ("A figure", f"Within {TOLERANCE:.0%} of it"),
    (
        "A ratio, a stretch or a share",
        f"Within {TOLERANCE:.0%} of its distance from 0 or 1, whichever is less",
    ),
    ("A bound", "On its side of the bound"),
    ("An order", "Each difference, paired by seed, is above 0"),
    (
        "The same, or no higher",
        "The paired difference is within the tolerance of a figure or ratio",
    ),
)
_HOW = (
    "A program writes this page from each run's figures, which are kept beside it. The first"
    " command below computes every verdict again, in seconds. The second [makes all the runs"
    " again](simulated-results.md#rebuilding-the-page-of-claims)."
)
_COMMANDS = """```sh
testbed experiment papers --recompute --page docs/results/papers.md
sudo testbed experiment papers --data DATA --page docs/results/papers.md
```"""
_NO_CAUSE = "No cause was found."


@dataclass(frozen=True)
class Section:
    paper: Paper
    runs: Runs
    claims: Sequence[Claim]
    checks: Sequence[Check] = ()


def page(sections: Sequence[Section], warning: str = "") -> str:
    parts = ["# The papers' claims", *[_fill(f"**{warning}**")] * bool(warning)]
    parts += [_fill(_OPENING), _overview(sections), markdown(_RULES), _fill(_HOW), _COMMANDS]
    for section in sections:
        parts += _section(section)
    return "\n\n".join(parts) + "\n"


def plot_name(command: Command, stem: str) -> str:
    return f"{command.name}-{stem}.png"


def _overview(sections: Sequence[Section]) -> str:
    counts = [(s.paper.title, Counter(claim.verdict for claim in s.claims)) for s in sections]
    heading = "Paper", *(verdict.value.capitalize() for verdict in Verdict)
    return markdown([heading, *((title, *(n[v] for v in Verdict)) for title, n in counts)])


def _section(section: Section) -> Iterator[str]:
    paper = section.paper
    yield f"## {paper.title}"
    yield f"[The method]({paper.method}) has a page of its own."
    causes: dict[str, int] = {}
    rows = [_row(claim, causes) for claim in section.claims]
    yield markdown([("Where", "The paper's claim", "Our figure", "Verdict"), *rows])
    if causes:
        yield "\n".join(_fill(f"{number}. {cause}", "   ") for cause, number in causes.items())
    if section.checks:
        checks = [(c.says, c.ours, "passes" if c.passes else "**fails**") for c in section.checks]
        yield markdown([("A check of our own methods", "Our figure", "Result"), *checks])
    yield f"### The runs of {paper.title}"
    for command in paper.commands:
        yield from _command(command, section.runs[command.name])


def _row(claim: Claim, causes: dict[str, int]) -> Sequence[str]:
    """`causes` numbers the notes under the table. Claims may share one."""
    verdict, differs = claim.verdict.value, claim.verdict is Verdict.DIFFERS
    if claim.verdict is not Verdict.REPRODUCED:
        verdict = f"**{verdict}**"
        # Where no difference is shown, there is none to explain.
        cause = claim.cause * (claim.verdict is not Verdict.INCONCLUSIVE) or _NO_CAUSE * differs
        verdict += f" (note {causes.setdefault(cause, len(causes) + 1)})" if cause else ""
    return claim.where, claim.says, claim.ours, verdict


def _command(command: Command, runs: Sequence[Row]) -> Iterator[str]:
    engine = "emulated" if command.is_emulated else "simulated"
    seeds, doubtful = len({run["seed"] for run in runs}), sum(not r["fidelity_ok"] for r in runs)
    made = f"It makes {_counted(len(runs), f'{engine} run')} on {_counted(seeds, 'seed')}"
    warned = f", and {doubtful} of them had a fidelity warning" if doubtful else ""
    yield _fill(f"{command.purpose} {made}{warned} ([figures]({FILES}/{command.name}.json)).")
    line = "sudo " * command.is_emulated + f"testbed experiment {command.line}"
    yield "```sh\n" + _fill(line, "    ", _WIDTH - 10).replace("\n", " \\\n") + "\n```"
    yield from _plots(command, command.plots)


def _plots(command: Command, captions: Mapping[str, str]) -> Iterator[str]:
    for stem, caption in captions.items():
        yield f"![{caption}]({FILES}/{plot_name(command, stem)})"


def _counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}" + "s" * (number != 1)


def _fill(text: str, indent: str = "", width: int = _WIDTH) -> str:
    return fill(
        text, width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )
