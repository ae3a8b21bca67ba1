"""Which columns of a table hold a link's two ends, and which node a cell there names."""

from __future__ import annotations

import re
import shlex
import unicodedata
from collections.abc import Callable, Collection, Iterator, Sequence
from itertools import combinations

from topologies.model import TopologyError
from topologies.readers.attributes import is_link_attribute, is_measurement, plain, words
from topologies.readers.column_option import listed
from topologies.readers.tables.cells import Row

_SOURCE, _TARGET = "source|src|from|origin|orig", "target|destination|dest|dst|tgt|to"
_SIDES = (
    (_SOURCE, _TARGET),
    *(("start|begin", "end"), ("head", "tail"), ("local|", "remote|peer|neighbou?r")),
    *(("left", "right"), ("first", "second"), ("parent", "child"), ("provider", "customer")),
    *(("a", "b|z"), ("u", "v"), ("i", "j"), ("s", "t|d"), ("x", "y"), ("1", "2")),
)
"""The words that tell one end's heading from the other's, at its start or at its end."""
_SIDE_PATTERNS = [
    [re.compile(f"(?:{side})(.*)|(.*?)(?:{side})" if side[-1] != "|" else f"(?:{side})(.*)")
     for side in sides]
    for sides in _SIDES
]  # fmt: skip
_FIRST_CHOICE = re.compile(r"(node|as|asn)?(id)?")
_NODE = re.compile(
    r"(node|asn?|vertex|switch|sw|dpid|datapath|router|device|host|site|pop|city|end|endpoint|n|v)?"
    r"(id|dpid|name|label|index|idx|num|number|no)?"
)
_PORT = re.compile(r".*(?<!air)port(no|num|number|id|name)?|(.*(intf|iface|interface|ifindex).*)")
_NOT_NODE_WORDS = frozenset({
    *("port", "if", "eth", "gate", "mac", "hw", "lat", "latitude", "lon", "lng", "longitude"),
    *("time", "timestamp", "date", "type", "state", "status", "queue", "comment", "note"),
})  # fmt: skip
_ROW_NAME = re.compile(r"(link|edge|row)?(id|no|num|number|index|idx|key|name|label)?|unnamed\d+")

_NO_NAME = re.compile(r"|-|n/a|nan|inf|null|#N/A|#\S+[!?]", re.IGNORECASE)
_SPREADSHEET_NUMBER = re.compile(r"\d{1,15}[.,]0+|\d(\.\d+)?E\+0\d", re.IGNORECASE)
_NODE_AND_PORT = re.compile(r"((?:of|device):[^/]+)/\d+|(.+)[-:]eth\d+")
_NODE_AND_NUMBER = re.compile(r"(.+)[:/]\d{1,5}")


def named_ends(header: Sequence[str]) -> list[tuple[int, int]]:
    """Return the pairs of columns whose headings best say that they are a link's ends."""
    ranked = sorted(set(_paired(header)))
    best = [(source, target) for rank, source, target in ranked if rank == ranked[0][0]]
    return best[:1] if ranked and ranked[0][0] == 0 else best


def are_end_headings(cells: Sequence[str]) -> bool:
    """Return whether cells name the ends in words that nobody would give to a link's two nodes."""
    return any(rank == 0 for rank, _, _ in _paired(cells))


def are_node_kinds(cells: Sequence[str]) -> bool:
    """Return whether each cell is a word for a node, as in `host,switch`."""
    return all(len(cell) > 1 and _NODE.fullmatch(plain(cell)) for cell in cells)


def choose_ends(
    header: Sequence[str], rows: Sequence[Row], taken: Collection[int]
) -> tuple[int, int]:
    """Return the columns of a link's ends, chosen by their headings and then by their cells.

    `taken` have other roles.
    """
    usable = ["" if index in taken else name for index, name in enumerate(header)]
    pairs = named_ends(usable) or _by_contents(usable, rows)
    if not pairs:
        raise TopologyError(
            f"the header {' '.join(header)!r:.80} needs a source and a target; "
            "name them with --columns source=HEADING,target=HEADING"
        )
    if not all(_same_graph(pairs[0], other, rows) for other in pairs[1:]):
        names = listed(header[index] for index in sorted({i for pair in pairs for i in pair}))
        raise TopologyError(
            f"any of {names} could be a link's ends; name them, as in "
            + " or ".join(_ends_option(header[a], header[b]) for a, b in pairs[:3])
        )
    return pairs[0]


def _ends_option(source: str, target: str) -> str:
    return "--columns " + shlex.quote(f"source={source:.40},target={target:.40}")


def column(rows: Sequence[Row], index: int) -> list[str]:
    return [row.cells[index] if index < len(row.cells) else "" for row in rows]


def counts_rows(cells: Sequence[str]) -> bool:
    """Tell whether a column numbers its rows, from 0 or from 1."""
    return any(cells == [str(n + start) for n in range(len(cells))] for start in (0, 1))


