"""Where in a topology a trace's clients are."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from itertools import cycle
from random import Random
from unicodedata import normalize

from topologies import Topology, TopologyError, as_name
from traffic.trace.model import Cell, TraceError

# GeoIP databases write `AS3356 Level 3`, and pandas writes `3356.0`.
_NUMBER = re.compile(r"(?:asn?[ _-]?|h)?([0-9]{1,18})(?:[.,]0+)?|asn?([0-9]{1,18})[ :].*")
_SCIENTIFIC = re.compile(r"[0-9](?:[.,][0-9]{1,18})?e\+0?[0-9]")
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]")
_GROUPED = re.compile(r"[1-9][0-9]{0,2}(?:[ ,.'\u2019][0-9]{3})+")
_LISTED = 5


def client_sites(topology: Topology, source: int | None) -> list[int]:
    """The ASes in which we may place clients: connected to the source, but not its own."""
    parts = [part for part in topology.components() if source is None or source in part]
    if source is not None and not parts:
        raise TraceError(f"the source, {as_name(source)}, is not in {topology.name}")
    sites = sorted(parts[0] & topology.host_sites - {source}) if parts else []
    if not sites:
        raise TraceError(f"{topology.name} has no AS for clients besides the source")
    return sites


class Places:
    """The node for each name in a file's AS column. Spellings of one AS count as one."""

    def __init__(self, cells: Iterable[Cell], topology: Topology) -> None:
        self._topology = topology
        self._labels = {_folded(n.label): n.label for n in topology.nodes.values() if n.label}
        self._nodes: dict[str, int] = {}
        self._unknown: dict[str, list[Cell]] = {}
        first_uses: dict[str, Cell] = {}
        for cell in cells:
            first_uses.setdefault(cell.text, cell)
        for cell in first_uses.values():
            self._look_up(cell)

    def __getitem__(self, name: str) -> int:
        return self._nodes[name]

    def refuse_unknown(self) -> None:
        if firsts := [spellings[0] for spellings in self._unknown.values()]:
            raise TraceError(
                f"line {firsts[0].line}: {self._topology.name} has no AS "
                f"{_some([str(cell) for cell in firsts])}; use a topology that does, "
                "or --map-unknown to place them by a seeded rule"
            )

    def map_unknown(self, seed: int, source: int | None) -> list[str]:
        """Deal the unknown names to shuffled ASes, unused ones first, and return a note of it."""
        if not self._unknown:
            return []
        sites = client_sites(self._topology, source)
        Random(f"map unknown {seed}").shuffle(sites)
        sites.sort(key=set(self._nodes.values()).__contains__)
        moves = []
        for name, node in zip(sorted(self._unknown), cycle(sites)):
            self._nodes.update((cell.text, node) for cell in self._unknown[name])
            moves.append(f"{self._unknown[name][0]} to {as_name(node)}")
        return [
            f"names that {self._topology.name} lacks were dealt in sorted order to its ASes, "
            f"shuffled by seed {seed}, unused ones first: {_some(moves)}"
        ]

    def _look_up(self, cell: Cell) -> None:
        if _SPREADSHEET_ERROR.fullmatch(cell.text):
            raise cell.error("is a spreadsheet's error, not an AS; mend the formula")
        name = _folded(cell.text)
        number = _as_number(name)
        if number is not None and number in self._topology.nodes:
            self._nodes[cell.text] = number
        elif name in self._labels:
            exact = name == cell.text.casefold()
            try:
                label = cell.text if exact else self._labels[name]
                self._nodes[cell.text] = self._topology.find(label)
            except TopologyError as error:
                raise TraceError(f"line {cell.line}: {error}; give its number") from None
        else:
            self._unknown.setdefault(name if number is None else as_name(number), []).append(cell)


def _folded(name: str) -> str:
    return " ".join(normalize("NFKC", name).casefold().split())


def _as_number(name: str) -> int | None:
    if _GROUPED.fullmatch(name):
        name = re.sub(r"\D", "", name)
    elif _SCIENTIFIC.fullmatch(name):
        name = str(float(name.replace(",", ".")))
    match = _NUMBER.fullmatch(name)
    return int(match[1] or match[2]) if match else None


def _some(items: Sequence[str]) -> str:
    rest = len(items) - _LISTED
    return ", ".join(items[:_LISTED]) + (f" and {rest} more" if rest > 0 else "")
