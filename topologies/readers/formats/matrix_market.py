"""Matrix Market (.mtx), as SuiteSparse and the Network Repository publish. scipy reads it."""

from __future__ import annotations

import io
import math
import re

from topologies.model import TopologyError
from topologies.readers import limits
from topologies.readers.draft import Draft
from topologies.readers.tables import matrix_links
from topologies.readers.text import data_lines, libraries

_BANNER = re.compile(r"\s*%+ ?MatrixMarket\b(.*)", re.IGNORECASE)  # many lack the second %
_NOT_A_NUMBER = re.compile(r"[^-+.\deE\s]")


def recognises(text: str) -> bool:
    return _BANNER.match(text) is not None


def read(text: str, draft: Draft) -> None:
    from scipy.io import mminfo, mmread
    from scipy.sparse import coo_array

    libraries.check_size("Matrix Market", len(text))
    data = _normalised(text)
    with libraries.as_bad_file("Matrix Market"):
        rows, columns, count, *_ = mminfo(io.BytesIO(data))
        if rows != columns:
            raise TopologyError(f"the matrix is not square: {rows} rows of {columns} columns")
        limits.check_nodes("the matrix", rows)
        matrix_links.check_values(count)
        matrix = coo_array(mmread(io.BytesIO(data)))
    entries = list(zip(matrix.row.tolist(), matrix.col.tolist(), matrix.data.tolist(), strict=True))
    if not all(math.isfinite(value) for _, _, value in entries):
        raise TopologyError("a value in the matrix is too large")
    names = [str(number) for number in range(1, rows + 1)]
    usual_kind = "rtt" if draft.options.delay_unit else "adjacency"
    matrix_links.add_matrix(draft, names, (entry for entry in entries if entry[2]), usual_kind)


def _normalised(text: str) -> bytes:
    """The file without comments. scipy would read 1,5 as 1, and pass over an extra column."""
    banner = _BANNER.match(text)
    words = banner[1].lower().split() if banner else []
    if "complex" in words:
        raise TopologyError("a matrix of complex numbers is no topology")
    width = 1 if "array" in words else 2 if "pattern" in words else 3
    # Reading whole numbers as real ones keeps the fraction in a file that has the wrong banner.
    lines = [" ".join(["%%MatrixMarket", *words]).replace("integer", "real")]
    for number, line in data_lines(text):
        cells = line.split()
        if _NOT_A_NUMBER.search(line) or (len(lines) > 1 and len(cells) != width):
            raise TopologyError(f"line {number}: expected {width} numbers, found {line!r:.60}")
        lines.append(" ".join(cells))
    return "\n".join([*lines, ""]).encode()
