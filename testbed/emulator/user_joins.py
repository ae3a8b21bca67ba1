"""The joins that users' own programs make: which cannot be served, and what the others get.

They are read from the hosts' kernels, since in some runs no router listens to IGMP.
"""

from __future__ import annotations

import selectors
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from ipaddress import IPv4Address, IPv4Network

from controllers.agent import Channel
from testbed.emulator.kernel import linux
from testbed.emulator.kernel.interfaces import HOST_INTERFACE
from testbed.emulator.kernel.namespace import Namespace
from testbed.emulator.parts import Parts
from testbed.emulator.plane import EmulatedPlane
from testbed.emulator.sites.memberships import Join, read_joins
from testbed.engine.observations import Stream
from topologies import as_name
from traffic.reception import Reception

_HOSTS_A_CHECK = 8
"""So that checking costs the same on any map."""
_LISTEN_S = 1.0
_TTL_OFFSET, _HEADER_BYTES = 8, 20


def _only(channel: Channel) -> list[linux.Instruction]:
    load_word, if_equal, verdict = 0x20, 0x15, 0x06
    return [
        (load_word, 0, 0, 12),
        (if_equal, 0, 3, int(IPv4Address(channel.source))),
        (load_word, 0, 0, 16),
        (if_equal, 0, 1, int(IPv4Address(channel.group))),
        (verdict, 0, 0, _HEADER_BYTES),
        (verdict, 0, 0, 0),
    ]


