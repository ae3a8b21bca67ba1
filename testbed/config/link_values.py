"""A link's delay, loss, bandwidth and jitter, as users write them."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import NamedTuple

from testbed.config.quantities import parse_loss, parse_rate
from testbed.errors import BadInput

_MS_IN = {"s": 1e3, "ms": 1.0, "us": 1e-3}
# A link keeps its packets in order, so a slower one would stay blocked long after the next change.
_LONGEST_MS, _LEAST_BPS = 60_000, 1000


def time_ms(text: str, name: str) -> float:
    if text in ("none", "0"):
        return 0.0
    match = re.fullmatch(r"((?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?) ?(s|ms|us)", text)
    if not match or (ms := float(match[1]) * _MS_IN[match[2]]) > _LONGEST_MS:
        raise BadInput(
            f"{name} must be a time of up to 60s with its unit, such as 50ms, not {text!r}"
        )
    return round(ms, 6)


def _share(text: str, name: str) -> float:
    if re.fullmatch(r"100(\.0*)? ?%", text):
        return 1.0
    with suppress(BadInput):
        return 0.0 if text == "none" else parse_loss(text)
    raise BadInput(f"{name} must be from 0% to 100%, or a share below 1, not {text!r}")


def _rate_mbps(text: str, name: str) -> float | None:
    if text == "none":
        return None
    with suppress(BadInput):
        if (rate_bps := parse_rate(text, name)) >= _LEAST_BPS:
            return rate_bps / 1e6
    raise BadInput(
        f"{name} must be a rate of at least 1k in bit/s, such as 10M, or none, not {text!r}"
    )


def _ms_text(ms: float) -> str:
    return f"{ms:g}ms"


class _Kind(NamedTuple):
    key: str
    parse: Callable[[str, str], float | None]
    show: Callable[[float], str]


_KINDS = {
    "delay": _Kind("delay_ms", time_ms, _ms_text),
    "loss": _Kind("loss", _share, lambda share: f"{100 * share:g}%"),
    "bandwidth": _Kind("bandwidth_mbps", _rate_mbps, lambda mbps: f"{mbps:g}M"),
    "jitter": _Kind("jitter_ms", time_ms, _ms_text),
}
NAMES = tuple(_KINDS)


def parse(texts: Mapping[str, object]) -> dict[str, float | None]:
    """Parse a link's values, so that `{"delay": "50ms"}` gives `{"delay_ms": 50.0}`.

    A text that is `None` is left out.
    """
    return {
        kind.key: kind.parse(str(texts[name]).strip(), name)
        for name, kind in _KINDS.items()
        if texts.get(name) is not None
    }


def as_words(values: Mapping[str, float | None]) -> str:
    """Return a link's values as the prompt takes them: `delay 50ms bandwidth none`."""
    given = ((name, kind, values[kind.key]) for name, kind in _KINDS.items() if kind.key in values)
    return " ".join(f"{name} {'none' if v is None else kind.show(v)}" for name, kind, v in given)
