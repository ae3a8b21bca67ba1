"""An Excel workbook (.xlsx) as the CSV text of its first sheet, so that any table may be one."""

from __future__ import annotations

import datetime
import io
import re
import zipfile
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from typing import IO, Any
from xml.parsers import expat

from topologies.model import TopologyError
from topologies.readers.text import libraries

MAX_CELLS = 2_000_000
"""The most cells in a sheet, with the empty ones to the left of a value and above it."""
MAX_HELD_TAGS = 400_000
"""The most tags that openpyxl may hold at once, which is all but rows and shared strings."""
MAX_ROW_TAGS = 4 * 16_384
"""The most tags in one row or one shared string. A spreadsheet has 16,384 columns."""
MAX_TAGS = 3_000_000
"""The most tags in one part of a workbook. The limit on bytes lets a real sheet have no more."""

_MOST_OPENINGS = 3  # for a sheet's size, its formulas' results and its text
_ROW_TAGS = frozenset(
    f"http://schemas.openxmlformats.org/spreadsheetml/2006/main {tag}" for tag in ("row", "si")
)
_NEEDS_QUOTES = re.compile(r'[",;|\s]')
_FORMULA = re.compile(rb"<(\w+:)?f[ >/]")
_PERCENT_FORMAT = re.compile(r"[0#]\s?%")


class _Archive(zipfile.ZipFile):
    """A workbook's parts, each of which is checked when openpyxl asks for it, and only then."""

    def __init__(self, data: bytes) -> None:
        super().__init__(io.BytesIO(data))
        self._held = 0
        self._opened: Counter[str] = Counter()

    def read(self, name: Any, pwd: bytes | None = None) -> bytes:
        """Return a part that will be parsed whole, such as the styles."""
        with super().open(name) as part:
            content = part.read()
        self._hold(name, content.count(b"<") - content.count(b"</"))
        return content

    def open(self, name: Any, *args: Any, **options: Any) -> IO[bytes]:
        """Open a part that will be parsed a row, or a string, at a time."""
        self._opened[name] += 1
        if self._opened[name] > _MOST_OPENINGS:
            raise TopologyError(f"broken .xlsx workbook: several sheets are the one {name:.40}")
        if self._opened[name] == 1:
            with super().open(name) as part:
                self._check_rows(name, part)
        return super().open(name, *args, **options)

    def _hold(self, name: str, tags: int) -> None:
        self._held += tags
        if self._held > MAX_HELD_TAGS:
            raise _too_many(MAX_HELD_TAGS, f"for styles and the like, by {name:.40}")

    def _check_rows(self, name: str, part: IO[bytes]) -> None:
        depth = tags = row_depth = row_start = 0

        def start(tag: str, _: object) -> None:
            nonlocal depth, tags, row_depth, row_start
            depth, tags = depth + 1, tags + 1
            if tags > MAX_TAGS:
                raise _too_many(MAX_TAGS, f"in {name:.40}")
            if row_depth:
                if tags - row_start > MAX_ROW_TAGS:
                    raise _too_many(MAX_ROW_TAGS, "in one row or string")
            elif tag in _ROW_TAGS:
                row_depth, row_start = depth, tags
            else:
                self._hold(name, 1)

        def end(_: str) -> None:
            nonlocal depth, row_depth
            row_depth, depth = (0 if depth == row_depth else row_depth), depth - 1

        parser = expat.ParserCreate(namespace_separator=" ")
        parser.StartElementHandler, parser.EndElementHandler = start, end
        parser.Parse(part.read(), True)


def _too_many(limit: int, where: str) -> TopologyError:
    return TopologyError(
        f"a workbook with more than the limit of {limit:,} XML tags {where}; save the sheet as CSV"
    )


