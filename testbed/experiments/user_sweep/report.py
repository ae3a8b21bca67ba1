"""A sweep's tables, plots and page."""

from __future__ import annotations

from base64 import b64encode
from pathlib import Path

from testbed.experiments import figures
from testbed.experiments.user_sweep.summary import Sample, Summary, figures_in, headlines_in
from testbed.report import pages
from testbed.storage.files import write_file
from testbed.storage.spreadsheet import as_csv

_MOST_SIDE_BY_SIDE = 8
_MOST_PLOTTED = 100
_LONGEST_LABEL = 40


def write(summary: Summary, folder: Path) -> None:
    write_file(folder / "runs.csv", as_csv(summary.run_rows()))
    write_file(folder / "means.csv", as_csv(list(summary.mean_rows())))
    sections = [
        (engine, samples, figures_in(samples), _plot(engine, samples, folder))
        for engine, samples in summary.by_engine().items()
    ]
    page = pages.render(
        "sweep.html", summary=summary, sections=sections, most_plotted=_MOST_PLOTTED
    )
    write_file(folder / "report.html", page)


def as_text(summary: Summary) -> str:
    """The main figures, for a terminal."""
    tables = []
    for engine, samples in summary.by_engine().items():
        if names := headlines_in(samples)[:5]:
            rows = [["case", *names], *([s.case.label, *map(s.text, names)] for s in samples)]
            widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
            lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
            tables.append("\n".join([f"{engine}: means and 95% confidence intervals", *lines]))
    return "\n\n".join(tables)


def _plot(engine: str, samples: list[Sample], folder: Path) -> str | None:
    """Saves it, and returns the PNG in Base64."""
    if not (names := headlines_in(samples)) or len(samples) > _MOST_PLOTTED:
        return None
    is_wide = len(samples) > _MOST_SIDE_BY_SIDE
    title = f"{engine} runs, with their means and 95% confidence intervals"
    figure, panels = figures.panels(len(names), title, columns=1 if is_wide else 2)
    figure.set_figwidth(max(figure.get_figwidth(), 0.35 * len(samples)))
    for panel, name in zip(panels, names, strict=True):
        figures.dots(panel, {str(s.case.number): s.values(name) for s in samples}, name)
        labels = [f"{_short(sample)}\n{sample.coverage(name)}".strip() for sample in samples]
        panel.set_xticklabels(labels, parse_math=False, fontsize=9)
        if max(map(len, labels)) * len(labels) > 45:
            for label in panel.get_xticklabels():
                label.set(rotation=30, horizontalalignment="right", rotation_mode="anchor")
    stem = folder / engine.lower()
    figures.save(figure, stem)
    return b64encode(stem.with_suffix(".png").read_bytes()).decode()


def _short(sample: Sample) -> str:
    label = ", ".join(filter(None, sample.case.values.values()))
    return label if 0 < len(label) <= _LONGEST_LABEL else f"case {sample.case.number}"
