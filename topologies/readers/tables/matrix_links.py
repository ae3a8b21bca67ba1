"""What the values of a square matrix mean, in whichever format it came."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from topologies.model import TopologyError
from topologies.readers.draft import Draft
from topologies.reading import DELAY_UNITS, MATRIX_KINDS

MS_PER_UNIT = dict(zip(DELAY_UNITS, (1e3, 1.0, 1e-3, 1e-6), strict=True))
MAX_VALUES = 4_000_000
"""The most values in a matrix, which is those of a full one of 2,000 nodes."""

_MEANINGS = {"rtt": "round-trip times", "one-way": "one-way delays"}


def check_values(count: int) -> None:
    if count > MAX_VALUES:
        raise TopologyError(f"a matrix of more than the limit of {MAX_VALUES:,} values")


def delay_unit(draft: Draft) -> str:
    unit: str = draft.options.delay_unit or "ms"
    if unit not in MS_PER_UNIT:
        raise TopologyError(f"--delay-unit is {unit!r:.40}; expected {', '.join(DELAY_UNITS)}")
    return unit


def add_matrix(
    draft: Draft, names: Sequence[str], entries: Iterable[tuple[int, int, float]], usual_kind: str
) -> None:
    """Add a matrix's nodes and links to a draft.

    `entries` are rows, columns and values other than 0. Unless the user says what they are, they
    are adjacency if all are 1, and otherwise of the `usual_kind`.
    """
    draft.mention("the matrix", *names)
    pairs: dict[tuple[int, int], list[float]] = {}
    on_diagonal = 0
    for row, column, value in entries:
        if row == column:
            on_diagonal += 1
        else:
            pairs.setdefault((min(row, column), max(row, column)), []).append(value)
    if not pairs:
        raise TopologyError("the matrix has no links: all is 0 or blank off the diagonal")
    only_ones = all(value == 1 for values in pairs.values() for value in values)
    chosen = draft.use("matrix")
    if chosen not in (None, *MATRIX_KINDS):
        raise TopologyError(f"--matrix is {chosen!r:.40}; expected {', '.join(MATRIX_KINDS)}")
    kind = chosen or ("adjacency" if only_ones else usual_kind)

    if kind == "adjacency":
        attribute, factor = None if only_ones else "cost", 1.0
        said = "adjacency" if only_ones else "adjacency, with its values as costs"
        if not chosen:
            said += " (assumed; if they are latencies, give --matrix rtt or one-way)"
    else:
        attribute, factor = "delay_ms", MS_PER_UNIT[delay_unit(draft)] / (2 if kind == "rtt" else 1)
        said = _describe_latencies(draft, kind)
    draft.notes.append(f"a matrix of {len(names)} nodes, read as {said}")
    remarks = _remarks(len(names), list(pairs.values()), kind, on_diagonal)
    if remarks:
        draft.notes.append("; ".join(remarks))

    for (row, column), values in pairs.items():
        where = f"row {row + 1}, column {column + 1}"
        if min(values) < 0:
            raise TopologyError(f"{where}: {min(values):g} is negative, so no latency or cost")
        mean = float(f"{sum(values) / len(values) * factor:.12g}")
        draft.add_link(where, names[row], names[column], {attribute: mean} if attribute else {})


def _describe_latencies(draft: Draft, kind: str) -> str:
    said = f"{_MEANINGS[kind]} in {delay_unit(draft)}"
    draft.delay_source = f"{'half ' if kind == 'rtt' else ''}the matrix's {said}"
    others = [] if draft.options.matrix else ["--matrix one-way or adjacency"]
    if draft.use("delay_unit") is None:
        others.append("--delay-unit")
        draft.has_bare_delays = True
    return f"{said} (assumed; otherwise give {', or '.join(others)})" if others else said


def _remarks(size: int, pairs: list[list[float]], kind: str, on_diagonal: int) -> list[str]:
    remarks = []
    if kind != "adjacency" and (unmeasured := size * (size - 1) // 2 - len(pairs)):
        remarks.append(f"unmeasured pairs, which get no link: {unmeasured:,}")
    if differing := sum(min(values) != max(values) for values in pairs):
        remarks.append(f"pairs whose two directions differ, which get the mean: {differing:,}")
    if one_sided := sum(len(values) == 1 for values in pairs):
        remarks.append(f"pairs given in one direction, which serves for both: {one_sided:,}")
    if on_diagonal:
        remarks.append(f"values on the diagonal, which are ignored: {on_diagonal:,}")
    return remarks