def as_csv(data: bytes, notes: list[str]) -> str | None:
    """Return a workbook's sheet as CSV, or `None` for any other zip archive.

    There is a line for each row, so errors give row numbers.
    """
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        if b"xl/" in data or b"[Content_Types].xml" in data:
            raise TopologyError("broken .xlsx workbook: it is cut short or damaged") from None
        return None
    if "xl/workbook.xml" not in archive.namelist():
        return None
    with libraries.as_bad_file(".xlsx workbook"):
        return _first_sheet(data, _check_parts(archive), notes)


def _check_parts(archive: zipfile.ZipFile) -> bool:
    """Refuse what would be costly to parse, and return whether there are formulas."""
    # zipfile never unpacks more than a part's declared size.
    _check_size(sum(part.file_size for part in archive.infolist()))
    has_formulas = False
    for part in archive.infolist():
        content = archive.read(part).replace(b"\0", b"")  # XML may be in UTF-16
        if b"<!ENTITY" in content:
            raise TopologyError("XML that declares entities is not read")
        has_formulas = has_formulas or _FORMULA.search(content) is not None
    return has_formulas


def _check_size(size: int) -> None:
    libraries.check_size("a workbook", size, "save the sheet as CSV")


def _load(data: bytes, *, data_only: bool) -> Any:
    """Do as openpyxl's `load_workbook` does, but from an archive that keeps to the limits."""
    from openpyxl.reader.excel import ExcelReader

    reader = ExcelReader(io.BytesIO(data), read_only=True, data_only=data_only, keep_links=False)
    reader.archive = _Archive(data)
    try:
        reader.read()
    except ValueError as error:  # openpyxl wraps ours too
        raise error.__cause__ if isinstance(error.__cause__, TopologyError) else error from None
    return reader.wb


def _first_sheet(data: bytes, has_formulas: bool, notes: list[str]) -> str:
    with closing(_load(data, data_only=True)) as book:
        for sheet in book.worksheets:
            if sheet.sheet_state != "visible":
                continue
            if has_formulas:
                with closing(_load(data, data_only=False)) as formulas:
                    _check_results(sheet, formulas[sheet.title])
            if (text := _sheet_text(sheet)).strip():
                note = f"read the workbook's sheet {sheet.title!r}"
                if others := [repr(name) for name in book.sheetnames if name != sheet.title]:
                    note += f", and not {', '.join(others):.100}; to read another, move it first"
                notes.append(note)
                return text
    raise TopologyError("the workbook has no visible sheet with anything in it")


def _rows(sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # Some programs declare a wrong size, which would cut the table.
    cells = 0
    for row in sheet.iter_rows():
        cells += len(row) or 1
        if cells > MAX_CELLS:
            raise TopologyError(
                f"a sheet of more than the limit of {MAX_CELLS:,} cells; save it as CSV"
            )
        yield row


def _check_results(values: Any, formulas: Any) -> None:
    """A formula that a script wrote has no result, and would pass for an empty cell."""
    for value_row, formula_row in zip(_rows(values), _rows(formulas), strict=True):
        for value, formula in zip(value_row, formula_row, strict=True):
            if formula.data_type == "f" and value.value is None and value.data_type == "n":
                raise TopologyError(
                    f"cell {formula.coordinate} has a formula but no result; "
                    "open the workbook in a spreadsheet and save it again"
                )


def _sheet_text(sheet: Any) -> str:
    rows, size = [], 0
    for row in _rows(sheet):
        cells = []
        for cell in row:
            cells.append(_quoted(_cell_text(cell)))
            size += len(cells[-1])
            _check_size(size)
        while cells and not cells[-1]:
            cells.pop()
        rows.append(cells)
    width = max(map(len, rows), default=0)
    _check_size(size + width * len(rows))
    return "".join(",".join(row) + "," * (width - len(row)) * bool(row) + "\n" for row in rows)


def _cell_text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime.datetime | datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        clock = f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
        return clock.removesuffix(".000")
    if cell.data_type == "n" and _PERCENT_FORMAT.search(cell.number_format or ""):
        return f"{value * 100:.12g}%"
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return " ".join(str(value).splitlines())


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
