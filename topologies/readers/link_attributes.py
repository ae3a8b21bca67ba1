"""Reads the attributes of one file's links, and remembers how, so that the user can be told."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

from topologies.model import Relationship, TopologyError
from topologies.readers import attributes
from topologies.readers.attributes import BANDWIDTH, DELAY, LENGTH, LOSS, RTT, Meaning, plain
from topologies.readers.column_option import END_ROLES, find_heading, listed

_BARE_LOSS = "bare_loss"
"""A loss without a unit. Only the whole file shows whether it is a fraction or a percentage."""
_UP_TO_100 = replace(LOSS, limits=(0, 100))
_BY_ROLE = {quantity.role: quantity for quantity in attributes.LINK_QUANTITIES}
_STRUCTURE = frozenset({"", "id", "key", *END_ROLES})
_OTHER_MEANING_BESIDE = {
    "lat": {"lon", "lng", "long"},
    "linkspeed": {"linkspeedunits", "linkspeedraw"},  # the Topology Zoo
}
_MAX_PLANS = 1000


class LinkAttributes:
    """The reader of the attributes of one file's links.

    `columns` holds the heading that the user gave for each role.
    """

    def __init__(
        self, columns: dict[str, str], delay_unit: str | None, reads_metrics: bool = False
    ) -> None:
        if delay_unit is not None and delay_unit not in attributes.TIME_UNITS:
            raise TopologyError(f"--delay-unit is {delay_unit!r:.40}; expected s, ms, us or ns")
        self.columns, self.delay_unit = columns, delay_unit
        self._reads_metrics = reads_metrics
        self.default_delay_unit = "ms"
        self.found_roles: set[str] = set()
        """The roles of `columns` that the file has."""
        self.loss_is_fraction = False
        """Whether the format says so, as our own does."""
        self._plans: dict[tuple[str, ...], list[tuple[str, Meaning]]] = {}
        self._seen: dict[str, None] = {}
        self._used: dict[str, Meaning | None] = {}
        self._without_unit: set[str] = set()
        self._unread: Counter[str] = Counter()
        self._greatest_bare_loss = 0.0

    def quantities(self, given: Mapping[str, object]) -> dict[str, float]:
        """Return a link's numbers by field, each in the field's unit.

        `loss` gives its loss at the end.
        """
        found: dict[str, float] = {}
        for name, meaning in self._plan(tuple(given)):
            quantity, value = meaning.quantity, given[name]
            taken = quantity.field in found or (quantity is LOSS and _BARE_LOSS in found)
            if taken or attributes.is_absent(value):
                continue
            try:
                field, number = self._read(name, value, meaning)
            except TopologyError:
                is_words = meaning.may_be_words and not attributes.is_measurement(str(value))
                if meaning.loose or is_words:
                    self._unread[name] += 1
                    continue
                raise
            found[field] = number
            self._used[name] = meaning
        return found

    def relationship(
        self, source: str, target: str, given: Mapping[str, object]
    ) -> Relationship | None:
        """Return what the source is to the target."""
        wanted = plain(self.columns.get("relationship", "relationship"))
        for name, value in given.items():
            spelt = plain(name)
            if spelt == wanted and not attributes.is_absent(value):
                self._used[name] = None
                return attributes.read_relationship(value)
            # In a map of routers, a link's `provider` may instead be the company that leases it.
            if spelt == "provider" and str(value) in (source, target):
                self._used[name] = None
                return Relationship.PROVIDER if str(value) == source else Relationship.CUSTOMER
        return None

    def loss(self, quantities: Mapping[str, float]) -> float:
        """Return a link's loss as a fraction, once every link has been read."""
        if _BARE_LOSS not in quantities:
            return quantities.get("loss", 0.0)
        return attributes.scaled(quantities[_BARE_LOSS], 0.01 if self._in_percent else 1)

    def end_name(self, role: str) -> str:
        """Return the attribute that names a link's end, for a format that has such attributes."""
        self.found_roles.add(role)
        name = self.columns.get(role, role)
        self._used[name] = None
        return name

    def check_columns(self) -> None:
        for role, heading in self.columns.items():
            if role in self.found_roles:
                continue
            if role in END_ROLES or not self._seen:
                raise TopologyError(f"--columns {role}= has no effect on this file; leave it out")
            raise TopologyError(
                f"--columns: no link has {heading!r:.40}; they have {listed(self._seen, 12)}"
            )

    @property
    def has_delays_without_unit(self) -> bool:
        return self.name_without_unit(DELAY, RTT) is not None

    def name_without_unit(self, *wanted: attributes.Quantity) -> str | None:
        """Return an attribute that gave one of these quantities in a unit that was assumed."""
        return next((name for name in self._names_of(*wanted) if name in self._without_unit), None)

    @property
    def has_spare(self) -> bool:
        """Return whether some attribute might hold delays under a name that does not say so."""
        return bool(self._ignored() or self._names_of(attributes.COST))

    def delay_remarks(self) -> list[str]:
        unit = self.delay_unit or f"{self.default_delay_unit} (--delay-unit changes that)"
        return [
            *self._remarks("delays from {}", DELAY, unit),
            *self._remarks("delays are half of the round-trip times in {}", RTT, unit),
        ]

    def other_remarks(self) -> list[str]:
        if self._in_percent:
            share = "percentages, since one is 1 or more"
        elif self._greatest_bare_loss:
            most = self._greatest_bare_loss
            share = f"fractions, so {most:g} is {most * 100:g}% (write {most:g}% if you mean that)"
        else:
            share = "fractions"
        partly = [f"{name} on {n} links" for name, n in self._unread.items() if name in self._used]
        ignored = partly + self._ignored()
        return [
            *self._remarks("lengths from {}", LENGTH, "km"),
            *self._remarks("bandwidths from {}", BANDWIDTH, "Mbit/s"),
            *self._remarks("loss from {}", LOSS, share),
            *self._remarks("costs from {}", attributes.COST, None),
            *([f"ignored: {listed(ignored)}"] if ignored else []),
        ]

    @property
    def _in_percent(self) -> bool:
        """Nobody means a link that loses everything, and Mininet's loss is in percent."""
        return self._greatest_bare_loss >= 1

    def _ignored(self) -> list[str]:
        return [n for n in self._seen if n not in self._used and plain(n) not in _STRUCTURE]

    def _names_of(self, *wanted: attributes.Quantity) -> list[str]:
        return [name for name, used in self._used.items() if used and used.quantity in wanted]

    def _remarks(self, phrase: str, quantity: attributes.Quantity, unit: str | None) -> list[str]:
        names = self._names_of(quantity)
        assumed = f", taken as {unit}" if unit and self._without_unit.intersection(names) else ""
        return [phrase.format(listed(names)) + assumed] if names else []

    def _read(self, name: str, value: object, meaning: Meaning) -> tuple[str, float]:
        quantity, factor = meaning.quantity, meaning.factor
        if factor is None and quantity is LOSS and not self.loss_is_fraction:
            quantity = _UP_TO_100
        elif factor is None and quantity.field == "delay_ms":
            factor = attributes.TIME_UNITS[self.delay_unit or self.default_delay_unit]
        number, has_unit = attributes.read_value(name, value, quantity, factor or 1)
        if meaning.factor is None and not has_unit:
            self._without_unit.add(name)
        if quantity is _UP_TO_100 and has_unit:
            return "loss", attributes.read_value(name, value, LOSS)[0]
        if quantity is _UP_TO_100:
            self._greatest_bare_loss = max(self._greatest_bare_loss, number)
            return _BARE_LOSS, number
        return quantity.field, number / 2 if quantity is RTT else number

    def _meaning(self, name: str) -> Meaning | None:
        metric = attributes.metric_meaning(name) if self._reads_metrics else None
        return attributes.link_meaning(name) or metric

    def _plan(self, names: tuple[str, ...]) -> list[tuple[str, Meaning]]:
        """The attributes to read, best first. Most links of a file have the same names."""
        if names in self._plans:
            return self._plans[names]
        self._seen.update(dict.fromkeys(names))
        chosen = {
            name: role
            for role, heading in self.columns.items()
            if role not in END_ROLES and (name := find_heading(heading, names)) is not None
        }
        self.found_roles.update(chosen.values())
        settled = {_BY_ROLE[role].field for role in self.columns if role in _BY_ROLE}
        if "length" in self.columns:
            settled.add("delay_ms")  # or the length would have no effect
        spelt = set(map(plain, names))
        plan = []
        for name in names:
            if name in chosen:
                if quantity := _BY_ROLE.get(chosen[name]):
                    plan.append((name, attributes.meaning_as(quantity, name)))
            elif (
                (meaning := self._meaning(name))
                and meaning.quantity.field not in settled
                and spelt.isdisjoint(_OTHER_MEANING_BESIDE.get(plain(name), ()))
            ):
                plan.append((name, meaning))
        plan.sort(key=lambda step: step[1].rank)
        if len(self._plans) < _MAX_PLANS:
            self._plans[names] = plan
        return plan
