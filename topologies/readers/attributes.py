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
_ABSENT = frozenset({"", "-", "na", "n/a", "#n/a", "none", "null"})


@dataclass(frozen=True)
class Quantity:
    """A numeric property. A unit may follow its name (`delay_us`) or its value (`5ms`)."""

    field: str
    names: tuple[str, ...]
    units: Mapping[str, float]
    """The factor from each unit to the field's own."""
    limits: tuple[float, float]
    expected: str


_TIME = {"ms": 1, "msec": 1, "milliseconds": 1, "us": 1e-3, "s": 1e3, "sec": 1e3, "seconds": 1e3}
_RATE = {
    prefix + suffix: factor
    for prefix, factor in (("", 1e-6), ("k", 1e-3), ("m", 1), ("g", 1e3), ("t", 1e6))
    for suffix in ("", "bps", "bit", "bits", "bs")
    if prefix or suffix
} | {"raw": 1e-6}  # the Topology Zoo's LinkSpeedRaw
_SHARE = {"percent": 0.01, "pct": 0.01}
_LENGTH = {"km": 1, "m": 1e-3, "mi": 1.609344, "miles": 1.609344}
_ANY = (0, math.inf)

NODE_QUANTITIES = (
    Quantity("latitude", ("latitude", "lat"), {}, (-90, 90), "degrees from -90 to 90"),
    Quantity(
        "longitude", ("longitude", "lon", "lng", "long"), {}, (-180, 360), "degrees, -180 to 360"
    ),
)
LINK_QUANTITIES = (
    Quantity("delay_ms", ("delay", "latency"), _TIME, _ANY, "0 or more ms, such as 5 or 250us"),
    Quantity("loss", ("loss", "lossrate", "packetloss"), _SHARE, (0, 1), "0 to 1, or such as 2%"),
    Quantity(
        "bandwidth_mbps",
        ("bandwidth", "bw", "capacity", "linkspeed"),
        _RATE,
        _ANY,
        "Mbit/s, such as 100 or 1Gbps",
    ),
    Quantity("cost", ("cost", "weight"), {}, _ANY, "a number, 0 or more"),
    Quantity("length_km", ("dist", "distance"), _LENGTH, _ANY, "0 or more km"),
)

_SPELLINGS = {
    name + unit: (quantity, factor)
    for quantity in (*NODE_QUANTITIES, *LINK_QUANTITIES)
    for name in quantity.names
    for unit, factor in {"": 1, **quantity.units}.items()
    if name + unit != "linkspeed"  # in the Topology Zoo, its unit is in another attribute
}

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
    """A name without case or punctuation: `Delay (ms)` and `delay_ms` are both `delayms`."""
    spelt = name.casefold().replace("%", "percent").replace("\N{GREEK SMALL LETTER MU}", "u")
    return re.sub(r"[\W_]", "", spelt)


def is_link_attribute(name: str) -> bool:
    if spelling := _SPELLINGS.get(plain(name)):
        return spelling[0] in LINK_QUANTITIES
    return plain(name) in ("relationship", "provider")


def is_absent(value: object) -> bool:
    return value is None or (isinstance(value, str) and value.strip().lower() in _ABSENT)


def read_quantities(
    attributes: Mapping[str, object], wanted: tuple[Quantity, ...]
) -> dict[str, float]:
    """The `wanted` quantities among the attributes, by field, each in the field's unit."""
    found: dict[str, float] = {}
    for name, value in attributes.items():
        quantity, factor = _SPELLINGS.get(plain(name), (None, 1))
        if quantity is None or quantity not in wanted or is_absent(value):
            continue
        number = _number(value, quantity, factor)
        low, high = quantity.limits
        if not (math.isfinite(number) and low <= number <= high):
            raise TopologyError(f"{name} is {value!r:.40}; expected {quantity.expected}")
        found.setdefault(quantity.field, number)
    return found


def read_relationship(value: object) -> Relationship:
    """What a link's source is to its target."""
    if relationship := _RELATIONSHIPS.get(plain(str(value))):
        return relationship
    raise TopologyError(f"relationship is {value!r:.40}; expected p2c, c2p, peer or sibling")


def _number(value: object, quantity: Quantity, factor: float) -> float:
    """The value in the quantity's own unit, or NaN if it is no such thing."""
    match = _VALUE.fullmatch(str(value).strip())
    if match is None:
        return math.nan
    digits, unit = match.groups()
    if _MAYBE_THOUSANDS.fullmatch(digits):
        whole, decimal = digits.replace(",", ""), digits.replace(",", ".")
        raise TopologyError(f"{digits!r} is ambiguous; write {whole} or {decimal}")
    if unit.endswith(("B", "Bps", "B/s")):
        return math.nan  # bytes, or a slip for bits
    if unit:
        factor = quantity.units.get(plain(unit), math.nan)
    number = float(digits.replace(",", "."))
    return number if factor == 1 else float(f"{number * factor:.12g}")
