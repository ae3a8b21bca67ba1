"""Relays in the simulator. The anycast routes change at once, when a relay or a session does."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

from controllers.agent import Action, Channel
from controllers.relaying import Advertise, AmtReceived, Decapsulate, Encapsulate, SendAmt
from controllers.wire.amt import ANYCAST, Endpoint
from testbed.dataplanes.channels.simulated import NativePlane
from testbed.engine.observations import Stream
from testbed.simulator.forwarding import Change, Kind, Leg, Place, within
from testbed.simulator.membership import Membership
from testbed.simulator.plane import Parts
from testbed.simulator.stations import Station, Stations
from topologies.routing import nearest_of


class RelayPlane(NativePlane):
    """The simulated data plane of AMT's relays and gateways.

    A gateway is a place of the kind `XTR`, with its address.
    """

    def __init__(self, parts: Parts) -> None:
        super().__init__(parts)
        self._plan = parts.experiment.addresses
        self._sent: defaultdict[int, dict[Channel, Encapsulate]] = defaultdict(dict)
        self._accepted: defaultdict[int, dict[Channel, Decapsulate]] = defaultdict(dict)
        self._advertisers = frozenset[int]()
        """One that has crashed still attracts packets, until its sessions end."""

    def connect(self, stations: Stations) -> Membership:
        self._stations = stations
        stations.performers[SendAmt] = self._send
        return super().connect(stations)

    def legs(self, channel: Channel, arrival: Leg) -> Sequence[Leg]:
        kind, node, address = arrival.to
        if kind is Kind.XTR:
            own = Decapsulate(channel, self._plan[arrival.start].router, address)
            return [within(node, Kind.RECEIVER)] if self._accepted[node].get(channel) == own else ()
        sent = self._sent[node].get(channel)
        gateways = sent.gateways if sent and sent.upstream == arrival.start else ()
        ends = (Place(Kind.XTR, self._plan.owner(to) or node, to) for to, _ in gateways)
        return [*super().legs(channel, arrival), *(Leg(node, end, is_tunnel=True) for end in ends)]

    def apply(self, node: int, address: str, action: Action) -> Sequence[Change] | None:
        match action:
            case Advertise(is_on):
                others = self._advertisers - {node}
                self._advertisers = others | {node} if is_on else others
                return ()
            case Encapsulate(channel):
                self._sent[node][channel] = action
                return [(channel, Place(Kind.ROUTER, node))]
            case Decapsulate(channel):
                states = self._accepted[node].get(channel, action), action
                self._accepted[node][channel] = action
                return [(channel, Place(Kind.XTR, node, s.gateway)) for s in states if s.gateway]
        return super().apply(node, address, action)

    def wipe(self, node: int) -> Sequence[Change]:
        self._sent.pop(node, None)
        gateways = filter(None, (s.gateway for s in self._accepted.pop(node, {}).values()))
        return [*super().wipe(node), *((None, Place(Kind.XTR, node, each)) for each in gateways)]

    def upstreams(self, stream: Stream, node: int) -> Sequence[int]:
        state = self._accepted[node].get(stream.channel)
        relay = self._plan.owner(state.relay) if state and state.relay else None
        return [relay] if relay else super().upstreams(stream, node)

    def _send(self, station: Station, action: SendAmt) -> None:
        stations, network, to = self._stations, self._network, action.to.address
        stations.messages[action.kind] += 1
        stations.handled[station.party] += 1
        home = self._plan.owner(to)
        if to == ANYCAST[self._plan.family]:
            routing = self._experiment.settings.policy, network.bgp.out
            home = nearest_of(network.topology, self._advertisers, *routing).get(station.node)
        if home:
            event = AmtReceived(to, Endpoint(action.local), action.payload)
            stations.carry(network.unicast(station.node, home), [self._plan[home].router], event)


PLANE = RelayPlane
