"""What files call the properties of nodes and links, and how they write the values."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

from topologies.model import Relationship, TopologyError

_VALUE = re.compile(
    r"([-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[-+]?\d+)?)\s*(?!\s)(\D*)", re.IGNORECASE
)
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_ABSENT = frozenset({"", "-", "na", "n/a", "#n/a", "none", "null", "nan", "<na>", "\\n"})
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|[^\W_]+|%")
_METRIC = re.compile(r"(?:link)?metric|(?:igp|ospf|isis)(?:metric|cost|weight)?")
_BYTES = re.compile(r"(?:[kKMGT]i?B|(?<![A-Za-z])B)(?:ps|/s)\W*$|[Bb]ytes?")


@dataclass(frozen=True, eq=False)
class Quantity:
    """A numeric property of a link or a node.

    A unit may follow its name (`delay_us`) or its value (`5ms`).
    """

    role: str
    """The quantity's name in `--columns`."""
    field: str
    names: str
    """A pattern for the names that mean nothing else."""
    units: Mapping[str, float]
    """The factor from each unit to the field's own."""
    limits: tuple[float, float]
    expected: str
    loose_names: str = "(?!)"
    """A pattern for the names that mean this only if the value fits, as `speed` does."""


@dataclass(frozen=True)
class Meaning:
    """What an attribute's name says."""

    quantity: Quantity
    factor: float | None
    """The factor from the unit in the name to the field's, if the name has a unit."""
    loose: bool = False
    rank: int = 0
    """The name's rank. Of two names for one field, the one of lesser rank is used."""
    may_be_words: bool = False
    """Whether a value that is no number shows another meaning, as `3dB` does in `link_loss`."""


TIME_UNITS = {
    spelling: factor
    for short, prefix, factor in (
        ("m", "milli", 1), ("u", "micro", 1e-3), ("n", "nano", 1e-6), ("", "", 1e3)
    )
    for spelling in (f"{short}s", f"{short}sec", f"{short}secs", f"{prefix}seconds")
} | {"millis": 1, "micros": 1e-3, "nanos": 1e-6}  # fmt: skip
_RATE = {
    prefix + suffix: factor
    for prefix, factor in (("", 1e-6), ("k", 1e-3), ("m", 1), ("g", 1e3), ("t", 1e6))
    for suffix in ("", "bps", "bit", "bits", "bs", "bitps", "bitsec", "bitssec")
    if prefix or suffix
} | {"raw": 1e-6}  # the Topology Zoo's LinkSpeedRaw
_SHARE = dict.fromkeys(("percent", "percentage", "pct", "perc"), 0.01) | dict.fromkeys(
    ("fraction", "frac", "ratio", "prob", "probability"), 1.0
)
_LENGTH = {
    **dict.fromkeys(("km", "kms", "kilometers", "kilometres"), 1.0),
    **dict.fromkeys(("m", "meters", "metres"), 1e-3),
    **dict.fromkeys(("mi", "miles"), 1.609344),
}
_ANY = (0, math.inf)
_A_TIME = "0 or more ms, such as 5 or 250us"

NODE_QUANTITIES = (
    Quantity("latitude", "latitude", "latitude|lat", {}, (-90, 90), "degrees from -90 to 90"),
    Quantity(
        "longitude", "longitude", "longitude|lon|lng|long", {}, (-180, 360), "degrees, -180 to 360"
    ),
)
DELAY = Quantity("delay", "delay_ms", "delay|latency", TIME_UNITS, _ANY, _A_TIME, "owd|lat|prop")
RTT = Quantity(
    "rtt",
    "delay_ms",
    "(?:rtt|roundtrip)(?:time|delay|latency)?|(?:delay|latency)(?:rtt|roundtrip)",
    TIME_UNITS,
    _ANY,
    _A_TIME,
    "rtd|ping(?:time)?",
)
LENGTH = Quantity(
    "length", "length_km", "dist|distance", _LENGTH, _ANY, "0 or more km", "length|len"
)
BANDWIDTH = Quantity(
    "bandwidth",
    "bandwidth_mbps",
    "bandwidth|bw|capacity",
    _RATE,
    _ANY,
    "Mbit/s, such as 100 or 1Gbps",
    "speed|(?:data|bit|line)?rate|cap|throughput",
)
LOSS = Quantity(
    "loss",
    "loss",
    "(?:packet|pkt)?loss(?:rate)?",
    _SHARE,
    (0, 1),
    "0 to 1, or such as 2%",
    "plr|(?:packet)?(?:drop|error)rate|drop(?=p[cer])",
)
COST = Quantity(
    "cost", "cost", "cost|weight", {}, _ANY, "a number, 0 or more", "(?:igp|ospf)(?:metric|cost)"
)
LINK_QUANTITIES = (DELAY, RTT, LENGTH, BANDWIDTH, LOSS, COST)

