"""The datapath ids, port numbers and host addresses that Mininet would give a network."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Mapping

from topologies.mininet.description import PORTS, Description
from topologies.model import Switch, SwitchHost, mininet_addresses

FOR_OPENFLOW = {"hosts": {"ip", "mac"}, "switches": {"dpid"}}
"""The options that only a network of switches has a use for."""


def switches_of(
    found: Description, numbers: Mapping[str, int], homes: Mapping[str, str]
) -> dict[str, Switch]:
    """Describe each AS as a switch, by its number. `homes` has the switch of each host."""
    ports: defaultdict[str, dict[str, int]] = defaultdict(dict)
    links = Counter[str]()
    for a, b, options in found.links:
        for near, far, key in zip((a, b), (b, a), PORTS, strict=True):
            links[near] += 1
            port = options.get(key)
            ports[near].setdefault(far, port if isinstance(port, int) else links[near])
    hosts: defaultdict[str, list[SwitchHost]] = defaultdict(list)
    for number, (host, options) in enumerate(found.hosts.items(), 1):
        if home := homes.get(host):
            ip, mac = mininet_addresses(number)
            given = str(options.get("ip") or ip), str(options.get("mac") or mac)
            hosts[home].append(SwitchHost(host, ports[home][host], *given))
    return {
        str(number): Switch(
            _dpid(name, found.switches.get(name, {}).get("dpid")),
            tuple((numbers[far], port) for far, port in ports[name].items() if far in numbers),
            tuple(hosts[name]),
            tuple((ip, port) for ip, port in found.remotes),
        )
        for name, number in numbers.items()
    }


def _dpid(name: str, given: object) -> int | None:
    """Return the id that is given in hexadecimal, or else the first number in the name."""
    if given:
        digits = str(given).replace(":", "")
        return int(digits, 16) if re.fullmatch("[0-9a-fA-F]{1,16}", digits) else None
    return int(match[0]) if (match := re.search("[0-9]{1,19}", name)) else None
