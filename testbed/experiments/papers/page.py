"""The manual's page of claims, as Markdown."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from textwrap import fill

from testbed.experiments.papers.model import TOLERANCE, Claim, Command, Paper, Runs, Verdict
from testbed.sweeps import Row
from testbed.sweeps.summary.figures import markdown

FILES = "papers"
"""The folder beside the page that holds its plots and tables."""
_WIDTH = 120
_COMMAND = "sudo testbed experiment papers --data DATA --page docs/results/papers.md"
_OPENING = (
    "This page sets each paper's claims beside our figures. One command runs every sweep below,"
    " and writes the page."
)
_HOW = (
    "`DATA` is a folder of [public data](simulated-results.md#the-data), which you supply. The"
    " command resumes if it is interrupted. To change the page, edit the modules in"
    " `testbed/experiments/papers/`.",
    "A figure is simulated unless it says otherwise, and ± gives its 95% confidence interval over"
    " seeds. Each verdict is computed from the runs. A number is *reproduced* if our interval"
    f" comes within {TOLERANCE:.0%} of it, and a bound or an order is reproduced if our means obey"
    f" it. For a tree's stretch, which is near 1, the {TOLERANCE:.0%} applies to the part above 1.",
)


@dataclass(frozen=True)
class Section:
    paper: Paper
    runs: Runs
    claims: Sequence[Claim]


def page(sections: Sequence[Section], warning: str = "") -> str:
    parts = ["# The papers' claims", *[_fill(f"**{warning}**")] * bool(warning)]
    parts += [_fill(_OPENING), f"```sh\n{_COMMAND}\n```"]
    parts += [*map(_fill, _HOW), _overview(sections)]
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
    for command in paper.commands:
        yield from _command(command, section.runs[command.name])


def _row(claim: Claim, causes: dict[str, int]) -> Sequence[str]:
    """`causes` numbers the notes under the table. Claims may share one."""
    verdict = claim.verdict.value
    if claim.verdict is not Verdict.REPRODUCED:
        cause = claim.cause or "No run tests the cause."
        verdict = f"**{verdict}** (note {causes.setdefault(cause, len(causes) + 1)})"
    return claim.where, claim.says, claim.ours, verdict


def _command(command: Command, runs: Sequence[Row]) -> Iterator[str]:
    engine = "emulated" if command.is_emulated else "simulated"
    seeds, doubtful = len({run["seed"] for run in runs}), sum(not r["fidelity_ok"] for r in runs)
    made = f"It makes {_counted(len(runs), f'{engine} run')} on {_counted(seeds, 'seed')}"
    warned = f", and {doubtful} of them had a fidelity warning" if doubtful else ""
    yield _fill(f"{command.purpose} {made}{warned} ([tables]({FILES}/{command.name}.md)).")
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
