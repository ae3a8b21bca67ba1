"""What floods leave behind for a while: the ways by which a J message can reach the tree."""

from __future__ import annotations

from dataclasses import dataclass

from controllers.agent import Channel
from controllers.gcmr.links import Links
from controllers.gcmr.messages import Offer
from controllers.gcmr.search import Search

_ROUNDING_S = 1e-6


@dataclass(frozen=True)
class Heard:
    """An offer, and the neighbour that it came from: `None` if it is our own."""

    offer: Offer
    next_hop: int | None
    at_s: float
    """When the flood's first copy came."""


class Trails:
    def __init__(self, links: Links, channel: Channel) -> None:
        self._links, self._channel = links, channel
        self.searches: dict[int, Search] = {}
        self.offers: dict[int, Heard] = {}
        self._compared: int | None = None
        """The last repair whose offers we have chosen among."""

    def __bool__(self) -> bool:
        return bool(self.searches or self.offers)

    def search(self, number: int, patience_ms: int) -> Search:
        if number not in self.searches:
            self.searches[number] = Search(self._links, self._channel, number)
        # It has to outlast the rest of this stage, the next one, and the way back of the J.
        lifetime_s = 2 * self._links.parameters.search_timeout_s + 3 * patience_ms / 1000
        self._links.after(lifetime_s, "forget", self._channel, number)
        return self.searches[number]

    def forget(self, number: int) -> None:
        self.searches.pop(number, None)
        self.offers.pop(number, None)

    def next_hop(self, number: int) -> int | None:
        """Return the neighbour that a J for this flood goes to. The source ball serves any."""
        trail = self.searches.get(number) or self.offers.get(number)
        for way in trail, self.ball():
            if way and way.next_hop is not None and way.next_hop not in self._links.down:
                return way.next_hop
        return None

    def ball(self) -> Heard | None:
        """Return this router's way to the source, if it is in the source's ball.

        Its floods are numbered in order.
        """
        if not self.offers:
            return None
        balls = (heard for heard in self.offers.values() if heard.offer.is_ball)
        latest = max(balls, key=lambda heard: heard.offer.search, default=None)
        is_usable = latest and latest.next_hop not in self._links.down | self._links.silent
        return latest if is_usable else None

    def latest_repair(self, within_s: float) -> int | None:
        """Return the number of another router's recent offer of a repair."""
        for number, heard in reversed(self.offers.items()):
            is_recent = self._links.now - heard.at_s <= within_s
            if is_recent and not heard.offer.is_ball and self.next_hop(number) is not None:
                return number
        return None

    def compare_repairs(self) -> int | None:
        """Return the number of a repair whose cheaper offers have had time to come.

        Each is given once.
        """
        links, parameters = self._links, self._links.parameters
        number = self.latest_repair(parameters.hold_s + parameters.compare_s)
        if number is None or number == self._compared:
            return None
        if (left_s := self.offers[number].at_s + parameters.compare_s - links.now) > _ROUNDING_S:
            links.after(left_s, "compare", self._channel)
            return None
        self._compared = number
        return number

    def flood(self, neighbour: int | None, offer: Offer, kind: str) -> bool:
        """Pass an offer on, and say whether it was news: the first copy, or a cheaper one.

        Under `repair=first`, only the first copy of a repair is.
        """
        links, known = self._links, self.offers.get(offer.search)
        is_compared = not offer.is_ball and links.parameters.compares_repairs
        if known and not ((offer.is_ball or is_compared) and offer.cost < known.offer.cost):
            return False
        at_s = known.at_s if known and is_compared else links.now
        self.offers[offer.search] = Heard(offer, neighbour, at_s)
        lifetime_s = 1.5 * links.parameters.refresh_s + is_compared * links.parameters.compare_s
        links.after(lifetime_s, "forget", self._channel, offer.search)
        for far, cost in links.usable().items():
            if far != neighbour and offer.cost + cost <= offer.budget:
                links.send(
                    far, self._channel, Offer(offer.search, offer.cost + cost, *offer[2:]), kind
                )
        return True
