"""Hosts as a simulated switch hears them: their IGMP, and a source's packets that have no flow."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from random import Random

from controllers.agent import Channel
from controllers.wire import frames, igmp
from testbed.config.experiment import Experiment
from testbed.engine.observations import Stream
from testbed.simulator.clock import Clock
from testbed.simulator.membership import Membership
from testbed.simulator.stations import Stations


class Hosts(Membership):
    """One host speaks for all of a site's clients."""

    def __init__(
        self,
        experiment: Experiment,
        clock: Clock,
        stations: Stations,
        send: Callable[[int, bytes], bool],
    ) -> None:
        """`send` hands a frame to a node's switch, and says whether it went to the controller."""
        super().__init__(experiment, clock, stations)
        self._send, self._delays = send, Random(f"{experiment.settings.seed}/reports")
        self._joined: defaultdict[int, set[Channel]] = defaultdict(set)
        self._sources: defaultdict[int, dict[Channel, bool]] = defaultdict(dict)
        """For each node's channels: whether a packet is due."""

    def announce_source(self, stream: Stream) -> None:
        self._sources[stream.source].setdefault(stream.channel, False)
        self.flows_changed(stream.source)

    def announce_members(self, stream: Stream, node: int) -> None:
        """Announce a change in a site's members at once.

        The controller's querier does the waiting after a leave.
        """
        self._tell(stream, node)

    def flows_changed(self, node: int) -> None:
        for channel, is_due in self._sources[node].items():
            if not is_due:
                self._sources[node][channel] = True
                self._clock.at(self._clock.now, self._send_packet, node, channel)

    def hear(self, node: int, frame: bytes) -> None:
        """Answer a query, after the random wait that it allows."""
        if self._joined[node] and frames.fields(frame).get("ip_proto") == frames.IGMP:
            query = igmp.decode(frame[frames.HEADER_BYTES :]).message
            for channel in sorted(self._joined[node]):
                if isinstance(query, igmp.Query) and query.group in (
                    igmp.UNSPECIFIED,
                    channel.group,
                ):
                    due_s = self._clock.now + self._delays.uniform(0, query.max_response_s)
                    self._clock.at(due_s, self._report, node, channel)

    def _send_packet(self, node: int, channel: Channel) -> None:
        """Send the stream's packets one by one, for as long as they go to the controller."""
        header = (
            bytes(12) + channel.family.pack(channel.source) + channel.family.pack(channel.group)
        )
        self._sources[node][channel] = is_due = self._send(node, frames.multicast(header))
        if is_due:
            due_s = self._clock.now + self._experiment.interval_s
            self._clock.at(due_s, self._send_packet, node, channel)

    def _tell(self, stream: Stream, node: int) -> None:
        joined, channel = self._joined[node], stream.channel
        if bool(self._count(stream, node)) != (channel in joined):
            joined ^= {channel}
            link = self._experiment.topology.host_links.get(node)
            due_s = self._clock.now + (link.delay_ms / 1000 if link else 0)
            self._clock.at(due_s, self._report, node, channel)

    def _report(self, node: int, channel: Channel) -> None:
        is_member = channel in self._joined[node]
        kind = igmp.RecordType.ALLOW if is_member else igmp.RecordType.BLOCK
        report: igmp.Message = igmp.V3Report(
            (igmp.GroupRecord(kind, channel.group, (channel.source,)),)
        )
        if self._experiment.settings.igmp_version == 2:
            report = igmp.GroupReport(channel.group) if is_member else igmp.Leave(channel.group)
        self._send(
            node, frames.multicast(igmp.encode(report, self._experiment.addresses[node].host))
        )