def node_name(row: Row, index: int) -> str:
    cell = row.cells[index]
    if cell.isascii() and cell.isdecimal():
        return cell
    cell = unicodedata.normalize("NFKC", cell)
    if _NO_NAME.fullmatch(cell):
        raise TopologyError(f"{row.where}: column {index + 1} should name a node, not {cell!r}")
    if _SPREADSHEET_NUMBER.fullmatch(cell) and (value := float(cell.replace(",", "."))) % 1 == 0:
        return str(int(value))
    return cell


def without_port(name: str) -> str:
    """Return the node in ONOS's `of:0001/2` or Mininet's `s1-eth2`."""
    match = _NODE_AND_PORT.fullmatch(name)
    return match[1] or match[2] if match else name


def port_remover(links: Sequence[tuple[str, str]]) -> Callable[[str], str] | None:
    """Return a function that takes the port off an end, if these links' ends have ports."""
    names = {name for link in links for name in link}
    if any(map(_NODE_AND_PORT.fullmatch, names)):
        return without_port
    # `s1:2` may be a node's whole name. A port has only one link, and a node has several ports.
    distinct = set(map(frozenset, links))
    if (
        all(map(_NODE_AND_NUMBER.fullmatch, names))
        and len(set(map(_without_number, names))) < len(names) == 2 * len(distinct)
        and all(_without_number(a) != _without_number(b) for a, b in links)
    ):
        return _without_number
    return None


def _without_number(name: str) -> str:
    match = _NODE_AND_NUMBER.fullmatch(name)
    return match[1] if match else name


def _paired(header: Sequence[str]) -> Iterator[tuple[int, int, int]]:
    """Each pair of columns with the rank of its headings, where 0 is the surest."""
    names = {i: plain(name) for i, name in enumerate(header[:100]) if _may_hold_nodes(name)}
    for order, patterns in enumerate(_SIDE_PATTERNS):
        sources, targets = (
            {i: m[m.lastindex or 0] for i, name in names.items() if (m := pattern.fullmatch(name))}
            for pattern in patterns
        )
        for source, stem in sources.items():
            for target, other in targets.items():
                if order == 0 and _FIRST_CHOICE.fullmatch(stem) and _FIRST_CHOICE.fullmatch(other):
                    yield 0, source, target
                elif source == target or not (stem == other or order == 0 or not other):
                    continue
                elif _NODE.fullmatch(stem) and _NODE.fullmatch(other):
                    yield (1 if stem == other else 2), source, target
                elif stem == other and (order == 0 or len(stem) > 1):
                    yield 3, source, target


def _may_hold_nodes(name: str) -> bool:
    if plain(name) == "provider":
        return True
    return not (
        is_link_attribute(name)
        or _PORT.fullmatch(plain(name))
        or _ROW_NAME.fullmatch(plain(name))
        or _NOT_NODE_WORDS.intersection(words(name))
    )


def _by_contents(header: Sequence[str], rows: Sequence[Row]) -> list[tuple[int, int]]:
    """A node is mostly the source of one link and the target of another."""
    values = {
        index: set(column(rows, index)) - {""}
        for index, name in enumerate(header[:100])
        if plain(name) not in ("", "id") and (_may_hold_nodes(name) or not is_link_attribute(name))
    }
    pairs = list(combinations((index for index in values if _may_hold_nodes(header[index])), 2))
    sharing = [(a, b) for a, b in pairs if values[a] & values[b]]
    # Numbers of different kinds coincide by chance. Names do not.
    by_name = [(a, b) for a, b in sharing if not all(map(is_measurement, values[a] & values[b]))]
    if len(values) < 2 or by_name:
        return by_name
    pairs = sharing if sharing == pairs[:1] else pairs

    def fit(pair: tuple[int, int]) -> tuple[bool, float]:
        a, b = (values[index] for index in pair)
        return {*map(_kind, a)} == {*map(_kind, b)}, len(a & b) / (len(a | b) or 1)

    # Most tables start with the ends, so those two win if their cells suit better than any others.
    first = next(combinations(values, 2))
    if not all(fit(first) > fit(pair) for pair in pairs if pair != first) or not fit(first)[0]:
        return pairs
    if first in pairs:
        return [first]
    if not pairs:
        return [] if _NOT_NODE_WORDS.intersection(words(header[first[1]])[-1:]) else [first]
    # A column headed `name` or `link` names the rows, unless its cells are seen again.
    cells, shared = column(rows, first[0]), values[first[0]] & values[first[1]]
    recurs = len(set(cells)) < len(cells) or (shared and not counts_rows(cells))
    has_rival = any(fit(pair)[0] for pair in pairs) and all(map(is_measurement, shared))
    is_row_name = _ROW_NAME.fullmatch(plain(header[first[0]]))
    return [first] if is_row_name and recurs and not has_rival else pairs


def _kind(cell: str) -> tuple[bool, bool]:
    return is_measurement(cell), cell[0].isupper()


def _same_graph(one: tuple[int, int], other: tuple[int, int], rows: Sequence[Row]) -> bool:
    """Whether two pairs of columns differ only in what they call the nodes, as ids and names do."""
    if set(one) & set(other):
        return False
    first, second = (
        [without_port(cell) for index in pair for cell in column(rows, index)]
        for pair in (one, other)
    )
    return len(set(first)) == len(set(second)) == len(set(zip(first, second, strict=True)))
