"""Names for what a sweep compares: a protocol with its protection, as `pim+mofrr`, or a file."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import PurePath

from controllers import PROTOCOLS

PROTECTED = "pim+mofrr", "lcast+merge", "openflow+fast-failover"


def protocol_options(name: str, parameters: Mapping[str, str]) -> tuple[str, dict[str, str]]:
    """Return what `--protocol` and `--set` would be in a single run."""
    protocol, plus, kind = name.partition("+")
    if plus and protocol in PROTOCOLS and not name.endswith(".py"):
        return protocol, {**parameters, "protect": kind}
    return name, dict(parameters)


def short_name(path: str) -> str:
    """Return a name for a file or a topology that suits a table and a file."""
    return re.sub(r"[^\w+-]+", "-", PurePath(path).name)
