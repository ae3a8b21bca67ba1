"""What a router's three parts share: its configuration, and the way to act."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable, Sequence
from typing import Any

from controllers.agent import Action, Context, SendDatagram, SendToNeighbour, SetTimer
from controllers.beam.messages import NAMES, Kind, address_of, encode, name_of, number_of


class Outbox:
    def __init__(self, context: Context, parameters: Any) -> None:
        self.parameters, self.random = parameters, context.random
        self.address = number_of(context.address)
        self.cores: list[int] = []
        self.lost_cores: set[int] = set()
        self.now = 0.0
        self.actions: list[Action] = []

    def send(self, to: int, kind: Kind, words: Sequence[int]) -> None:
        self.actions.append(SendDatagram(address_of(to), encode(kind, words), name_of(kind, words)))

    def send_each(self, addresses: Iterable[int], kind: Kind, words: Collection[int]) -> None:
        payload, name = encode(kind, words), NAMES[kind]
        self.actions += [SendDatagram(address_of(to), payload, name) for to in addresses]

    def pass_on(self, neighbour: int, kind: Kind, words: Sequence[int]) -> None:
        self.actions.append(SendToNeighbour(neighbour, encode(kind, words), name_of(kind, words)))

    def after(self, delay_s: float, *key: Hashable) -> None:
        self.actions.append(SetTimer(key, delay_s))
