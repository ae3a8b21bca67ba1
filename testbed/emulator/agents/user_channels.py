"""The channels that users' own programs use, of which the testbed has told no source's site.

Most protocols need to know a source before they can build its tree. Its first packet registers the
channel at its site. So does an earlier join that names the source, as its operator would, and the
tree is then ready before the first packet.
"""

from __future__ import annotations

from ipaddress import ip_address, ip_network

from controllers.agent import Channel, Context


def _is_in(channel: Channel, site_prefix: str) -> bool:
    return ip_address(channel.source) in ip_network(site_prefix)


class UserChannels:
    def __init__(self) -> None:
        self._streams: set[Channel] = set()
        self._registered: dict[Channel, None] = {}
        self._site_prefixes: dict[int, str] = {}

    def exclude(self, channel: Channel) -> None:
        """Leave out one of the testbed's own streams, whose site is told in any case."""
        self._streams.add(channel)

    def streams_from(self, context: Context) -> list[Channel]:
        return [channel for channel in self._streams if _is_in(channel, context.site_prefix)]

    def is_new(self, channel: Channel) -> bool:
        is_known = channel in self._streams or channel in self._registered
        return not (is_known or channel.is_any_source)

    def register(self, channel: Channel) -> int | None:
        """Note a channel. If it is new, return the AS to tell, if that one's agent runs."""
        if not self.is_new(channel):
            return None
        self._registered[channel] = None
        sites = self._site_prefixes.items()
        return next((node for node, prefix in sites if _is_in(channel, prefix)), None)

    def add_site(self, context: Context) -> list[Channel]:
        """Add a site whose agent has started, late or after a crash, and return its channels."""
        self._site_prefixes[context.node] = context.site_prefix
        return [channel for channel in self._registered if _is_in(channel, context.site_prefix)]
