"""Writing a sweep's tables, plots and page."""

from __future__ import annotations

import json
import re
from base64 import b64encode
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from testbed.report import pages
from testbed.report.wording import in_words
from testbed.storage.files import write_file
from testbed.storage.spreadsheet import as_csv
from testbed.sweeps.cross_check import Comparison
from testbed.sweeps.own_python import FINISHED, SweepResults, python_name
from testbed.sweeps.summary import latex, plots
from testbed.sweeps.summary.differences import Difference, differences, sentence
from testbed.sweeps.summary.expectations import Verdict
from testbed.sweeps.summary.means import Sample, Summary, figures_in

_MOST_IN_A_TERMINAL = 5
_NOT_ALWAYS_WRITTEN = re.compile(
    r"(differences|cross-check)\.csv|(simulated|emulated|dilated)(-[\w-]+)?\.(tex|pdf)"
)


@dataclass(frozen=True)
class Checks:
    """What a sweep found beside its figures."""

    verdicts: Sequence[Verdict] = ()
    comparisons: Sequence[Comparison] = ()
    warnings: Sequence[str] = ()
    remarks: Sequence[str] = ()
    """What a command adds below the sweep's own tables."""


@dataclass
class Section:
    """The cases that were measured in one way: simulated, emulated or dilated."""

    kind: str
    samples: list[Sample]
    headlines: list[str]
    images: dict[str, str] = field(default_factory=dict)
    """The section's PNG files in Base64, by what they show."""
    files: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.figures = figures_in(self.samples)
        found = (differences(self.samples, figure) for figure in self.headlines)
        self.differences: list[list[Difference]] = list(filter(None, found))
        self.sentences = list(filter(None, map(sentence, self.differences)))


def sections_of(summary: Summary) -> list[Section]:
    groups = summary.by_engine().items()
    return [Section(kind, samples, summary.headlines(samples)) for kind, samples in groups]


def write(summary: Summary, folder: Path, checks: Checks | None = None) -> str | None:
    """Write every file. Returns the tables of the sweep's own `report`, if it made any."""
    checks, sections, python = checks or Checks(), sections_of(summary), summary.plan.python
    tables = {
        "runs.csv": summary.run_rows(),
        "means.csv": list(summary.mean_rows()),
        "failures.csv": list(summary.failure_rows()),
        "differences.csv": [d.as_row() for s in sections for some in s.differences for d in some],
        "cross-check.csv": [comparison.as_row() for comparison in checks.comparisons],
    }
    for stale in folder.iterdir():
        if _NOT_ALWAYS_WRITTEN.fullmatch(stale.name):
            stale.unlink()
    for name, rows in tables.items():
        if rows:
            write_file(folder / name, as_csv(rows))
    if summary.failed:
        (folder / FINISHED).unlink(missing_ok=True)
    else:
        write_file(folder / FINISHED, json.dumps(summary.rows()))
    own, own_plots = None, []
    try:
        if python and python.reports and not summary.failed:
            varied = list(dict.fromkeys(map(python_name, summary.plan.varied)))
            paths = summary.shared_paths()
            results = SweepResults(summary.rows(), summary.shared(), folder, paths, varied)
            own = "\n\n".join([*python.report(results), *checks.remarks, *summary.caveats()])
            write_file(folder / "table.md", own + "\n")
            usual = tuple(section.kind.lower() for section in sections)
            own_plots = sorted(p.name for p in folder.glob("*.png") if not p.name.startswith(usual))
    finally:
        for section in sections:
            _write_latex(section, summary, folder)
            if not summary.plan.is_an_experiment:
                _plot(section, summary, folder)
        page = pages.render(
            "sweep.html",
            summary=summary,
            sections=sections,
            checks=checks,
            tables=[name for name, rows in tables.items() if rows],
            own=own,
            own_plots=own_plots,
            in_words=in_words,
            most_plotted=plots.MOST_PLOTTED,
        )
        write_file(folder / "report.html", page)
    return own


def as_text(summary: Summary) -> str:
    """Return the main figures and their differences, for a terminal."""
    parts = []
    for section in sections_of(summary):
        if names := section.headlines[:_MOST_IN_A_TERMINAL]:
            rows = [["case", *names]]
            rows += ([sample.case.label, *map(sample.text, names)] for sample in section.samples)
            widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
            lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
            heading = f"{section.kind}: means and 95% confidence intervals"
            parts.append("\n".join([heading, *lines]))
            told = filter(None, (sentence(d) for d in section.differences if d[0].figure in names))
            parts.append("\n".join(told))
    return "\n\n".join(filter(None, parts))


def _write_latex(section: Section, summary: Summary, folder: Path) -> None:
    def keep(ending: str, table: str) -> None:
        section.files.append(write_file(folder / f"{section.kind.lower()}{ending}", table).name)

    most = len(summary.plan.file.figures) or latex.MOST_FIGURES
    if names := section.headlines[:most]:
        keep(".tex", latex.means_table(section.kind, section.samples, names, summary.meaning))
    if section.sentences:
        keep("-differences.tex", latex.differences_table(section.kind, section.differences[:most]))


def _plot(section: Section, summary: Summary, folder: Path) -> None:
    kind, samples, stem = section.kind, section.samples, section.kind.lower()
    if not section.headlines or len(samples) > plots.MOST_PLOTTED:
        return

    def embed(what: str, name: str) -> None:
        section.images[what] = b64encode((folder / f"{name}.png").read_bytes()).decode()
        section.files.append(f"{name}.pdf")

    if summary.plan.fails_each and len(samples) <= plots.MOST_CURVES:
        plots.cdf(kind, samples, folder / f"{stem}-cdf")
        embed("cdf", f"{stem}-cdf")
    plots.overview(kind, samples, section.headlines, folder / stem)
    embed("overview", stem)
    for figure in section.headlines[: len(summary.plan.file.figures) or latex.MOST_FIGURES]:
        name = f"{stem}-{re.sub(r'[^A-Za-z0-9_]+', '-', figure)}"
        plots.in_a_column(kind, samples, figure, folder / name)
        section.files.append(f"{name}.pdf")
