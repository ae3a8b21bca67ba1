"""A run's streams, and who has joined each."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

from controllers.agent import Channel
from testbed.api.incidents import Incidents
from testbed.api.journal import Journal
from testbed.api.run import Run
from testbed.config.channels import channel_number
from testbed.engine.observations import Stream
from testbed.errors import BadInput, RunFailed
from testbed.measure.outages import Incident, some_of
from testbed.results import sections
from testbed.workloads.clients import Clients
from topologies import as_name

_PLAY_S = 15
"""By default ffmpeg reads for 5 s before it writes, and it may have to wait for a key frame."""
_USERS_CONTROLLER_S = 45
"""For all the first joins together. A spanning tree opens its ports after 30 s."""


class Members:
    """An AS joins by its one host or, in a run that has clients, by those."""

    def __init__(
        self, run: Run, journal: Journal, incidents: Incidents, streams: list[Stream]
    ) -> None:
        self._run, self._journal, self._incidents, self._streams = run, journal, incidents, streams
        self._clients: Clients | None = None

    @property
    def clients(self) -> Clients:
        if not self._clients:
            raise BadInput("only a run with peers, a trace or --hosts has clients by name")
        return self._clients

    def stream(self, channel: int | str) -> Stream:
        """Return a channel's stream. Text is first the name that the trace has for one."""
        names = [stream.name for stream in self._streams]
        number = channel_number(channel, names) if isinstance(channel, str) else channel
        if not 1 <= number <= len(self._streams):
            raise BadInput(f"there is no channel {number}")
        return self._streams[number - 1]

    def joined_stream(self, node: int, channel: int | str) -> Stream:
        """Return a channel's stream, if the AS is a member of it."""
        if not (stream := self.stream(channel)).has_member(node):
            raise BadInput(f"{as_name(node)} has not joined")
        return stream

    def add_stream(self, source: int, name: str = "") -> Stream:
        experiment = self._run.experiment
        is_for_peers = bool(self._streams) and experiment.protocol.has_peers
        if is_for_peers and not experiment.protocol.any_peer_sends(experiment.parameters):
            raise BadInput(
                "a run with peers has one channel,"
                " unless it is Island Multicast's with --set senders=any"
            )
        if self._streams and experiment.settings.stream:
            raise BadInput("a run with --stream has one channel; send any other from a host")
        if source not in experiment.multicast_part:
            self._journal.note(
                f"--capable cuts {as_name(source)} off from the first source's multicast, so its"
                " channel reaches only the capable ASes that are joined to it"
            )
        addresses, place = experiment.addresses, len(self._streams)
        group = addresses.site_family.group(place)
        channel, is_sent = (
            Channel(addresses[source].host, group),
            not experiment.settings.control_only,
        )
        stream = Stream(place + 1, source, channel, name=name, is_sent=is_sent)
        self._run.engine.start_stream(stream)
        self._streams.append(stream)
        if is_for_peers:
            self.clients.add_sender(stream)
        if self._incidents.recovery.changed_s >= 0:
            self._incidents.review_reachable()
        self._journal.log("channel", channel=stream.number, source=as_name(source), group=group)
        return stream

    def start_streams(self, add_channel: Callable[[int], object]) -> None:
        """Start the source's channels and, in a run that has clients, have their sites ready.

        `add_channel` starts one that has no name. A subclass of `Testbed` may have replaced it.
        """
        experiment = self._run.experiment
        for name in experiment.audiences:
            if name:
                self.add_stream(experiment.source, name)
            else:
                add_channel(experiment.source)
        if experiment.has_clients:
            self._clients = Clients(experiment, self._run.engine, self._streams[0])
            for stream, nodes in zip(self._streams, experiment.audiences.values(), strict=True):
                for node in nodes:
                    self._clients.prepare(node, stream)

    def join_receivers(
        self, timeout_s: float, until_s: float = math.inf
    ) -> Iterator[tuple[int, float | None]]:
        """Join the run's own receivers. Yield each with its `await_join`, before the next."""
        experiment, stream = self._run.experiment, self._streams[0]
        receivers, settings = experiment.receivers, experiment.settings
        together = settings.join_together or settings.stream
        for node in receivers if together else ():
            self.join(stream, node)
        for done, node in enumerate(receivers, 1):
            if not together:
                self.join(stream, node)
            left_s = max(0, until_s - self._run.engine.now())
            join_ms = self.await_join(stream, node, min(timeout_s, left_s))
            self._check_programs()
            yield node, join_ms
            self._journal.log("progress", stage="receivers", done=done, total=len(receivers))

    def join_under_users_control(self) -> None:
        """Join the run's receivers. Note any that the user's controller does not serve."""
        engine, stream = self._run.engine, self._streams[0]
        until_s = engine.now() + _USERS_CONTROLLER_S * engine.has_sessions(stream.source)
        joins = self.join_receivers(_USERS_CONTROLLER_S, until_s)
        if unserved := [as_name(node) for node, join_ms in joins if join_ms is None]:
            self._journal.note(
                f"the controller has not brought the stream to {some_of(unserved)} yet; `why` says"
                " where it stops. With --receivers 0, the run does not wait for that"
            )

    def _check_own_members(self, stream: Stream) -> None:
        if self._run.experiment.protocol.has_peers and stream.number > 1:
            raise BadInput("a peer gets every sender's stream, so leave out the channel's number")

    def join(self, stream: Stream, node: int) -> None:
        self._check_own_members(stream)
        if node == stream.source:
            raise BadInput(f"{as_name(node)} is the source")
        if stream.has_member(node):
            raise BadInput(f"{as_name(node)} has already joined")
        if self._clients:
            for _ in range(self._run.experiment.settings.hosts):
                self._clients.add(node, stream=stream)
        else:
            stream.receptions.setdefault(node, self._run.experiment.new_reception())
            self._run.engine.join(stream, node)
        self._run.tree_log.outdate()

    def await_join(self, stream: Stream, node: int, timeout_s: float) -> float | None:
        """Return the milliseconds from a join to its first packet, if that comes in time."""
        engine, is_users = self._run.engine, self._run.experiment.is_users(stream.number)

        def is_decided() -> bool:
            statuses = {p.node: p.status for p in engine.programs()} if is_users else {}
            has_failed = statuses.get(stream.source) or statuses.get(node)
            return bool(has_failed) or self.is_reached(stream, node)

        if node in self._incidents.reachable_from(stream.source):
            engine.wait(is_decided, timeout_s)
        join_ms = sections.join_ms(reception := stream.receptions[node])
        details = {"node": as_name(node), "channel": stream.number, "ms": join_ms}
        self._journal.log("join", at_s=reception.joined_s, **details)
        return join_ms

    def is_reached(self, stream: Stream, node: int) -> bool:
        """Say whether a member has had a packet since it joined, or would if any were sent."""
        if stream.is_sent:
            return stream.receptions[node].first_s is not None
        return node in self._run.engine.deliveries(stream).sites

    def have_first_packets(self) -> bool:
        """Say whether every member that its source can reach has had a packet since it joined."""
        if self._run.experiment.settings.control_only:
            return not any(self._run.engine.trace(stream).missed for stream in self._streams)
        waiting = [(s, n) for s in self._streams for n, r in s.members.items() if r.first_s is None]
        return not any(node in self._incidents.reachable_from(s.source) for s, node in waiting)

    def await_players(self) -> None:
        """Wait until the user's players play. Note any that does not, or end the run if it died."""
        engine, playbacks = self._run.engine, self._streams[0].playbacks

        def waiting() -> list[str]:
            self._check_programs()
            nodes = (p.node for p in engine.programs() if p.role == "player" and p.status is None)
            return [as_name(node) for node in nodes if not playbacks[node][-1].frames]

        if playbacks and not engine.wait(lambda: not waiting(), _PLAY_S):
            self._journal.note(
                f"after {_PLAY_S} s, the player in {some_of(waiting())} has written no video in"
                " MPEG-TS to its standard output, so there is nothing to score yet; see logs/"
            )

    def _check_programs(self) -> None:
        """End a run that is still starting if a command of the user's has failed."""
        for program in self._run.engine.programs():
            if program.status:
                raise RunFailed(program.ending)

    def leave(self, stream: Stream, node: int) -> None:
        self._check_own_members(stream)
        if self._clients:
            self._clients.remove_all(node, stream)
        else:
            self._run.engine.leave(stream, node)
        self._run.tree_log.outdate()
        self._journal.log("leave", node=as_name(node), channel=stream.number)

    def end_client(self, name: str, gracefully: bool) -> None:
        """Have a client leave, or kill it, which is a failure."""
        self._run.tree_log.finish()
        client, names = self.clients.clients.get(name), self._run.experiment.topology.names
        if client and names.labelled(name) not in ([], [client.node]):
            self._journal.note(f"the client {name} is in {names.shown(client.node)}")
        at_s = self.clients.remove(name, gracefully)
        if not gracefully:
            self._incidents.record(Incident(f"host {name} down", at_s, is_repair=False))
