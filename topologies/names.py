"""Turning what a user calls a node into its AS number, and back."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from unicodedata import normalize

from topologies.errors import TopologyError

_NUMBERED = re.compile(r"(as|h)?([0-9]{1,18})", re.IGNORECASE)
_AS_NUMBER = re.compile(r"(as ?)?([0-9]{1,18})", re.IGNORECASE)
_AS_NAME = re.compile(r"\bas([0-9]+)\b")


def as_name(node: int) -> str:
    """Return a router's name: `as40` for 40."""
    return f"as{node}"


class Names:
    """The names by which a user may call a topology's nodes.

    `as40` is always AS 40. Other text is first a label, and only then `40` or `h40`.

    The name of an AS's host counts as a further label of that AS. `asns` has each router's AS,
    in a map that groups its routers.
    """

    def __init__(
        self,
        topology_name: str,
        labels: Mapping[int, str | None],
        hosts: Mapping[int, Sequence[str]] | None = None,
        asns: Mapping[int, int] | None = None,
    ) -> None:
        self._asns = asns or {}
        self._topology_name, self._labels, self._hosts = topology_name, labels, hosts or {}
        self._exact: defaultdict[str, list[int]] = defaultdict(list)
        self._folded: defaultdict[str, list[int]] = defaultdict(list)
        for node, label in labels.items():
            names = {_tidy(name) for name in (label, *self._hosts.get(node, ())) if name}
            for name in names:
                self._exact[name].append(node)
            for name in {name.casefold() for name in names}:
                self._folded[name].append(node)

    def labelled(self, name: str) -> list[int]:
        """Return the nodes with this label or, if there is none, with it in another case."""
        name = _tidy(name)
        return self._exact.get(name) or self._folded.get(name.casefold(), [])

    def is_host(self, name: str) -> bool:
        """Return whether `name` is one of some node's `hosts`, and not a router's label."""
        name = _tidy(name)
        spelt = str if name in self._exact else str.casefold
        hosts = (host for node in self.labelled(name) for host in self._hosts.get(node, ()))
        return any(spelt(_tidy(host)) == spelt(name) for host in hosts)

    def find(self, name: str) -> int:
        prefix, number = _numbered(name)
        if prefix == "as" and number in self._labels:
            return number
        if len(matches := self.labelled(name)) > 1:
            choices = ", ".join(map(self._with_as, matches[:6])) + (", ..." if matches[6:] else "")
            kind = "routers" if self._asns else "ASes"
            raise TopologyError(f"{name.strip()!r} is the label of several {kind}: {choices}")
        if matches or number in self._labels:
            return matches[0] if matches else number
        kind = "router" if self._asns else "AS"
        unknown = f"{kind} called {name.strip()!r}" if prefix is None else as_name(number)
        is_an_as = number in self._asns.values()
        hint = f"; AS {number} as a whole is domain:{number}" if is_an_as else ""
        raise TopologyError(f"no {unknown} in {self._topology_name}{hint}")

    def _with_as(self, node: int) -> str:
        return as_name(node) + (f" in AS {self._asns[node]}" if self._asns else "")

    def remark(self, name: str) -> str | None:
        """Return what to tell a user whose `name` could be taken for another node than it finds."""
        node, (prefix, number), labelled = self.find(name), _numbered(name), self.labelled(name)
        name, found = name.strip(), self.shown(node)
        if node in labelled and self.is_host(name):
            if len(hosts := self._hosts[node]) > 1:
                return f"{listed(hosts)} are in {found}, which is one source or receiver"
            is_misleading = number in self._labels and number != node
            return f"{name} is the host of {found}" if is_misleading else None
        if number not in self._labels:
            return None
        if node != number:
            return f"{name} is the node with that label, {as_name(node)}, not {self.shown(number)}"
        if others := [as_name(other) for other in labelled if other != node]:
            return f"{name} is our number for {found}; the node with that label is {others[0]}"
        if prefix != "as" and not labelled and self.label(node):
            return f"no node has the label {name}, so it is taken as our number: {found}"
        return None

    def label(self, node: int) -> str | None:
        """Return the user's name for a node, unless it only repeats our number."""
        label = self._labels[node]
        is_our_number = label and _numbered(label) in (("", node), ("as", node))
        return label if label and not is_our_number else None

    def shown(self, node: int) -> str:
        """Return a node's name with its label, such as `as3 (Ghent)`, safe to print."""
        label = self.label(node)
        return f"{as_name(node)} ({printable(label)})" if label else as_name(node)

    def with_labels(self, text: str) -> str:
        """Return a sentence of ours, with each AS's label after its first mention."""
        mentioned: set[int] = set()

        def show(match: re.Match[str]) -> str:
            node = int(match[1])
            if node in mentioned or node not in self._labels:
                return match[0]
            mentioned.add(node)
            return self.shown(node)

        return _AS_NAME.sub(show, text)


def find_as(topology_name: str, labels: Mapping[int, str | None], name: str | int) -> int:
    """Return the AS that a user names, given each AS's label by its number."""
    match = _AS_NUMBER.fullmatch(str(name).strip())
    number = int(match[2]) if match and int(match[2]) in labels else None
    if number and match and (match[1] or isinstance(name, int)):
        return number
    found = Names(topology_name, labels).labelled(name) if isinstance(name, str) else []
    if len(found) > 1:
        raise TopologyError(f"{name!r} is the label of several ASes: {listed([*map(str, found)])}")
    if asn := found[0] if found else number:
        return asn
    known = [f"{asn} ({label})" if label else str(asn) for asn, label in labels.items()]
    unknown = match[2] if match else f"called {name!r:.40}"
    raise TopologyError(f"no AS {unknown} in {topology_name}, which has {listed(known, 8)}")


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, such as `1 AS`, `2 ASes` or `22 routers`."""
    return f"{count} {noun}" + ("" if count == 1 else "es" if noun == "AS" else "s")


def printable(label: str) -> str:
    """Return a label on one line, and with nothing that a terminal would act on."""
    return "".join(c if c.isprintable() else "?" for c in " ".join(label.split()))


def listed(names: Sequence[str], most: int = 4) -> str:
    """Return names as text, such as `h1, h2 and h3` or `h1, h2, h3, h4 and 5 more`."""
    shown = [printable(name) for name in names[:most]]
    *first, last = [*shown, f"{len(names) - most} more"] if names[most:] else shown
    return f"{', '.join(first)} and {last}" if first else last


def _tidy(name: str) -> str:
    return normalize("NFC", name).strip()


def _numbered(name: str) -> tuple[str | None, int]:
    """The prefix, which may be empty, and the number. `None` and 0 for any other text."""
    match = _NUMBERED.fullmatch(name.strip())
    return ((match[1] or "").lower(), int(match[2])) if match else (None, 0)
