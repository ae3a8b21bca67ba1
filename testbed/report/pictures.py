"""The report's plots of PSNR and SSIM, and its still frames, from the files in a run folder."""

from __future__ import annotations

import base64
import csv
from collections import defaultdict
from pathlib import Path

from testbed.report.record import Json, Record
from testbed.results.video import TABLE

WIDTH, HEIGHT = 900, 100
_SCALES = {"psnr_db": 100, "ssim": 1}


def recordings(record: Record) -> list[Json]:
    """Return the figures, lines and stills of each recorded receiver of the first channel."""
    recorded = {name: v["video"] for name, v in record.viewers.items() if v.get("video")}
    lines = _lines(record) if recorded else {}
    return [
        {
            "name": name,
            "figures": figures,
            "lines": lines.get(name, {}),
            "stills": [
                still | {"jpeg": jpeg}
                for still in figures.get("stills") or ()
                if (jpeg := _encoded(record.folder / Path(still["file"]).name))
            ],
        }
        for name, figures in recorded.items()
    ]


def _encoded(path: Path) -> str | None:
    return base64.b64encode(path.read_bytes()).decode() if path.is_file() else None


def _lines(record: Record) -> dict[str, dict[str, str]]:
    """SVG paths through the worst frame at each step across the plot. They break after a leave."""
    lowest: dict[tuple[str, str], dict[int, float]] = defaultdict(dict)
    try:
        with (record.folder / TABLE).open(newline="") as table:
            for row in csv.DictReader(table):
                x = min(WIDTH, round(float(row["at_s"]) / record.duration_s * WIDTH))
                for key, top in _SCALES.items():
                    if row["channel"] == "1" and row[key]:
                        points = lowest[row["receiver"], key]
                        points[x] = min(points.get(x, 1), max(0, float(row[key]) / top))
    except (OSError, ValueError, KeyError, TypeError, OverflowError, csv.Error):
        return {}
    lines: dict[str, dict[str, str]] = defaultdict(dict)
    for (name, key), points in lowest.items():
        starts = [
            round(stay.from_s / record.duration_s * WIDTH) for stay in record.stays.get(name, ())
        ]
        steps, previous = [], -1
        for x, share in sorted(points.items()):
            is_new = previous < 0 or any(previous < start <= x for start in starts)
            steps.append(f"{'M' if is_new else 'L'}{x} {HEIGHT * (1 - share):.1f}")
            previous = x
        lines[name][key] = "".join(steps)
    return lines
