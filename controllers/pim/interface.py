"""One point-to-point link: our Hellos, and the neighbour at its far end (RFC 7761, section 4.3)."""

from __future__ import annotations

from collections.abc import Iterator
from random import Random

from controllers.agent import Action, Adjacency, CancelTimer, SendToNeighbour, SetTimer
from controllers.keepalives import Refresh
from controllers.pim.parameters import DEFAULT_HELLO_HOLDTIME_S, Parameters
from controllers.pim.timers import HelloTimer, LivenessTimer, TriggeredHelloTimer, hold
from controllers.wire.family import family_of
from controllers.wire.pim import GroupSet, Hello, JoinPrune, encode

_DR_PRIORITY = 1


class Interface:
    """A router's PIM interface, which is numbered by the AS that it leads to."""

    def __init__(
        self, number: int, adjacency: Adjacency, parameters: Parameters, random: Random
    ) -> None:
        self.number, self.adjacency, self.parameters = number, adjacency, parameters
        on_link = family_of(adjacency.local_address).on_link
        self.address = on_link(adjacency.local_address)
        self.neighbour_address = on_link(adjacency.remote_address)
        """The two that PIM uses on this link, which in IPv6 are the link-local ones."""
        self.is_up = False
        self.neighbour: Hello | None = None
        """The last Hello of the neighbour, while it is alive."""
        self.last_hello = b""
        """The bytes of the neighbour's last Hello.

        Nearly every Hello repeats it, and then need not be parsed.
        """
        self._random = random
        self._generation_id = 0
        self._owes_hello = False
        self._hello_timer, self._liveness_timer = HelloTimer(number), LivenessTimer(number)
        self._hello: tuple[Parameters, bytes] | None = None
        """Our Hello as it is sent, and the parameters that it was written for."""

    def start(self) -> Iterator[Action]:
        self.is_up = True
        self._generation_id, self._hello = self._random.getrandbits(32), None
        yield from self._trigger_hello()
        # Routers that start together must not go on speaking together.
        phase_s = self._random.uniform(0.5, 1.5) * self.parameters.hello_period_s
        yield SetTimer(self._hello_timer, phase_s)

    def stop(self) -> Iterator[Action]:
        self.is_up, self.neighbour = False, None
        for timer in HelloTimer, TriggeredHelloTimer, LivenessTimer:
            yield CancelTimer(timer(self.number))

    def hear(self, hello: Hello) -> Iterator[Action]:
        if hello.holdtime_s == 0:
            yield from self.forget_neighbour()
            return
        if self.is_new_generation(hello):
            yield from self._trigger_hello()
        self.neighbour = hello
        yield self.hold_neighbour(hello)

    def hold_neighbour(self, hello: Hello) -> Action:
        return hold(self._liveness_timer, hello.holdtime_s or DEFAULT_HELLO_HOLDTIME_S)

    def hello_routine(self) -> Refresh | None:
        if self.neighbour is None or self._owes_hello:
            return None
        return Refresh(self.parameters.hello_period_s, (self.number,), "hello", is_fixed=True)

    def forget_neighbour(self) -> Iterator[Action]:
        self.neighbour = None
        yield CancelTimer(LivenessTimer(self.number))

    def greet(self) -> Iterator[Action]:
        """Trigger a Hello on a link that works again, so a forgotten neighbour need not wait."""
        if self.is_up and self.neighbour is None:
            yield from self._trigger_hello()

    def is_new_generation(self, hello: Hello) -> bool:
        """Return whether the sender of `hello` may know nothing of us."""
        return self.neighbour is None or self.neighbour.generation_id != hello.generation_id

    def send_periodic_hello(self) -> Iterator[Action]:
        yield from self.send_hello()
        yield SetTimer(self._hello_timer, self.parameters.hello_period_s)

    def send_hello(self) -> Iterator[Action]:
        if self._owes_hello:
            self._owes_hello = False
            yield CancelTimer(TriggeredHelloTimer(self.number))
        if self._hello is None or self._hello[0] is not self.parameters:
            holdtime_s, configured = self.parameters.hello_holdtime_s, self.adjacency.local_address
            others = () if configured == self.address else (configured,)
            hello = Hello(holdtime_s, self._generation_id, _DR_PRIORITY, others)
            self._hello = self.parameters, encode(hello, self.address)
        yield SendToNeighbour(self.number, self._hello[1], "hello")

    def send_join_prune(self, group_set: GroupSet, kind: str) -> Iterator[Action]:
        if self.neighbour is None:
            return
        if self._owes_hello:  # It would discard a stranger's Join/Prune.
            yield from self.send_hello()
        holdtime_s = self.parameters.join_prune_holdtime_s
        message = JoinPrune(self.neighbour_address, holdtime_s, (group_set,))
        yield SendToNeighbour(self.number, encode(message, self.address), kind)

    def _trigger_hello(self) -> Iterator[Action]:
        if not self.parameters.triggered_hello_delay_s:
            yield from self.send_hello()
        elif not self._owes_hello:
            self._owes_hello = True
            delay_s = self._random.uniform(0, self.parameters.triggered_hello_delay_s)
            yield SetTimer(TriggeredHelloTimer(self.number), delay_s)
