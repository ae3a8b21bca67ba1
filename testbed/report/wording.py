"""How a page writes numbers, and the keys of `results.json`."""

from __future__ import annotations

import re
from typing import Any

_HEADINGS = {
    "lost": "Packets lost",
    "missed": "Packets missed while joining",
    "unexplained": "Packets lost with no known cause",
    "failures with no figure": "Failures with no recovery time",
    "worst freeze ms": "Worst viewer's time frozen (ms)",
    "cost": "Tree cost",
    "optimum": "Optimum tree cost",
    "stretch": "Tree stretch (cost over the optimum)",
    "protected cost bound": "Least possible cost with protection",
    "tree cost": "Overlay's cost over unicast's",
    "stress": "Mean copies on a link",
    "max stress": "Most copies on a link",
    "rdp": "Relative delay penalty",
    "loss": "Share of packets lost",
    "control messages": "Control messages in the whole run",
    "setup control messages": "Control messages in the set-up",
    "control messages per s": "Control messages a second, after the set-up",
    "of them computed": "Control messages counted without simulating them",
    "slowed by": "Time slowed by",
    "fidelity ok": "Free of fidelity warnings",
    "srr": "State reduction ratio",
    "tsorr": "Tree set-up overhead reduction ratio",
    "tmorr": "Tree maintenance overhead reduction ratio",
}
_ENDINGS = {"ms": "(ms)", "s": "(s)", "bps": "(bit/s)", "mbps": "(Mbit/s)"}
_WORDS = {
    **{word: word.upper() for word in ("bgp", "ospf", "igmp", "bfd", "ip", "rest")},
    **{"xtr": "xTR", "p95": "(95th percentile)", "max": "maximum", "parameters": "parameter"},
}


def number(value: Any) -> str:
    """Return a figure with about four digits, and a dash for one that is not known."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}"
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 999.95 else f"{value:.4g}"
    return value if isinstance(value, str) else "-"


def setting(value: Any) -> str:
    """Return a setting's value with all its digits."""
    if isinstance(value, bool):
        return number(value)
    if isinstance(value, float) and value.is_integer():
        return f"{value:,.0f}" if value >= 1e5 else f"{value:.0f}"
    return "-" if value in (None, "") else str(value)


def heading(key: str) -> str:
    """Return the words for a figure's key, such as `of_them_computed`."""
    return _HEADINGS.get(key.replace("_", " ")) or in_words(key)


def in_words(key: str) -> str:
    """Return any key as words with their unit, such as `BGP timers: hold (s)`."""
    parts = []
    for part in re.sub(r"_ms\.count$", ".count", key).split("."):
        words = re.sub(r"[_ ]per[_ ]s$", " a second", part).replace("_", " ").split() or [part]
        if words[1:]:
            words[-1] = _ENDINGS.get(words[-1], words[-1])
        parts.append(" ".join(_WORDS.get(word, word) for word in words))
    text = ": ".join(parts).replace(": (95th percentile)", ": 95th percentile")
    return text if text.startswith("xTR") else text[:1].upper() + text[1:]
