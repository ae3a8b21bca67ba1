"""What a router's three parts share: its configuration, and the way to act."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable
from typing import Any

from controllers.agent import Action, Context, SendDatagram, SendToNeighbour, SetTimer
from controllers.beam.messages import NAMES, Kind, address_of, encode, number_of


class Outbox:
    def __init__(self, context: Context, parameters: Any) -> None:
        self.parameters, self.random = parameters, context.random
        self.address = number_of(context.address)
        self.cores = [number_of(address) for address in context.appointed.values()]
        self.now = 0.0
        self.actions: list[Action] = []

    def send(self, to: int, kind: Kind, words: Collection[int]) -> None:
        self.actions.append(SendDatagram(address_of(to), encode(kind, words), NAMES[kind]))

    def send_each(self, addresses: Iterable[int], kind: Kind, words: Collection[int]) -> None:
        payload, name = encode(kind, words), NAMES[kind]
        self.actions += [SendDatagram(address_of(to), payload, name) for to in addresses]

    def pass_on(self, neighbour: int, kind: Kind, words: Collection[int]) -> None:
        self.actions.append(SendToNeighbour(neighbour, encode(kind, words), NAMES[kind]))

    def after(self, delay_s: float, *key: Hashable) -> None:
        self.actions.append(SetTimer(key, delay_s))
