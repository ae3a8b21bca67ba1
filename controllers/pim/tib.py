"""A router's tree information base: its (S,G) and (*,G) entries, and the routes to their roots."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from ipaddress import ip_address, ip_network

from controllers.agent import SITE, Action, Channel, Context, WatchRoute
from controllers.pim.entry import Entry, SharedEntry
from controllers.pim.interface import Interface
from controllers.pim.mofrr import ProtectedEntry
from controllers.pim.parameters import Parameters


class Tib:
    def __init__(
        self, context: Context, parameters: Parameters, interfaces: Mapping[int, Interface]
    ) -> None:
        self.context, self.parameters, self._interfaces = context, parameters, interfaces
        self.rp = next(iter(context.appointed.values()), context.coordinator)
        """The address of every group's rendezvous point."""
        self.entries: dict[Channel, Entry] = {}
        self.mrib: dict[str, int | None] = {}
        """The RPF interface of each tree's root that has been asked for."""

    def entry(self, channel: Channel) -> Entry:
        if channel not in self.entries:
            given = channel, self.parameters, self.context.random
            if channel.is_any_source:
                self.entries[channel] = SharedEntry(*given, self.rp)
            elif self.parameters.protect == "off":
                self.entries[channel] = Entry(*given)
            else:
                self.entries[channel] = ProtectedEntry(*given, self._interfaces)
        return self.entries[channel]

    def update(self, entry: Entry, now: float) -> Iterator[Action]:
        """Make forwarding and the upstream state agree with the rest. An unwanted entry goes."""
        root = entry.root
        if entry.is_wanted and root not in self.mrib:
            site = ip_network(self.context.site_prefix)
            is_local = root == self.context.address or ip_address(root) in site
            self.mrib[root] = SITE if is_local else None
            if not is_local:
                yield WatchRoute(root)
        yield from entry.update(self.mrib.get(root), self.rpf_neighbour(root), now)
        if not entry.is_wanted:
            self.entries.pop(entry.channel, None)

    def rpf_neighbour(self, root: str) -> Interface | None:
        """Return the next hop to a source or to the RP, if it is a live PIM neighbour."""
        interface = self._interfaces.get(self.mrib.get(root) or SITE)
        return interface if interface and interface.neighbour else None
