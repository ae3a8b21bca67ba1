"""Edge lists: a link to a line, its columns parted by spaces, tabs, commas, semicolons or bars."""

from __future__ import annotations

import shlex
from collections.abc import Callable, Iterator, Sequence
from itertools import islice

from topologies.model import TopologyError
from topologies.readers import limits
from topologies.readers.column_option import END_ROLES, listed
from topologies.readers.draft import Draft
from topologies.readers.formats import dimacs, repetita
from topologies.readers.tables import count_lines, headers, margins
from topologies.readers.tables.cells import (
    Row,
    check_decimal_marks,
    find_delimiter,
    split_row,
    without_arrow,
)
from topologies.readers.tables.layout import Layout, find_layout
from topologies.readers.tables.link_ends import column, node_name, port_remover
from topologies.readers.text import data_lines

_Rename = Callable[[str], str]

_SAMPLE_ROWS = 1000
"""The layout is decided from these, so that a file past a limit need not be parsed."""


def read(text: str, draft: Draft) -> None:
    for dialect in (dimacs, repetita):
        if dialect.recognises(text):
            dialect.read(text, draft)
            return
    head = list(islice(_lines(text), _SAMPLE_ROWS))
    if not head:
        return
    delimiter = find_delimiter([line for _, line in head[:50]])
    sample = list(_with_named_ends([split_row(number, line, delimiter) for number, line in head]))
    above = text.split("\n", head[0][0] - 1)[:-1] if head[0][0] > 1 else []
    comments = [line for line in above if line.strip(' \t,;|"')]
    layout = find_layout(
        sample, comments, draft.attributes.columns, has_unit=draft.options.delay_unit is not None
    )
    if layout is None:
        return
    first, second = (column(sample[layout.skipped :], index) for index in layout.ends)
    remove_port = port_remover([(a, b) for a, b in zip(first, second, strict=True) if a and b])
    _check_size(text, head[-1][1], delimiter, layout, remove_port)

    parsed = (split_row(number, line, delimiter) for number, line in _lines(text))
    rows = list(_with_named_ends(list(parsed)))[layout.skipped :]
    end = margins.footer_start(rows, layout.ends, len(layout.headings))
    rows, footer = rows[:end], [row for row in rows[end:] if not count_lines.is_end_mark(row)]
    _check_widths(rows, layout, delimiter)
    check_decimal_marks(rows)
    _describe(layout, draft, has_ports=remove_port is not None)
    _add_links(_without_counts(rows, layout, draft), layout, draft, remove_port)
    if footer:
        text = " ".join(filter(None, footer[0].cells))
        draft.remarks.append(
            f"the text from {footer[0].where} is no link, and is ignored: {text!r:.40}"
        )
    if layout.counts:
        draft.remarks.append(count_lines.check_counts(layout.counts, draft.node_count, len(rows)))


def _lines(text: str) -> Iterator[tuple[int, str]]:
    lines = data_lines(text)
    for number, line in islice(lines, 5):
        if not line.lower().startswith("sep="):
            yield number, line
    yield from lines


def _check_size(
    text: str, example: str, delimiter: str | None, layout: Layout, remove_port: _Rename | None
) -> None:
    """`example` is one of the lines of links."""

    def name_in(cell: str) -> str:
        name = cell.rpartition("=")[2].strip()
        return remove_port(name) if remove_port else name

    lines: Iterator[tuple[int, str]] = islice(_lines(text), layout.skipped + 1, None)
    if without_arrow(example, delimiter) != example:
        lines = ((number, without_arrow(line, delimiter)) for number, line in lines)
    is_bare = remove_port is None and "=" not in example
    limits.check_ends(text, lines, delimiter, layout.ends, str.strip if is_bare else name_in)


def _with_named_ends(rows: list[Row]) -> Iterator[Row]:
    """Lines of `src=A, dst=B` become a header and rows. Any others stay as they are."""
    if rows[0].cells or not rows[0].named:
        yield from rows
        return
    names = list(dict.fromkeys(name for row in rows[:50] for name in row.named or ()))
    yield Row(rows[0].number, names)
    for row in rows:
        named = dict(row.named or {})
        yield Row(row.number, row.cells or [str(named.pop(name, "")) for name in names], named)


def _check_widths(rows: Sequence[Row], layout: Layout, delimiter: str | None) -> None:
    width, needed = len(layout.headings), max(layout.ends) + 1
    for row in rows:
        found = len(row.cells)
        # With only spaces between them, there is no telling which of the cells is missing.
        may_be_short = layout.is_named and (delimiter or found == 2)
        if not (needed if may_be_short else width) <= found <= width:
            raise TopologyError(
                f"{row.where}: expected a link in {width} columns, found {found}: "
                f"{' '.join(row.cells)!r:.60}"
            )


def _describe(layout: Layout, draft: Draft, *, has_ports: bool) -> None:
    """Tell the draft which columns have roles, and the user which gave the ends."""
    if not layout.is_named and layout.roles.get("delay") == 2 and not draft.attributes.columns:
        draft.delay_source = f"the file's third column, taken as {draft.options.delay_unit or 'ms'}"
    draft.attributes.columns |= {role: layout.headings[i] for role, i in layout.roles.items()}
    draft.attributes.found_roles.update(layout.roles)
    source, target = (listed([draft.attributes.columns[role]]) for role in END_ROLES)
    ports = ", without their ports" if has_ports else ""
    draft.remarks.append(f"ends from {source} and {target}{ports}")
    if titles := layout.skipped - len(layout.counts) - layout.header_rows:
        draft.remarks.append(f"title lines skipped: {titles}")


def _without_counts(rows: list[Row], layout: Layout, draft: Draft) -> list[Row]:
    """Without a header, a first row that is as wide as a link may still be none."""
    if layout.header_rows or layout.counts or len(rows) < 2:
        return rows
    first, rest = rows[0], rows[1:]
    if headers.may_be_header(first, rest):
        option = shlex.quote("source={},target={}".format(*(first.cells[i] for i in layout.ends)))
        draft.remarks.append(
            f"{first.where} is taken as a link (if it is a header, give --columns {option:.80})"
        )
    nodes = {row.cells[index] for row in rest for index in layout.ends}
    is_counts, remark = count_lines.first_link_as_counts(first, nodes, len(rest))
    if remark:
        draft.remarks.append(remark)
    return rest if is_counts else rows


def _add_links(
    rows: Sequence[Row], layout: Layout, draft: Draft, remove_port: _Rename | None
) -> None:
    source_column, target_column = layout.ends
    others = [
        (index, heading)
        for index, heading in enumerate(layout.headings)
        if index not in layout.ends or heading.lower() == "provider"
    ]
    for row in rows:
        source, target = node_name(row, source_column), node_name(row, target_column)
        if remove_port:
            source, target = remove_port(source), remove_port(target)
        where, cells = row.where, row.cells
        given: dict[str, object] = {name: cells[i] for i, name in others if i < len(cells)}
        if row.named:
            given |= row.named
        draft.mention(where, source, target)
        draft.add_link(where, source, target, given)
