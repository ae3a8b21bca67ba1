"""A sweep's means and differences as LaTeX tables, for the `booktabs` package."""

from __future__ import annotations

import re
from collections.abc import Sequence

from testbed.report.wording import in_words
from testbed.sweeps.own_python import python_name
from testbed.sweeps.summary.differences import Difference
from testbed.sweeps.summary.means import Sample

MOST_FIGURES = 3
"""The most figures that a table has. More would not fit a column."""
_COLUMN_CHARACTERS = 56
"""A table with longer rows takes both columns."""
_SPECIAL = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{"~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "\\": r"\textbackslash{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}"},
    "±": r"$\pm$",
}


def means_table(kind: str, samples: Sequence[Sample], figures: Sequence[str], what: str) -> str:
    """Return a table of each case's means. `what` says what one seed's figures are."""
    keys = [key for key in samples[0].case.values if any(s.case.values[key] for s in samples)]
    heading = [*(in_words(python_name(key)) for key in keys), *map(in_words, figures)]
    rows = [
        [*(_text(s.case.values[key]) for key in keys), *(_number(s.text(f)) for f in figures)]
        for s in samples
    ]
    doubted = sum(bool(attempt.warnings) for s in samples for attempt in s.attempts.values())
    counts = sorted({len(sample.attempts) for sample in samples})
    seeds = " to ".join(map(str, dict.fromkeys([counts[0], counts[-1]])))
    how = "one seed" if seeds == "1" else f"means over {seeds} seeds, with 95% confidence intervals"
    caption = f"{kind}: {how}. {what}" + f" {doubted} runs had a fidelity warning." * bool(doubted)
    return _table(caption, "l" * len(keys) + "r" * len(figures), heading, rows)


def differences_table(kind: str, by_figure: Sequence[Sequence[Difference]]) -> str:
    """Return a table with a row for each pair of cases, and a column for each figure."""
    heading = ["Cases", *(in_words(found[0].figure) for found in by_figure)]
    rows = [
        [
            " $-$ ".join(_text(sample.short_label) for sample in (pair[0].first, pair[0].second)),
            *(_number(each.text) + "$^*$" * each.is_significant for each in pair),
        ]
        for pair in zip(*by_figure, strict=True)
    ]
    caption = (
        f"{kind}: differences paired by seed, with 95% confidence intervals. A star marks those"
        " that are significant at 5% after Holm's correction."
    )
    return _table(caption, "l" + "r" * len(by_figure), heading, rows)


def _table(caption: str, columns: str, heading: list[str], rows: list[list[str]]) -> str:
    widths = (
        max(len(re.sub(r"\\[a-z]+|[$^]", "", cell)) for cell in c) for c in zip(*rows, strict=True)
    )
    kind = "table*" if sum(width + 2 for width in widths) > _COLUMN_CHARACTERS else "table"
    lines = [
        r"% It needs \usepackage{booktabs}.",
        rf"\begin{{{kind}}}",
        r"\centering\footnotesize\setlength{\tabcolsep}{3pt}",
        rf"\caption{{{_text(caption.strip())}}}\smallskip",
        rf"\begin{{tabular}}{{@{{}}{columns}@{{}}}}",
        r"\toprule",
        " & ".join(map(_heading, heading)) + r" \\",
        r"\midrule",
        *(" & ".join(row) + r" \\" for row in rows),
        r"\bottomrule",
        r"\end{tabular}",
        rf"\end{{{kind}}}",
    ]
    return "\n".join(lines) + "\n"


def _heading(label: str) -> str:
    """Put a unit on a line of its own, to keep the column narrow."""
    name, bracket, unit = label.partition(" (")
    return rf"\shortstack[r]{{{_text(name)}\\({_text(unit)}}}" if bracket else _text(label)


def _text(text: str) -> str:
    return "".join(_SPECIAL.get(character, character) for character in " ".join(text.split()))


def _number(text: str) -> str:
    return re.sub(r"^-(?=\d)", "$-$", _text(text))
