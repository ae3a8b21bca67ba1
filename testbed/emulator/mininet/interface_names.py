"""Mininet's names for interfaces, such as `h3-eth0`, where the kernel knows only our own.

Each is an alternative name of the interface, which `ip`, `route`, `tcpdump` and sockets accept.
The files in /proc and /sys, and the rules of a firewall, know an interface only by its main name.
"""

from __future__ import annotations

import re
from collections.abc import Mapping

_IN_A_PATH = r"(ipv[46][./](?:conf|neigh)[./]|/sys/class/net/)"
_IN_A_RULE = r"(\bip6?tables\b[^;|&\n]*?[\s\0](?:-[io]|--(?:in|out)-interface)[\s\0]+)"
_IN_NFT = r"(\b[io]ifname[\s\0]+[\"']?)"


def with_main_names(command: str, main_names: Mapping[str, str]) -> str:
    """Replace Mininet's names in those places of a command where they would find no interface.

    The command's words are parted by spaces or, where no shell will read it, by null characters.
    """
    for name, main in main_names.items():
        for before in (_IN_A_PATH, _IN_A_RULE, _IN_NFT) if name in command else ():
            command = re.sub(rf"{before}{re.escape(name)}(?![\w-])", rf"\g<1>{main}", command)
    return command
