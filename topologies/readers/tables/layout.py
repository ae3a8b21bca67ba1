"""What each column of an edge list holds, from its first rows and from `--columns`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations

from topologies.model import TopologyError
from topologies.readers.attributes import DELAY, is_absent, is_measurement, quantity_by_unit
from topologies.readers.column_option import END_ROLES, find_heading, listed
from topologies.readers.tables import count_lines, headers, margins
from topologies.readers.tables.cells import Row
from topologies.readers.tables.link_ends import choose_ends, column, counts_rows

_EARLIEST_TIMESTAMP = 10**8


@dataclass
class Layout:
    headings: list[str]
    """The heading of each column, with no two alike."""
    skipped: int
    """How many rows come before the links."""
    counts: Sequence[Row]
    """The rows before the links that hold counts."""
    header_rows: int
    """How many of the rows before the links hold the headings, and units below those."""
    is_named: bool
    """Whether the headings are the file's own."""
    roles: dict[str, int] = field(default_factory=dict)
    """The columns of the ends, and any others whose headings do not say what they hold."""

    @property
    def ends(self) -> tuple[int, int]:
        return self.roles["source"], self.roles["target"]


def find_layout(
    rows: Sequence[Row], comments: Sequence[str], columns: Mapping[str, str], *, has_unit: bool
) -> Layout | None:
    """Return a table's layout, or `None` if it has no links.

    `has_unit` is whether the user gave the delays' unit.
    """
    keys = {key for row in rows for key in row.named or ()}
    columns = {
        role: name
        for role, name in columns.items()
        if not find_heading(name, keys) or role in END_ROLES
    }
    wanted = [heading for heading in columns.values() if not heading.isdecimal()]
    index = headers.find_header(rows, wanted)
    skipped = count_lines.leading_counts(rows) if index is None else index + 1
    links = [row for row in rows[skipped:] if not count_lines.is_end_mark(row)]
    if not links:
        return None
    width = len(links[0].cells)
    names = (
        headers.commented_header(comments, width, wanted) if index is None else rows[index].cells
    )
    if names is None:
        links = links[: margins.footer_start(links, (0, 1), width)]
    counts = [
        row for row in rows[: skipped if index is None else index] if count_lines.whole_numbers(row)
    ]
    headings = _distinct(names or [""] * max(width, 2))
    layout = Layout(headings, skipped, counts, int(index is not None), names is not None)
    layout.roles = {role: _position(name, layout, links[0]) for role, name in columns.items()}
    if len(set(layout.roles.values())) < len(layout.roles):
        raise TopologyError("--columns gives one column two roles")
    if names is None:
        _guess_unnamed(layout, links, comments, has_unit=has_unit)
    elif not layout.roles.keys() >= set(END_ROLES):
        taken = [position for role, position in layout.roles.items() if role not in END_ROLES]
        is_pandas = names == ["", *map(str, range(len(names) - 1))] and len(names) == 3
        _complete_ends(layout, (1, 2) if is_pandas else choose_ends(names, links, taken))
    if layout.header_rows and links[1:] and margins.is_units_row(links[0], layout.ends):
        layout.headings = margins.with_units(headings, links[0])
        layout.skipped, layout.header_rows = skipped + 1, 2
    return layout


def _distinct(names: Sequence[str]) -> list[str]:
    first = {name: index for index, name in reversed(list(enumerate(names)))}
    return [
        name if name and first[name] == index else f"column {index + 1}"
        for index, name in enumerate(names)
    ]


def _position(name: str, layout: Layout, first: Row) -> int:
    heading = find_heading(name, layout.headings)
    if heading is not None:
        return layout.headings.index(heading)
    width = len(layout.headings)
    if name.isdecimal() and len(name) < 6 and 1 <= int(name) <= width:
        return int(name) - 1
    has = listed(layout.headings, 12) if layout.is_named else f"no header, so give 1 to {width}"
    raise TopologyError(f"{first.where}: --columns: no column {name!r:.40}; the file has {has}")


