"""The loader's part of `tunnel.bpf.h`."""

from __future__ import annotations

from testbed.config.addressing import FAMILIES


def versions(ip: str) -> dict[str, int]:
    """Return the definitions that a program needs for a value of `--ip`."""
    outer, inner = FAMILIES[ip]
    return {"RLOC_VERSION": outer.version, "IP_VERSION": inner.version}
