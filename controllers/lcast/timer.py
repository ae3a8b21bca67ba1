"""The key of every Lcast timer."""

from typing import NamedTuple

from controllers.agent import Channel


class Timer(NamedTuple):
    """The key of one of Lcast's timers.

    A timer may outlive the state that set it, so its handler checks that it still applies.
    """

    channel: Channel
    name: str
    rloc: str = ""
