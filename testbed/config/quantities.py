"""Rates and shares, as users write them."""

from __future__ import annotations

import math
import re

from testbed.errors import BadInput


def parse_rate(value: str | float, option: str) -> float:
    """Return bits per second, from a number or from text such as `2M` or `500kbit/s`."""
    pattern = r"(\d+\.?\d*(?:e\+?\d+)?|\.\d+) ?([kmg]?)(?:b|bit|bps|bit/s|b/s)?"
    match = re.fullmatch(pattern, str(value).strip().lower())
    in_bytes = re.search(r"B(?![iI])", str(value))
    if not match or in_bytes or not 0 < float(match[1]) < math.inf:
        raise BadInput(f"{option} must be a rate in bit/s such as 2M or 500k, not {value!r}")
    return float(match[1]) * {"": 1, "k": 1e3, "m": 1e6, "g": 1e9}[match[2]]


def parse_loss(value: str | float) -> float:
    text = str(value).strip()
    try:
        loss = float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        loss = -1
    if not 0 <= loss < 1:
        raise BadInput(f"--loss must be a share below 1, such as 0.01 or 1%, not {value!r}")
    return loss
