"""A host's light GCMR, in place of IGMP: it joins and leaves, and forwards nothing."""

from __future__ import annotations

from collections.abc import Iterator

from controllers import agent
from controllers.agent import SITE, Action, Agent, Channel, Context, Event, SendToNeighbour
from controllers.gcmr.messages import Detach, Join, encode
from controllers.gcmr.parameters import Parameters


class Host(Agent):
    """The agent of a host that joins and leaves with GCMR's messages, in place of IGMP."""

    def __init__(self, context: Context, parameters: Parameters) -> None:
        self._parameters = parameters

    def handle(self, event: Event, now: float) -> Iterator[Action]:
        match event:
            case agent.MembershipChanged(channel, 0):
                yield SendToNeighbour(SITE, encode(channel, Detach(False)), "host-detach")
                yield agent.CancelTimer(channel)
            case agent.MembershipChanged(channel) | agent.TimerFired(Channel() as channel):
                kind = "host-refresh" if isinstance(event, agent.TimerFired) else "host-join"
                yield SendToNeighbour(SITE, encode(channel, Join(search=0)), kind)
                yield agent.SetTimer(channel, self._parameters.refresh_s)
            case agent.ParametersChanged(parameters):
                self._parameters = parameters
