"""CSV in which users' text stays text."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Mapping, Sequence
from typing import Any


def as_csv(rows: Sequence[Mapping[str, Any]]) -> str:
    """Return rows as CSV, with a column for each key whose values are plain."""
    keys = (key for row in rows for key, value in row.items() if not isinstance(value, list | dict))
    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(keys)), extrasaction="ignore")
    writer.writeheader()
    writer.writerows({key: _inert(value) for key, value in row.items()} for row in rows)
    return text.getvalue()


def _inert(value: object) -> object:
    """Keep a spreadsheet from taking text for a formula."""
    return (
        f"'{value}" if isinstance(value, str) and re.match(r"\s*[=+\-@]|[\t\r]", value) else value
    )
