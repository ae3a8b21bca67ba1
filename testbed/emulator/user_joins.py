"""The joins that users' own programs make: which cannot be served, and what the others get.

They are read from the hosts' kernels, since in some runs no router listens to IGMP or MLD.
"""

from __future__ import annotations

import struct
from collections import Counter
from collections.abc import Callable, Iterator

from controllers import protocols_that
from controllers.agent import Channel
from controllers.wire.family import IPV4
from testbed.emulator.kernel import linux
from testbed.emulator.kernel.interfaces import HOST_INTERFACE
from testbed.emulator.kernel.namespace import Namespace
from testbed.emulator.observe.sightings import watch
from testbed.emulator.parts import Parts
from testbed.emulator.plane import EmulatedPlane
from testbed.emulator.sites.memberships import Join, read_joins
from testbed.emulator.stoppage import Stoppage, named
from testbed.engine.observations import Stream
from topologies import as_name
from traffic.reception import Reception

_HOSTS_A_CHECK = 8
"""So that checking costs the same on any map. A host with many channels takes longer."""
_LISTEN_S = 1.0
_ROUTERS_OWN = ("ff05::2",)
"""The routed groups that a router's kernel joins by itself."""


class UserJoins:
    def __init__(self, parts: Parts, plane: EmulatedPlane, note: Callable[[str], None]) -> None:
        self._parts, self._experiment = parts, parts.experiment
        self._plane, self._note = plane, note
        self._family = parts.experiment.addresses.site_family
        self._home = parts.experiment.addresses.site_of
        self._stoppage = Stoppage(parts, plane)
        self._unchecked: list[int] = []
        self._refused: dict[int, set[str]] = {}

    def check_some(self) -> None:
        """Note each join that cannot be served, at the next few hosts in turn."""
        waiting = self._unchecked or list(self._parts.sites)
        count = max(1, _HOSTS_A_CHECK // len(self._experiment.audiences))
        self._unchecked = waiting[count:]
        for node in waiting[:count]:
            refusals = {text for join in self._joins(node) if (text := self._refusal(node, join))}
            # Twice in a row, since the kernel takes a source-specific join in two steps.
            for text in sorted(refusals & self._refused.get(node, set())):
                self._note(self._experiment.topology.names.with_labels(text))
            self._refused[node] = refusals

    def explain(self, node: int) -> list[str]:
        """Return a sentence for each join in an AS and each source. Each may take a second."""
        sentences = []
        for join in self._joins(node):
            if refusal := self._refusal(node, join):
                sentences.append(refusal)
            else:
                sentences += (f"{_subject(node, join)}, {fate}" for fate in self._fates(node, join))
        return sentences

    def _joins(self, node: int) -> list[Join]:
        site = self._parts.sites.get(node)
        joins = self._parts.hosts.user_joins(node, site.host) if site else []
        router = [self._parts.core.routers[node]] if node in self._parts.router_programs else []
        for host in *self._hosts(node)[1:], *router:
            joins += [join for join in sorted(self._read(host), key=str) if join not in joins]
        return joins

    def _read(self, host: Namespace) -> Counter[Join]:
        return read_joins(host, _ROUTERS_OWN, self._family)

    def _hosts(self, node: int) -> list[Namespace]:
        first = [site.host] if (site := self._parts.sites.get(node)) else []
        return [*first, *self._parts.further_hosts.get(node, {}).values()]

    def _members(self, node: int, join: Join) -> list[Namespace]:
        """Return the AS's hosts that have made a join, or all of them if it has just ended."""
        hosts = self._hosts(node)
        return [host for host in hosts if len(hosts) > 1 and join in self._read(host)] or hosts

    def _stream_of(self, join: Join) -> Stream | None:
        """A join of a stream's group need not name the source, since the queriers know it."""
        streams = (s for s in self._parts.streams if s.channel.group == join.group)
        return next((s for s in streams if join.source in (None, s.channel.source)), None)

    def _refusal(self, node: int, join: Join) -> str | None:
        is_unsourced = not (join.source or self._stream_of(join))
        if is_unsourced and all(map(_is_down, self._members(node, join))):
            # The kernel lists no source for such an interface, whatever the program has named.
            subject = f"a program in {as_name(node)} has joined {join.group}"
            return f"{subject}, which cannot be served: its host's {HOST_INTERFACE} is down"
        obstacle = self._obstacle(node, join)
        beyond = " from beyond its own LAN" * self._has_several_hosts(node)
        return obstacle and f"{_subject(node, join)}, which cannot be served{beyond}: {obstacle}"

    def _has_several_hosts(self, node: int) -> bool:
        return len(self._experiment.topology.nodes[node].hosts) > 1

    def _obstacle(self, node: int, join: Join) -> str | None:
        experiment, stream = self._experiment, self._stream_of(join)
        is_ipv4 = self._family is IPV4
        if stream and node == stream.source:
            return None
        if join.source and self._home(join.source) == node and self._has_several_hosts(node):
            return None
        if not (stream or self._plane.carries_user_channels):
            name = experiment.protocol.name
            *others, last = protocols_that(lambda protocol: protocol.plane.carries_user_channels)
            advice = f"use {', '.join(others)} or {last}"
            return f"{name} carries only the testbed's own stream; {advice}"
        is_pimds = experiment.settings.pim_daemon and node in experiment.daemon_routers
        if is_pimds and not join.source and self._family.is_source_specific(join.group):
            return "pimd serves a group in 232.0.0.0/8 only if the join names its source"
        if stream and stream.has_member(node):
            return None
        if experiment.hosts_signal:
            usual = "IGMP" if is_ipv4 else "MLD"
            return f"in this run hosts join by the protocol's own messages, and not by {usual}"
        if experiment.has_clients:
            return "with a trace or --hosts, only the testbed's clients join"
        if join.source and not self._home(join.source):
            return f"{join.source} is not a host's address"
        return None

    def _fates(self, node: int, join: Join) -> list[str]:
        """Say what a join gets from each of its sources."""
        if stream := self._stream_of(join):
            return [self._fate(node, join, stream.channel)]
        sources = [join.source] if join.source else self._senders(join.group)
        channels = [Channel(source, join.group) for source in sources if self._home(source)]
        fates = [self._fate(node, join, channel) for channel in channels]
        return fates or ["and gets nothing: no host has sent to that group"]

    def _senders(self, group: str) -> list[str]:
        """Our queriers hear some, and a daemon's router shows the others among its routes."""
        routed = [state.channel for _, state in self._parts.daemons.forwarding()]
        if self._parts.core.switches:  # They have neither, so the hosts' taps must tell.
            self._parts.flows.read(with_links=False)
            routed += [flow.channel for flow in self._parts.flows.found]
        sources = {channel.source for channel in routed if channel.group == group}
        return sorted(sources.union(self._parts.agents.senders(group)))

    def _fate(self, node: int, join: Join, channel: Channel) -> str:
        home = self._home(channel.source)
        assert home
        if home == node and self._is_within_site_unheard(node, join, channel.source):
            return "and gets nothing: a router's programs and its first host do not hear each other"
        if home == node and not (self._has_several_hosts(node) and self._parts.core.switches):
            return (
                f"whose source is on the same {'LAN' if self._has_several_hosts(node) else 'host'}"
            )
        for dead in self._parts.dead & {node, home}:
            return f"and gets nothing: {as_name(dead)} is down"
        path = list(self._climb(channel, home, node))[::-1]
        routers = [self._parts.core.routers[each] for each in dict.fromkeys((home, *path))]
        senders, members = self._hosts(home), self._members(node, join)
        seen = watch(channel, [*routers[::-1], *senders], members, _LISTEN_S)
        if not seen.keys().isdisjoint(members):
            return f"and gets it: {named(path)}" if path[0] == home else "and gets it"
        sent = next((seen[host] for host in senders if host in seen), None)
        if not sent:
            silence = f"the source in {as_name(home)} sent no packet to it in {_LISTEN_S:g} s"
            return f"and gets nothing: {silence}"
        cause = self._stoppage.cause(home, path, sent, members, seen)
        if not join.source and (meeting := self._rendezvous(join.group)) in self._parts.dead:
            cause += f"; members find sources at {as_name(meeting)}, which is down"
        return f"and gets nothing: {cause}"

    def _is_within_site_unheard(self, node: int, join: Join, source: str) -> bool:
        """Say whether one end is the router, and the other the host whose link that shares."""
        if not (address := self._parts.router_programs.get(node)):
            return False
        site = self._parts.sites[node]
        deaf = {address: site.host, site.own.host: site.router}.get(source)
        return bool(deaf and join in self._read(deaf))

    def _rendezvous(self, group: str) -> int:
        """Return the AS of a group's RP, or else that of the directory of sources."""
        experiment = self._experiment
        has_rp = experiment.protocol.finds_sources(experiment.parameters)
        uses_rp = has_rp and not self._family.is_source_specific(group)
        return experiment.rendezvous if uses_rp else experiment.source

    def _climb(self, channel: Channel, home: int, node: int) -> Iterator[int]:
        """The ASes from `node` towards the source, as far as the forwarding state leads."""
        reception = Reception(self._experiment.interval_s)
        reception.join(0.0)
        stream, seen = Stream(0, home, channel, {node: reception}), set()
        while node not in seen:
            yield node
            seen.add(node)
            node = next(iter(self._plane.upstreams(stream, node)), node)


def _is_down(host: Namespace) -> bool:
    try:
        info = linux.link_info(host.control, linux.interface_index(host.control, HOST_INTERFACE))
    except OSError:  # The user has removed or renamed it.
        return False
    return not struct.unpack_from("8xI", info)[0] & linux.IFF_UP


def _subject(node: int, join: Join) -> str:
    any_source = "" if join.source else " from any source"
    return f"a program in {as_name(node)} has joined {join}{any_source}"
