"""BIER's forwarding. Each bit follows the unicast route to its router, and the bits of one set
share a packet for as long as their routes agree: what RFC 8279's procedure comes to.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

from controllers.agent import SITE, Action, AdvertiseBfrId, Channel, Forward, Impose
from controllers.wire.bier import MOST_HOPS, set_of
from testbed.dataplanes.bit_strings.upstreams import along
from testbed.engine.observations import Stream
from testbed.simulator.forwarding import Change, Kind, Leg, Place, within
from testbed.simulator.network import Network, Way
from testbed.simulator.plane import Parts, SimulatedPlane


class _ToEgress(Leg):
    """One bit's route, which ends where the BIER header's TTL does."""

    def way(self, network: Network) -> Way:
        way = network.unicast(self.start, self.to.node)
        if len(way.nodes) <= MOST_HOPS + 1:
            return way
        return network.along(way.nodes[: MOST_HOPS + 1], self.to.node, way.until_s)


class BierPlane(SimulatedPlane):
    def __init__(self, parts: Parts) -> None:
        super().__init__(parts)
        self._sets: defaultdict[int, dict[int, Place]] = defaultdict(dict)
        """The egress of each BFR-id."""
        self._imposed: defaultdict[int, dict[Channel, set[int]]] = defaultdict(dict)

    def legs(self, channel: Channel, arrival: Leg) -> Sequence[Leg]:
        """Return the legs on which a packet leaves an ingress.

        An ingress has a place for each set, so that a join disturbs only its own.
        """
        _, node, number = arrival.to
        imposed = self._imposed[node].get(channel, set())
        if not number:
            return [within(node, Kind.ROUTER, str(each)) for each in self._sets]
        egresses = self._sets[int(number)].items()
        return [_ToEgress(node, to, packet=number) for bfr_id, to in egresses if bfr_id in imposed]

    def apply(self, node: int, address: str, action: Action) -> Sequence[Change] | None:
        match action:
            case AdvertiseBfrId(bfr_id):
                is_new_set = set_of(bfr_id) not in self._sets
                self._sets[set_of(bfr_id)][bfr_id] = Place(Kind.RECEIVER, node)
                return [(None, Place(Kind.ROUTER, n)) for n in self._imposed if is_new_set]
            case Impose(channel, bfr_ids):
                before = self._imposed[node].get(channel, set())
                self._imposed[node][channel] = after = set(bfr_ids)
                changed = sorted(set(map(set_of, before ^ after)))
                return [(channel, Place(Kind.ROUTER, node, str(number))) for number in changed]
        return None

    def wipe(self, node: int) -> Sequence[Change]:
        self._imposed[node].clear()
        return [(None, Place(Kind.ROUTER, node, str(number))) for number in self._sets]

    def upstreams(self, stream: Stream, node: int) -> Sequence[int]:
        """Return the ASes that `node` takes the stream from.

        No router has state for a channel, so these are from the routes of the bits in use.
        """
        paths = (
            self._network.routed(ingress, self._sets[set_of(bfr_id)][bfr_id].node)
            for ingress, imposed in self._imposed.items()
            for bfr_id in imposed.get(stream.channel, ())
            if bfr_id in self._sets.get(set_of(bfr_id), ())
        )
        return along(paths, node)

    def forwarding(self) -> Sequence[tuple[int, Forward]]:
        return [
            (node, Forward(channel, SITE))
            for node, imposed in self._imposed.items()
            for channel in imposed
            if imposed[channel]
        ]


PLANE = BierPlane
