"""The groups that a host's sockets have joined, as its kernel lists them."""

from __future__ import annotations

import socket
import sys
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress
from typing import NamedTuple

from controllers.wire.family import IPV4, IPV6, Family
from testbed.emulator.kernel.namespace import Namespace
from traffic import socket_options

_LISTS = {IPV4: ("igmp", "mcfilter"), IPV6: ("igmp6", "mcfilter6")}
"""The files of /proc/net that count each group's sockets, and that have its sources."""
_LOOPBACK = 1
_ON_LOOPBACK = {IPV4: ("224.0.0.254", "127.0.0.1"), IPV6: ("ff02::114", "::1")}
"""A link-local group for experiments (RFC 4727), and a source."""


class Join(NamedTuple):
    group: str
    source: str | None
    """The source that is joined, or `None` for any."""

    def __str__(self) -> str:
        return f"({self.source},{self.group})" if self.source else self.group


def read_joins(
    host: Namespace, ignored: Collection[str] = (), family: Family = IPV4
) -> Counter[Join]:
    """Count the sockets that have made each join, of any group but the `ignored`."""
    groups, filters = host.read(_LISTS[family][0]), _LISTS[family][1]
    joins = parse_joins(groups, host.read(filters), family)
    if any(not join.source and join.group not in ignored for join in joins):
        # Linux begins its list of sources at the first interface whose newest group has one, and
        # so may list none. A join on the loopback interface makes it begin there.
        with suppress(OSError), host.open_socket(family.socket_family, socket.SOCK_DGRAM) as sock:
            socket_options.join(sock, *_ON_LOOPBACK[family], _LOOPBACK)
            joins = parse_joins(groups, host.read(filters), family)
    return Counter({join: n for join, n in joins.items() if join.group not in ignored})


def parse_joins(groups: str, filters: str, family: Family = IPV4) -> Counter[Join]:
    """Count the joins of routed groups in the texts of a family's two `_LISTS`."""
    joins = Counter[Join]()
    for group, sockets in _groups(groups, family):
        if family.is_routed(group):
            joins[Join(group, None)] += sockets
    for line in filters.splitlines()[1:]:
        *_, group_number, source_number, including, _ = line.split()
        group, source = (family.address(int(n, 16)) for n in (group_number, source_number))
        if Join(group, None) in joins:
            joins[Join(group, source)] += int(including)
            joins[Join(group, None)] -= int(including)
    return +joins


def _groups(listing: str, family: Family) -> Iterator[tuple[str, int]]:
    for line in listing.splitlines():
        if family is IPV6:
            *_, number, sockets, _, _ = line.split()
            yield IPV6.address(int(number, 16)), int(sockets)
        elif line.startswith("\t"):
            number, sockets, *_ = line.split()
            yield IPV4.unpack(int(number, 16).to_bytes(4, sys.byteorder)), int(sockets)
