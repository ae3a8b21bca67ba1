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
    """Return the ASes in which we may place clients: connected to the source, but not its own."""
    parts = [part for part in topology.components() if source is None or source in part]
    if source is not None and not parts:
        raise TraceError(f"the source, {as_name(source)}, is not in {topology.name}")
    sites = sorted(parts[0] & topology.host_sites - {source}) if parts else []
    if not sites:
        raise TraceError(f"{topology.name} has no AS for clients besides the source")
    return sites


def place_clients(
    clients: Iterable[str], topology: Topology, seed: int, source: int | None
) -> tuple[dict[str, int], str]:
    """Deal the clients of a log that names no ASes to shuffled ASes, and write a note of it."""
    homes = dict(zip(sorted(set(clients)), cycle(_shuffled_sites(topology, seed, source))))
    moves = [f"{client!r:.40} to {as_name(node)}" for client, node in homes.items()]
    return homes, (
        f"the trace has no AS column, so its clients were dealt in sorted order to the ASes of "
        f"{topology.name}, shuffled by seed {seed}: {_some(moves)}"
    )


def _shuffled_sites(topology: Topology, seed: int, source: int | None) -> list[int]:
    sites = client_sites(topology, source)
    Random(f"map unknown {seed}").shuffle(sites)
    return sites


class Places:
    """The node for each name in a file's AS column. Spellings of one AS count as one."""

    def __init__(self, cells: Iterable[Cell], topology: Topology) -> None:
        self._topology = topology
        self._labels = {_folded(n.label): n.label for n in topology.nodes.values() if n.label}
        self._nodes: dict[str, int] = {}
        self._remarks: list[str] = []
        self._unknown: dict[str, list[Cell]] = {}
        first_uses: dict[str, Cell] = {}
        for cell in cells:
            first_uses.setdefault(cell.text, cell)
        for cell in first_uses.values():
            self._look_up(cell)

    def __getitem__(self, name: str) -> int:
        return self._nodes[name]

    @property
    def notes(self) -> list[str]:
        """Return one note, if any name could be taken for another node than it was."""
        more = len(self._remarks) - 1
        rest = f"; the like holds for {more} more of its names" if more else ""
        return [f"in the trace, {remark}{rest}" for remark in self._remarks[:1]]

    def refuse_unknown(self) -> None:
        if firsts := [spellings[0] for spellings in self._unknown.values()]:
            number = _as_number(_folded(firsts[0].text))
            ours = ""
            if number is not None and number in self._topology.nodes:
                ours = f"write {as_name(number)} for {self._topology.names.shown(number)}, "
            raise TraceError(
                f"line {firsts[0].line}: {self._topology.name} has no AS "
                f"{_some([str(cell) for cell in firsts])}; {ours}use a topology that does, "
                "or --map-unknown to place them by a seeded rule"
            )

    def map_unknown(self, seed: int, source: int | None) -> list[str]:
        """Deal the unknown names to shuffled ASes, unused ones first, and return a note of it."""
        if not self._unknown:
            return []
        sites = _shuffled_sites(self._topology, seed, source)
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
        folded = _folded(cell.text)
        number = _as_number(folded)
        name = self._known_as(cell.text, folded, number)
        if name is None:
            self._unknown.setdefault(folded if number is None else as_name(number), []).append(cell)
            return
        names = self._topology.names
        try:
            self._nodes[cell.text] = node = self._topology.find(name)
        except TopologyError as error:
            raise TraceError(f"line {cell.line}: {error}; write one of those") from None
        if remark := names.remark(name):
            self._remarks.append(remark)
        elif name == as_name(node) and (others := set(names.labelled(str(node))) - {node}):
            self._remarks.append(
                f"{name} is our number for {names.shown(node)}; "
                f"the node with the label {node} is {as_name(min(others))}"
            )

    def _known_as(self, text: str, folded: str, number: int | None) -> str | None:
        """The spelling by which the topology finds an AS, unless it has none of that name."""
        names = self._topology.names
        is_ours = number is not None and number in self._topology.nodes
        if number is not None and is_ours and folded == as_name(number):
            return folded
        if names.labelled(text):
            return text
        if folded in self._labels:
            return self._labels[folded]
        if number is None:
            return None
        if folded.startswith("as"):
            return as_name(number) if is_ours or names.labelled(as_name(number)) else None
        name = f"h{number}" if folded.startswith("h") else str(number)
        if names.labelled(name):
            return name
        # Where the user's own numbers name the nodes, one that names none is not ours either.
        is_renumbered = is_ours and name.isdigit() and (names.label(number) or "").isdigit()
        return name if is_ours and not is_renumbered else None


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