class UserJoins:
    def __init__(self, parts: Parts, plane: EmulatedPlane, note: Callable[[str], None]) -> None:
        self._parts, self._experiment = parts, parts.experiment
        self._plane, self._note = plane, note
        self._unchecked: list[int] = []
        self._refused: dict[int, set[str]] = {}

    def check_some(self) -> None:
        """Note each join that cannot be served, at the next few hosts in turn."""
        waiting = self._unchecked or list(self._parts.sites)
        self._unchecked = waiting[_HOSTS_A_CHECK:]
        for node in waiting[:_HOSTS_A_CHECK]:
            refusals = {text for join in self._joins(node) if (text := self._refusal(node, join))}
            # Twice in a row, since the kernel takes a source-specific join in two steps.
            for text in sorted(refusals & self._refused.get(node, set())):
                self._note(self._experiment.topology.names.with_labels(text))
            self._refused[node] = refusals

    def explain(self, node: int) -> list[str]:
        """A sentence for each join at the AS's hosts. It may listen for a second to tell."""
        return [
            self._refusal(node, join) or f"{_subject(node, join)}, {self._fate(node, join)}"
            for join in self._joins(node)
        ]

    def _joins(self, node: int) -> list[Join]:
        site = self._parts.sites.get(node)
        joins = self._parts.hosts.user_joins(node, site.host) if site else []
        for host in list(self._parts.further_hosts.get(node, {}).values()):
            joins += [join for join in sorted(read_joins(host), key=str) if join not in joins]
        return joins

    def _stream_of(self, join: Join) -> Stream | None:
        """A join of a stream's group need not name the source, since the queriers know it."""
        streams = (s for s in self._parts.streams if s.channel.group == join.group)
        return next((s for s in streams if join.source in (None, s.channel.source)), None)

    def _home(self, source: str) -> int | None:
        plan = self._experiment.addresses
        node = plan.owner(source)
        return node if node and IPv4Address(source) in IPv4Network(plan[node].site_prefix) else None

    def _refusal(self, node: int, join: Join) -> str | None:
        obstacle = self._obstacle(node, join)
        beyond = " from beyond its own LAN" * self._has_several_hosts(node)
        return obstacle and f"{_subject(node, join)}, which cannot be served{beyond}: {obstacle}"

    def _has_several_hosts(self, node: int) -> bool:
        return len(self._experiment.topology.nodes[node].hosts) > 1

    def _obstacle(self, node: int, join: Join) -> str | None:
        experiment, stream = self._experiment, self._stream_of(join)
        if stream and node == stream.source:
            return None
        if join.source and self._home(join.source) == node and self._has_several_hosts(node):
            return None
        if not (stream or self._plane.carries_user_channels):
            name = experiment.protocol.name
            return f"{name} carries only the testbed's own stream; use lcast, gcmr, pim or bier"
        if stream and stream.has_member(node):
            return None
        if experiment.hosts_signal:
            return "in this run hosts join by the protocol's own messages, and not by IGMP"
        if experiment.has_clients:
            return "with a trace or --hosts, only the testbed's clients join"
        if stream:
            return None
        if experiment.settings.igmp_version == 2:
            return "IGMPv2 cannot name a source; use --igmp-version 3"
        if not join.source:
            return "trees are source-specific, so name the source, as iperf's -H does"
        return None if self._home(join.source) else f"{join.source} is not a host's address"

    def _fate(self, node: int, join: Join) -> str:
        stream = self._stream_of(join)
        channel = stream.channel if stream else Channel(join.source or "", join.group)
        home = self._home(channel.source)
        assert home
        if home == node:
            return (
                f"whose source is on the same {'LAN' if self._has_several_hosts(node) else 'host'}"
            )
        for dead in self._parts.dead & {node, home}:
            return f"and gets nothing: {as_name(dead)} is down"
        ttls = self._listen(channel, home, node)
        path = list(self._climb(channel, home, node))[::-1]
        tree = " > ".join(map(as_name, path))
        if node in ttls:
            return f"and gets it: {tree}" if path[0] == home else "and gets it"
        sender = f"the source in {as_name(home)}"
        if home not in ttls:
            return f"and gets nothing: {sender} sent no packet to it in {_LISTEN_S:g} s"
        if ttls[home] == 1:
            return f"and gets nothing: {sender} uses a TTL of 1; raise it, as iperf's -T does"
        if path[0] != home:
            return f"and gets nothing: {as_name(path[0])} has no upstream for the channel"
        return f"and gets nothing: {sender} uses a TTL of {ttls[home]}, and its way is {tree}"

    def _listen(self, channel: Channel, home: int, node: int) -> dict[int, int]:
        """The TTL of a packet at each of the two hosts, where one is seen."""
        ttls: dict[int, int] = {}
        with ExitStack() as stack:
            taps = stack.enter_context(selectors.DefaultSelector())
            for end in {home, node} & self._parts.sites.keys():
                host = self._host_of(channel, end, is_source=end == home)
                tap = stack.enter_context(host.open_socket(socket.AF_PACKET, socket.SOCK_DGRAM))
                linux.attach_filter(tap, _only(channel))
                tap.bind((HOST_INTERFACE, linux.ETH_P_ALL))
                taps.register(tap, selectors.EVENT_READ, (end, tap))
            deadline = time.monotonic() + _LISTEN_S
            while node not in ttls and (left_s := deadline - time.monotonic()) > 0:
                for key, _ in taps.select(left_s):
                    end, tap = key.data
                    taps.unregister(tap)
                    with suppress(OSError):  # The user has taken the interface down.
                        ttls[end] = tap.recv(_HEADER_BYTES)[_TTL_OFFSET]
        return ttls

    def _host_of(self, channel: Channel, node: int, is_source: bool) -> Namespace:
        """Find the host of an AS that sends a channel, or one that has joined it."""
        for address, host in list(self._parts.further_hosts.get(node, {}).items()):
            has_joined = any(join.group == channel.group for join in read_joins(host))
            if address == channel.source if is_source else has_joined:
                return host
        return self._parts.sites[node].host

    def _climb(self, channel: Channel, home: int, node: int) -> Iterator[int]:
        """The ASes from `node` towards the source, as far as the forwarding state leads."""
        reception = Reception(self._experiment.interval_s)
        reception.join(0.0)
        stream, seen = Stream(0, home, channel, {node: reception}), set()
        while node not in seen:
            yield node
            seen.add(node)
            node = next(iter(self._plane.upstreams(stream, node)), node)


def _subject(node: int, join: Join) -> str:
    any_source = "" if join.source else " from any source"
    return f"a program in {as_name(node)} has joined {join}{any_source}"
