"""The command `testbed report DIR...`, which reports on run folders.

Exit status: 0 done, 2 bad input.
"""

from __future__ import annotations

import json
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from testbed.config.arguments import Parser
from testbed.errors import BadInput
from testbed.storage.files import give_to_user, make_folder, write_file
from testbed.storage.spreadsheet import as_csv

if TYPE_CHECKING:
    from testbed.report.record import Record


def parser(prog: str = "testbed report") -> Parser:
    parser = Parser(
        prog,
        description="Rebuild each run's report.html and, given several, compare them.",
    )
    add = parser.add_argument
    add("runs", nargs="+", type=Path, metavar="DIR", help="a run folder")
    add("--figures", choices=("svg", "pdf", "png"), help="also draw each run's tree and outages")
    add("--csv", action="store_true", help="also write its receivers and failures as CSV")
    add("--out", type=Path, default=Path(), metavar="DIR", help="where the comparison goes (.)")
    return parser


def main(arguments: Sequence[str] | None = None, prog: str = "testbed report") -> int:
    try:
        options = parser(prog).parse_args(arguments)
        for path in _write(options.runs, options.figures, options.csv, options.out):
            print(path)
    except (BadInput, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    return 0


def _write(folders: list[Path], kind: str | None, csv: bool, out: Path) -> Iterator[Path]:
    from testbed.report import differences, pages
    from testbed.report.record import Record
    from testbed.results import video

    records = [Record.read(folder) for folder in folders]
    for folder, record in zip(folders, records, strict=True):
        if video.is_pending(record.results):
            video.score(folder, record.results, record.events)
            yield write_file(folder / "results.json", json.dumps(record.results, indent=1) + "\n")
            if reason := record.results["video"]["withheld"]:
                print(f"warning: no PSNR or SSIM: {reason}", file=sys.stderr)
        yield write_file(folder / "report.html", pages.report(record))
        if csv:
            yield from _tables(record, folder)
        if kind:
            yield from _figures(record, folder, kind)
    if records[1:]:
        records = differences.told_apart(records)
        for warning in differences.warnings(records):
            print(f"warning: {warning}", file=sys.stderr)
        make_folder(out)
        yield write_file(out / "comparison.html", pages.comparison(records))
        if csv:
            rows = [{"run": r.name, "title": r.title, **r.summary()} for r in records]
            yield write_file(out / "comparison.csv", as_csv(rows))


def _tables(record: Record, folder: Path) -> Iterator[Path]:
    from testbed.report.record import with_viewer

    nodes, find = record.topology.nodes, record.topology.find
    rows = [
        {"as": name, "label": nodes[find(name)].label, **with_viewer(figures), "channel": channel}
        for channel, name, figures in record.members()
    ]
    yield write_file(folder / "receivers.csv", as_csv(rows))
    rows = [
        {"event": failure["event"], "at_s": failure["at_s"], "as": name, **outage}
        | {"label": record.label(name) if name else None}
        for failure in record.results["failures"]
        for name, outage in (failure["receivers"] or {"": {}}).items()
    ]
    yield write_file(folder / "failures.csv", as_csv(rows))
    rows = [
        {"event": failure["event"], "at_s": failure["at_s"], "as": name, **seen}
        | {"label": record.label(name)}
        for failure in record.results["failures"]
        for name, seen in (failure.get("viewer") or {"receivers": {}})["receivers"].items()
    ]
    if rows:
        yield write_file(folder / "viewers.csv", as_csv(rows))


def _figures(record: Record, folder: Path, kind: str) -> Iterator[Path]:
    from testbed.report import figures

    for name, draw in ("tree", figures.tree), ("outages", figures.outages):
        draw(record).savefig(path := folder / f"{name}.{kind}", dpi=200)
        give_to_user(path)
        yield path
