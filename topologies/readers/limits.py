"""How large a graph a file may hold. Today's Internet has 80,000 ASes and 600,000 links.

The limit on bytes is in `text`. These keep a file within it from filling memory once parsed.
"""

from __future__ import annotations

import csv
from collections.abc import Callable, Iterable
from itertools import islice

from topologies.model import TopologyError

MAX_NODES = 1_000_000
MAX_LINES = 2_000_000
"""The most lines in the formats that have a node or a link to a line."""
MAX_LINE_LENGTH = 100_000
"""The longest line in the formats that have a node or a link to a line."""
MAX_PARTS = 20_000_000
"""The most parts of a file: GML's blocks, XML's tags, and JSON's lists and objects."""
MAX_DEPTH = 100
"""The deepest nesting of the parts that `MAX_PARTS` counts."""


def check_nodes(where: str, count: int) -> None:
    if count > MAX_NODES:
        raise TopologyError(f"{where}: more than the limit of {MAX_NODES:,} nodes")


def check_ends(
    text: str,
    lines: Iterable[tuple[int, str]],
    delimiter: str | None,
    columns: tuple[int, int] = (0, 1),
    name_in: Callable[[str], str] = str.strip,
) -> None:
    """Count the nodes in lines of links, which is far quicker than reading the links."""
    if 2 * (text.count("\n") + 1) <= MAX_NODES:
        return
    names: set[str] = set()
    remaining, last = iter(lines), max(columns)
    while batch := list(islice(remaining, 10_000)):
        if any('"' in line for _, line in batch):
            texts = (line if delimiter else line.strip().replace("\t", " ") for _, line in batch)
            try:
                rows = list(csv.reader(texts, delimiter=delimiter or " ", skipinitialspace=True))
            except csv.Error:
                return  # reading the links will name the line
        else:
            rows = [line.split(delimiter, last + 1) for _, line in batch]
        names.update([name_in(row[i]) for row in rows if len(row) > last for i in columns])
        check_nodes(f"by line {batch[-1][0]}", len(names))


def check_lines(text: str) -> None:
    if text.count("\n") > MAX_LINES:
        raise TopologyError(f"more than the limit of {MAX_LINES:,} lines")
    start = 0
    while len(text) - start > MAX_LINE_LENGTH:
        end = text.rfind("\n", start, start + MAX_LINE_LENGTH + 1)
        if end < 0:
            number = text.count("\n", 0, start) + 1
            raise TopologyError(
                f"line {number}: longer than the limit of {MAX_LINE_LENGTH:,} characters"
            )
        start = end + 1


def check_parts(text: str, openers: str) -> None:
    """Count parts by the characters that open them, which is far quicker than parsing."""
    if sum(map(text.count, openers)) > MAX_PARTS:
        raise TopologyError(f"more than the limit of {MAX_PARTS:,} of {' and '.join(openers)}")


def check_depth(line: int, depth: int) -> None:
    if depth > MAX_DEPTH:
        raise TopologyError(f"line {line}: nested deeper than the limit of {MAX_DEPTH} levels")