_QUALIFIER = (
    "(?:link|edge|channel|net|network|propagation|prop|oneway|ow|fiber|fibre|cable|geo|total"
    "|measured|avg|average|mean|median|min|minimum)"
)
_NAME_PATTERNS = {
    quantity: re.compile(
        rf"(?P<before>{_QUALIFIER}{{0,3}}|max(?=b|cap|speed|rate))"
        rf"(?:{quantity.names}|(?P<loose>{quantity.loose_names}))(?P<after>{_QUALIFIER}?)"
        rf"(?:(?:in)?(?P<unit>{'|'.join(quantity.units) or '(?!)'}))?"
    )
    for quantity in LINK_QUANTITIES
}
_UNITS_AS_NAMES = {"ms": DELAY, "km": LENGTH, "miles": LENGTH} | dict.fromkeys(
    ("bps", "kbps", "mbps", "gbps"), BANDWIDTH
)

_RELATIONSHIPS = {
    "p2c": Relationship.PROVIDER,
    "providercustomer": Relationship.PROVIDER,
    "c2p": Relationship.CUSTOMER,
    "customerprovider": Relationship.CUSTOMER,
    "p2p": Relationship.PEER,
    "peer": Relationship.PEER,
    "s2s": Relationship.SIBLING,
    "sibling": Relationship.SIBLING,
}


@lru_cache(maxsize=1024)
def plain(name: str) -> str:
    """Return a name without case or punctuation: `Delay (ms)` and `delay_ms` give `delayms`."""
    spelt = name.casefold().replace("%", "percent").replace("\N{GREEK SMALL LETTER MU}", "u")
    return re.sub(r"[\W_]", "", spelt)


def words(name: str) -> list[str]:
    """Return a name's words: `srcPort` and `SRC_PORT` both give `src` and `port`."""
    return [plain(word) for word in _WORD.findall(name)]


@lru_cache(maxsize=1024)
def link_meaning(name: str) -> Meaning | None:
    """Return the quantity that a link's attribute of this name holds, if the name is known."""
    spelt = plain(name)
    if _BYTES.search(name):
        return None
    if quantity := _UNITS_AS_NAMES.get(spelt):
        return Meaning(quantity, quantity.units[spelt], loose=True, rank=4)
    for quantity, pattern in _NAME_PATTERNS.items():
        if match := pattern.fullmatch(spelt):
            qualifiers, loose = match["before"] + match["after"], bool(match["loose"])
            rank = bool(qualifiers) + ("min" in qualifiers) + 3 * loose + 8 * (quantity is RTT)
            return Meaning(quantity, quantity.units.get(match["unit"]), loose, rank, rank > 0)
    return None


def metric_meaning(name: str) -> Meaning | None:
    """Return the meaning of a name such as `metric`, which is a cost only where OSPF will run."""
    return Meaning(COST, None, loose=True, rank=5) if _METRIC.fullmatch(plain(name)) else None


def meaning_as(quantity: Quantity, name: str) -> Meaning:
    """Return the meaning of an attribute that the user says holds this quantity.

    Its name may still give a unit.
    """
    known = link_meaning(name)
    if known and known.quantity.units is quantity.units:
        return Meaning(quantity, known.factor, rank=-1)
    parts = words(name)
    endings = ("".join(parts[-count:]) for count in (2, 1) if len(parts) > count)
    factor = next((quantity.units[unit] for unit in endings if unit in quantity.units), None)
    return Meaning(quantity, factor, rank=-1)


