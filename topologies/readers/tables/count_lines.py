"""The lines around an edge list that count its nodes and links, or that mark its end."""

from __future__ import annotations

import re
from collections.abc import Sequence, Set
from itertools import islice

from topologies.model import TopologyError
from topologies.readers import limits
from topologies.readers.tables.cells import Row
from topologies.readers.text import data_lines

_COUNTED = re.compile(r"\b(?:nodes|vertices|edges|links)\b ?[:=]?", re.IGNORECASE)


def whole_numbers(row: Row) -> list[int]:
    """Return the row's numbers if it holds nothing else, however they are parted."""
    parts = _COUNTED.sub(" ", " ".join(row.cells)).split()
    is_whole = all(part.isdecimal() and len(part) < 19 for part in parts)
    return list(map(int, parts)) if is_whole and not row.named else []


def is_end_mark(row: Row) -> bool:
    return set(row.cells) == {"-1"} or row.cells in (["END"], ["EOF"])


def is_ns3(rows: Sequence[Row]) -> bool:
    """Tell whether rows start as ns-3's do: nodes, switches and links, then the switches' ids."""
    if len(rows) < 3 or len(counts := whole_numbers(rows[0])) != 3:
        return False
    return len(whole_numbers(rows[1])) == counts[1] > 0 and len(rows[2].cells) > 3


def cut_after_ns3_links(text: str, remarks: list[str]) -> str | None:
    """Return the part of a topology that ns-3 reads, or None if the text is not one."""
    head = [Row(number, line.split()) for number, line in islice(data_lines(text), 3)]
    if not is_ns3(head):
        return None
    nodes, _, links = whole_numbers(head[0])
    below = list(islice(data_lines(text), 2 + links, None))
    ends = [line.split()[:2] for _, line in below]
    # Lines that could be links between the counted nodes are left for `check_counts` to judge.
    if all(end.isdecimal() and len(end) < 19 and int(end) <= nodes for two in ends for end in two):
        return text
    remarks.append(f"the text from line {below[0][0]} is below the {links} links, and is ignored")
    return "\n".join(text.split("\n")[: below[0][0] - 1])


def leading_counts(rows: Sequence[Row]) -> int:
    """Return how many rows at the top hold numbers that are too few, or too many, to be links."""
    links = [row for row in rows[1:3] if not is_end_mark(row)]
    if not links:
        return 0
    first, second = whole_numbers(rows[0]), whole_numbers(rows[1])
    if len(first) == 1 and len(links[-1].cells) > 1:
        return 2 if len(second) == 1 else 1
    if is_ns3(rows):
        return 2
    width = len(links[0].cells)
    return int(len(first) in (2, 3) and 1 < width != len(rows[0].cells))


def check_counts(rows: Sequence[Row], nodes: int, links: int) -> str:
    """Say what the lines of `leading_counts` are. A wrong count shows a file that was cut short."""
    numbers = whole_numbers(rows[0])
    if len(numbers) == 1:
        numbers += [number for row in rows[1:] for number in whole_numbers(row)]
    declared, where = numbers[0], rows[0].where
    if len(numbers) == 1 and declared == links != nodes:
        return f"{where} is taken as the number of links"
    if numbers == [links, nodes]:
        numbers, declared = numbers[::-1], nodes
    limits.check_nodes(where, declared)
    if declared < nodes or (numbers[1:] and not _counts_links(numbers[-1], links)):
        raise TopologyError(
            f"{where}: {' '.join(map(str, numbers))!r} is no link, and does not count "
            f"the {nodes} nodes and {links} links below it; correct it or remove it"
        )
    return _remark(rows[0], "counts" if numbers[1:] else "number of nodes", declared - nodes)


def first_link_as_counts(row: Row, nodes: Set[str], links: int) -> tuple[bool, str | None]:
    """Return whether a row as wide as the links below counts them, and what to tell the user."""
    numbers = whole_numbers(row)
    if len(numbers) not in (2, 3) or len(set(numbers[:-1])) > 1 or numbers[0] < len(nodes):
        return False, None
    declared, exact = numbers[0], numbers[-1] == links
    if not _counts_links(numbers[-1], links):
        return False, None
    in_range = all(node.isdecimal() and len(node) < 19 and int(node) <= declared for node in nodes)
    is_foreign = row.cells[-1] not in nodes
    is_numbering = in_range or not any(map(str.isdecimal, nodes))
    agrees = exact and declared == len(nodes) and (is_numbering or is_foreign)
    if (agrees and links > 1) or (is_foreign and is_numbering and links > 2) or len(numbers) == 3:
        remark = _remark(row, "counts", declared - len(nodes))
        return True, f"{remark} (if it is a link, put a header above it)"
    if exact and in_range:
        return False, f"{row.where} is taken as a link (if it holds counts, remove it)"
    return False, None


def _counts_links(declared: int, links: int) -> bool:
    """Either the count or the list may have a link once for each direction."""
    return declared in (links, 2 * links) or 2 * declared == links


def _remark(row: Row, what: str, unlinked: int) -> str:
    left_out = f", of which {unlinked} without links are left out" if unlinked else ""
    return f"{row.where} is taken as the {what}{left_out}"