def _complete_ends(layout: Layout, guess: Sequence[int]) -> None:
    """Fill in the ends that the user did not give."""
    missing = [role for role in END_ROLES if role not in layout.roles]
    free = [position for position in guess if position not in layout.roles.values()]
    if len(free) != len(missing):
        raise TopologyError("--columns needs both source= and target= for this file")
    layout.roles.update(zip(missing, free, strict=True))


def _guess_unnamed(
    layout: Layout, rows: Sequence[Row], comments: Sequence[str], *, has_unit: bool
) -> None:
    """The ends come first. Other columns are told by their units, and a lone one is the delay."""
    is_settled, width = bool(layout.roles), len(layout.headings)
    if not layout.roles.keys() >= set(END_ROLES):
        _complete_ends(layout, (0, 1))
    unknown = []
    for index in range(width):
        if index in layout.roles.values():
            continue
        values = [value for value in column(rows, index) if not is_absent(value)]
        quantity, *others = set(map(quantity_by_unit, values)) or {None}
        is_delay_given = is_settled and layout.roles.keys() & {"rtt", "length"}
        is_free = quantity and quantity.role not in layout.roles
        if quantity and is_free and not others and not (is_delay_given and quantity is DELAY):
            layout.roles[quantity.role] = index
        elif width == 3 or any(value.strip("0.") for value in values):
            unknown.append(index)
    if is_settled or not unknown:
        return
    if unknown == [4] and len(layout.counts) == 2 and layout.roles.keys() >= {"bandwidth", "delay"}:
        layout.roles["loss"] = 4  # ns-3's error rate
        return
    if width > 3:
        raise TopologyError(
            f"{rows[0].where}: no known format; an edge list of {width} columns needs a header, "
            f"or positions such as --columns {_likely_ends(rows, width)}"
            + " (add delay=N for a column of delays)"
            * ("delay" not in layout.roles)
        )
    if described := headers.described_column(comments):
        layout.headings[2] = described
        return
    _check_third_is_delay(rows, has_unit=has_unit)
    layout.roles["delay"] = 2


def _likely_ends(rows: Sequence[Row], width: int) -> str:
    """Write as roles for `--columns` the two columns that look most like the ends of links."""
    cells = [column(rows, index) for index in range(min(width, 20))]

    def fit(pair: tuple[int, int]) -> tuple[bool, int, int, bool]:
        a, b = (cells[index] for index in pair)
        shared = set(a) & set(b)
        links = {ends for ends in zip(a, b, strict=True) if ends[0] != ends[1]}
        is_named = not any(map(is_measurement, a + b))
        return is_named and bool(shared), len(links), not counts_rows(a), bool(shared)

    source, target = max(combinations(range(len(cells)), 2), key=fit)
    return f"source={source + 1},target={target + 1}"


def _check_third_is_delay(rows: Sequence[Row], *, has_unit: bool) -> None:
    first, second, third = (column(rows, index) for index in range(3))
    is_timestamp = all(v.isdecimal() and float(v) >= _EARLIEST_TIMESTAMP for v in third)
    if not any(map(is_measurement, third)) and not all(map(is_absent, third)):
        doubt = (
            f"delay is {third[0]!r:.40}, which is no number; "
            f"give the ends' positions, as in --columns {_likely_ends(rows, 3)}"
        )
    elif is_timestamp and not has_unit:
        doubt = (
            f"{third[0]:.40} looks more like a date than a delay in ms; give "
            "--columns source=1,target=2 if it is a date, or --delay-unit ns if it is a delay"
        )
    elif (
        len(rows) > 2
        and (counts_rows(first) or not any(map(is_measurement, first)))
        and len(set(first)) == len(rows)
        and set(first).isdisjoint(second)
        and set(second) & set(third)
        and all(b != c for b, c in zip(second, third, strict=True))
    ):
        doubt = (
            "column 1 may hold the links' ids; give --columns source=2,target=3 if it does, "
            "or --columns source=1,target=2,delay=3 if not"
        )
    else:
        return
    raise TopologyError(f"{rows[0].where}: {doubt}")
