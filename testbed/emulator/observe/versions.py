"""The versions of all that an emulated result depends on."""

from __future__ import annotations

import platform
import re
import subprocess
from functools import cache
from importlib import metadata

from testbed.config.machine import find_program
from testbed.version import VERSION

_SPEAKERS = {"bird": "bird", "frr": "bgpd"}


@cache
def versions(framework: str, bgp: str) -> dict[str, str]:
    packages = framework, "mininet", "networkx", "scapy", "scipy"
    return {
        "testbed": VERSION,
        "python": platform.python_version(),
        "kernel": platform.release(),
        **{name: metadata.version(name) for name in packages},
        **({bgp: _of_program(_SPEAKERS[bgp])} if bgp in _SPEAKERS else {}),
        "openvswitch": _of_program("ovs-vswitchd"),
    }


def _of_program(name: str) -> str:
    done = subprocess.run([find_program(name), "--version"], capture_output=True, text=True)
    match = re.search(r"\d+(\.\d+)+", done.stdout + done.stderr)
    return match[0] if match else "unknown"