def quantity_by_unit(value: str) -> Quantity | None:
    """Return what a value such as `5ms` or `10Mbps` is, where its unit leaves no doubt."""
    match = _VALUE.fullmatch(value)
    unit = plain(match[2]) if match else ""
    found = [q for q in (DELAY, BANDWIDTH, LOSS, LENGTH) if unit in q.units]
    return found[0] if len(found) == 1 else None


def is_link_attribute(name: str) -> bool:
    return link_meaning(name) is not None or plain(name) in ("relationship", "provider")


def is_absent(value: object) -> bool:
    if isinstance(value, str):
        return value.strip().lower() in _ABSENT
    return value is None or (isinstance(value, float) and math.isnan(value))


def is_measurement(text: str) -> bool:
    """Return whether a text is a number, with or without a unit."""
    match = _VALUE.fullmatch(text)
    return match is not None and (not match[2] or quantity_by_unit(text) is not None)


def read_place(attributes: Mapping[str, object]) -> dict[str, float]:
    """Return a node's latitude and longitude, where its attributes have them."""
    found: dict[str, float] = {}
    for name, value in attributes.items():
        if (quantity := _coordinate(name)) and not is_absent(value):
            found.setdefault(quantity.field, read_value(name, value, quantity)[0])
    return found


def read_texts(attributes: Mapping[str, object]) -> tuple[tuple[str, str], ...]:
    """Return a node's attributes that have a single value, as text, without its coordinates."""
    return tuple(
        (name, str(value).strip())
        for name, value in attributes.items()
        if isinstance(value, str | int | float) and not _coordinate(name)
        if value == "NA" or not is_absent(value)  # North America, or Namibia
    )


def read_quantities(
    attributes: Mapping[str, object], wanted: tuple[Quantity, ...]
) -> dict[str, float]:
    """Return one link's `wanted` quantities by field, where nothing else in its file matters."""
    found: dict[str, float] = {}
    for name, value in attributes.items():
        meaning = link_meaning(name)
        if meaning and meaning.quantity in wanted and not is_absent(value):
            number, _ = read_value(name, value, meaning.quantity, meaning.factor or 1)
            found.setdefault(meaning.quantity.field, number / (2 if meaning.quantity is RTT else 1))
    return found


def read_value(
    name: str, value: object, quantity: Quantity, factor: float = 1
) -> tuple[float, bool]:
    """Return the value in the field's unit, and whether it has its own, which beats `factor`."""
    number, unit = math.nan, ""
    if match := _VALUE.fullmatch(str(value).strip()):
        digits, unit = match.groups()
        if _MAYBE_THOUSANDS.fullmatch(digits):
            whole, decimal = digits.replace(",", ""), digits.replace(",", ".")
            raise TopologyError(f"{digits!r} is ambiguous; write {whole} or {decimal}")
        if unit.endswith(("B", "Bps", "B/s")):
            factor = math.nan  # bytes, or a slip for bits
        elif unit:
            factor = quantity.units.get(plain(unit), math.nan)
        number = scaled(float(digits.replace(",", ".")), factor)
    low, high = quantity.limits
    if not (math.isfinite(number) and low <= number <= high):
        raise TopologyError(f"{name:.40} is {value!r:.40}; expected {quantity.expected}")
    return number, bool(unit)


def scaled(number: float, factor: float) -> float:
    """Return a number times a factor, without the noise of binary fractions."""
    return number if factor == 1 else float(f"{number * factor:.12g}")


def read_relationship(value: object) -> Relationship:
    """Return what a link's source is to its target."""
    if relationship := _RELATIONSHIPS.get(plain(str(value))):
        return relationship
    raise TopologyError(f"relationship is {value!r:.40}; expected p2c, c2p, peer or sibling")


@lru_cache(maxsize=1024)
def _coordinate(name: str) -> Quantity | None:
    return next((q for q in NODE_QUANTITIES if re.fullmatch(q.names, plain(name))), None)
