"""Turning the arguments of Mininet's `TCIntf.config` into those of `Testbed.link`."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

from testbed.errors import BadInput

_TIME = re.compile(r"(\d+\.?\d*|\.\d+)(?:(m|u|)s(?:ecs?)?)?", re.IGNORECASE)
_UNIT_MS = {"": 1000, "m": 1, "u": 0.001, None: 0.001}
"""Mininet hands a time to `tc`, which takes a bare number for microseconds."""

_NO_EFFECT: dict[str, tuple[object, ...]] = {
    **dict.fromkeys(("mac", "ip", "ifconfig", "latency_ms", "max_queue_size"), (None,)),
    **dict.fromkeys(("use_hfsc", "use_tbf", "enable_ecn", "enable_red"), (None, False)),
    **dict.fromkeys(("txo", "rxo", "disable_gro", "up"), (None, True)),
    "gro": (None, False),
    "speedup": (None, 0),
    "use_htb": (None, False, True),
}
"""Mininet's other arguments, with the values that ask for nothing but its default."""
_ADVICE = {
    **dict.fromkeys(("mac", "ip"), "the testbed gives the addresses; use intf.IP() and intf.MAC()"),
    "up": "use net.configLinkStatus(a, b, 'down')",
    "ifconfig": "use intf.ifconfig()",
    "max_queue_size": "a limited link queues 50 ms of frames; use bw, delay, jitter and loss alone",
}
CLEARED = {"bandwidth": "none", "delay": "0ms", "jitter": "0ms", "loss": "0%"}


def refuse_others(params: Mapping[str, Any]) -> None:
    for name, value in params.items():
        if value not in _NO_EFFECT.get(name, ()):
            advice = _ADVICE.get(name, "use bw, delay, jitter and loss")
            raise BadInput(f"intf.config cannot set {name}: {advice}")


def given_values(bw: Any, delay: Any, jitter: Any, loss: Any) -> dict[str, str]:
    """Return the values of `Testbed.link` for those of Mininet's that were given.

    `bw` is in Mbit/s and `loss` in percent.
    """
    values = {}
    if bw is not None:
        values["bandwidth"] = f"{_number('bw', bw, 'Mbit/s'):f}M"
    if delay is not None:
        values["delay"] = f"{_milliseconds('delay', delay):f}ms"
    if jitter is not None:
        values["jitter"] = f"{_milliseconds('jitter', jitter):f}ms"
        if delay is None and _milliseconds("jitter", jitter):
            raise BadInput("jitter needs a delay, as in Mininet; use delay= as well")
    if loss is not None:
        values["loss"] = f"{_number('loss', loss, 'percent'):f}%"
    return values


def _number(name: str, value: Any, unit: str) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        raise BadInput(f"{name} is a number of {unit}, not {value!r}") from None


def _milliseconds(name: str, value: Any) -> float:
    if not (match := _TIME.fullmatch(str(value).strip())):
        raise BadInput(f"{name} is a time such as '5ms', not {value!r}")
    return float(match[1]) * _UNIT_MS[match[2] and match[2].lower()]
