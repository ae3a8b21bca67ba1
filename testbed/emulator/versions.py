"""The versions of all that an emulated result depends on."""

from __future__ import annotations

import platform
import re
import subprocess
from functools import cache
from importlib import metadata

import testbed
from testbed.machine import find_program


@cache
def versions(framework: str, bgp: str) -> dict[str, str]:
    packages = framework, "mininet", "networkx", "scapy", "scipy"
    return {
        "testbed": testbed.__version__,
        "python": platform.python_version(),
        "kernel": platform.release(),
        **{name: metadata.version(name) for name in packages},
        bgp: _of_program({"bird": "bird", "frr": "bgpd"}[bgp]),
        "openvswitch": _of_program("ovs-vswitchd"),
    }


def _of_program(name: str) -> str:
    done = subprocess.run([find_program(name), "--version"], capture_output=True, text=True)
    match = re.search(r"\d+(\.\d+)+", done.stdout + done.stderr)
    return match[0] if match else "unknown"
