"""`TCLink`'s `bw`, `delay` and `loss`, in Mininet's units."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Mapping

from topologies.errors import TopologyError
from topologies.mininet.description import MOST_MBPS, OWN_CLASS, Options
from topologies.names import listed
from topologies.readers.draft import Draft

SHAPING = "bw", "delay", "loss"

_QUANTITY = re.compile(r"([0-9]+\.?[0-9]*(?:e[+-]?[0-9]{1,2})?|\.[0-9]+)\s*([a-zµμ%]*)")
_UNITS_MS = {
    f"{prefix}{second}": factor
    for prefix, factor in {"": 1e3, "m": 1, "u": 1e-3, "µ": 1e-3, "μ": 1e-3, "n": 1e-6}.items()
    for second in ("s", "sec", "secs")
}
_EXPECTED = {
    "bw": "a number of Mbit/s",
    "delay": "a time such as '5ms'",
    "loss": "a percentage from 0 to 100",
}
_REMARKS = {
    "undelayed": "no delay is given for {}, so it is 0 ms there, as in Mininet",
    "bare": "the delay of {} has no unit, so it is in microseconds, as in Mininet"
    " (--delay-unit changes that)",
    "fast": f"Mininet ignores a bw above {MOST_MBPS}, but here it limits {{}}",
    "uneven": "both directions of a link are alike here, so the worse values hold for {}",
    "own class": "as in Mininet, --link does not apply to a link that names its own class: {}",
}


def directions(options: Options) -> list[Options]:
    """Return the options that each of a link's interfaces is given.

    The link's own options win, as in Mininet.
    """
    shared = {key: value for key, value in options.items() if key not in ("params1", "params2")}
    own = (options.get(key) for key in ("params1", "params2"))
    return [{**given, **shared} if isinstance(given, Mapping) else shared for given in own]


def link_defaults(spec: str) -> Options:
    """Parse `mn`'s `--link`, such as `tc,bw=10,delay=5ms`, into the options that it gives."""
    kind, *given = (part.strip() for part in spec.split(","))
    if kind not in ("default", "tc", "tcu", "ovs"):
        raise TopologyError(f"--link is default, tc, tcu or ovs, not {kind!r:.40}")
    if given and not (kind.startswith("tc") and all("=" in part[1:-1] for part in given)):
        raise TopologyError(f"--link takes values as in tc,bw=10,delay=5ms, not {spec!r:.40}")
    return {key: value.strip("'\"") for key, _, value in (part.partition("=") for part in given)}


class Shaping:
    """A reader of Mininet links' values, which remembers what the user should be told of them."""

    def __init__(self, draft: Draft) -> None:
        self._draft = draft
        self._links: defaultdict[str, dict[str, None]] = defaultdict(dict)
        self._defaults = link_defaults(draft.use("link") or "default")

    def with_defaults(self, link: str, options: Options) -> Options:
        """Return a link's options, with those of `--link` where it has none of its own."""
        given = dict(options)
        if not given.pop(OWN_CLASS, False):
            return self._defaults | given
        if self._defaults:
            self._links["own class"][link] = None
        return given

    def attributes(self, link: str, options: Options, is_trunk: bool = True) -> dict[str, float]:
        """Return the link's attributes for `Draft.add_link`, or for a `HostLink`."""
        ways = [
            {key: self._value(link, key, given[key]) for key in SHAPING if given.get(key, "") != ""}
            for given in directions(options)
        ]
        found = {
            "delay_ms": max(way.get("delay", 0.0) for way in ways),
            "loss": round(max(way.get("loss", 0.0) for way in ways) / 100, 12),
        }
        if limits := [way["bw"] for way in ways if way.get("bw")]:
            found["bandwidth_mbps"] = min(limits)
        for remark, applies in (
            ("undelayed", is_trunk and not any("delay" in way for way in ways)),
            ("fast", found.get("bandwidth_mbps", 0) > MOST_MBPS),
            ("uneven", ways[0] != ways[1]),
        ):
            if applies:
                self._links[remark][link] = None
        return found

    def notes(self) -> list[str]:
        return [_REMARKS[remark].format(listed([*links])) for remark, links in self._links.items()]

    def _value(self, link: str, key: str, given: object) -> float:
        if match := _QUANTITY.fullmatch(str(given).strip().lower()):
            number, unit = float(match[1]), match[2]
            if key == "delay" and (unit := unit or self._delay_unit(link, number)) in _UNITS_MS:
                return round(number * _UNITS_MS[unit], 9)
            if (key, unit) == ("bw", "") or (key == "loss" and unit in ("", "%") and number <= 100):
                return number
        raise TopologyError(f"link {link}: {key} is {given!r:.40}; expected {_EXPECTED[key]}")

    def _delay_unit(self, link: str, number: float) -> str:
        """Mininet hands a delay to `tc`, which takes a bare number for microseconds."""
        chosen: str | None = self._draft.use("delay_unit")
        if number and not chosen:
            self._links["bare"][link] = None
        return chosen or "us"
