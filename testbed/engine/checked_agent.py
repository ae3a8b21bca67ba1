"""Running a user's agents in either engine, so that each mistake ends the run with a sentence."""

from __future__ import annotations

import sys
import sysconfig
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from pathlib import Path
from traceback import walk_tb
from types import FrameType
from typing import Any

from controllers.agent import Action, Agent, Context, Event
from controllers.checks import shown
from controllers.keepalives import Routine
from controllers.protocol import Protocol, Role
from testbed.engine.actions import ActionCheck, WrongAction
from testbed.errors import RunFailed
from topologies import as_name

_MOST_ACTIONS = 100_000
"""For one event, and `_ACTIONS_A_ROUTER` more for each AS of the map."""
_ACTIONS_A_ROUTER = 20
_INSTANT_S = 1e-5
_MOST_INSTANTS = 2_000
"""In a row, and one more for each AS: requests that are answered at once, each by the next."""
_ROOT = Path(__file__).parents[2]
_NOT_THE_USERS = (
    *(f"{_ROOT / package}/" for package in ("controllers", "testbed", "topologies", "traffic")),
    *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
    "<",
)

Line = tuple[FrameType, int]


@dataclass
class Supervisor:
    """What an engine gives the agents that it checks."""

    now: Callable[[], float]
    fail: Callable[[str], None]
    """The function that takes the sentence that ends the run.

    The agent's exception is `sys.exc_info` meanwhile.
    """
    has_failed: bool = False
    """Whether an agent has failed.

    None then gets another event, since they would all make the same mistake.
    """


def checked(protocol: Protocol, supervisor: Supervisor) -> Protocol:
    """Return the protocol with each of its agents inside a `CheckedAgent`."""
    agents = {role: partial(CheckedAgent, protocol, role, supervisor) for role in protocol.agents}
    return replace(protocol, agents=agents)


class CheckedAgent(Agent):
    """A wrapper that passes on an agent's actions until its first mistake, and none after that."""

    def __init__(
        self,
        protocol: Protocol,
        role: Role,
        supervisor: Supervisor,
        context: Context,
        parameters: Any,
    ) -> None:
        self._supervisor, self._role, self._node = supervisor, role, context.node
        self._check = ActionCheck(protocol, role, context, parameters)
        self._routers = context.routers
        self._instants: dict[Hashable, int] = {}
        """For each answer that is due at once, how many such led to it."""
        self._agent: Agent | None = None
        try:
            self._agent = protocol.agents[role](context, parameters)
        except (Exception, SystemExit) as error:
            self._fail("as it was made", error)

    def __getattr__(self, name: str) -> Any:
        return getattr(vars(self).get("_agent"), name)

    def handle(self, event: Event, now: float) -> list[Action]:
        if self._agent is None or self._supervisor.has_failed:
            return []
        given = None
        try:
            given = self._agent.handle(event, now)
            return self._checked(event, given)
        except (Exception, SystemExit) as error:
            self._fail(f"on {shown(event)}", error, given)
            return []

    def state(self) -> Mapping[str, int]:
        try:
            sizes = {} if self._agent is None else self._agent.state()
            if not isinstance(sizes, Mapping) or not all(
                isinstance(name, str) and isinstance(size, Real) for name, size in sizes.items()
            ):
                raise WrongAction(f"it must return sizes by name, not {shown(sizes)}")
            return dict(sizes)
        except (Exception, SystemExit) as error:
            self._fail("in state()", error, method="state")
            return {}

    def routine(self, key: Hashable) -> Routine | None:
        try:
            return None if self._agent is None else self._agent.routine(key)
        except (Exception, SystemExit) as error:
            self._fail(f"in routine({shown(key)})", error)
            return None

    def _checked(self, event: Event, given: object) -> list[Action]:
        if not isinstance(given, Iterable):
            raise WrongAction(f"handle must yield actions or return a list, not {shown(given)}")
        actions, most = [], _MOST_ACTIONS + _ACTIONS_A_ROUTER * self._routers
        is_answer = type(event) in self._check.requests.values()
        instants = self._instants.pop((type(event), _subject(event)), 0) if is_answer else 0
        for each in given:
            actions.append(action := self._check.checked(each))
            if len(actions) > most:
                raise WrongAction(f"it yields over {most:,} actions for one event")
            if type(action) in self._check.requests:
                self._count_instant(action, instants + 1)
        return actions

    def _count_instant(self, request: Action, instants: int) -> None:
        key = self._check.requests[type(request)], _subject(request)
        if getattr(request, "delay_s", 0) >= _INSTANT_S:
            self._instants.pop(key, None)
        elif instants <= (most := _MOST_INSTANTS + self._routers):
            self._instants[key] = instants
        else:
            raise WrongAction(
                f"{shown(request)} is answered at once, and {most:,} such answers in a row have"
                " each asked for another, so no time passes"
            )

    def _fail(
        self, when: str, error: BaseException, given: object = None, method: str = "handle"
    ) -> None:
        if isinstance(error, RunFailed):  # A signal's handler has raised it.
            raise error
        if isinstance(error, WrongAction):
            cause, place = str(error), _place(_suspended(given))
            place = place or _definition(getattr(self._agent, method, None))
        else:
            cause = " ".join(f"{type(error).__name__}: {error}".split()).removesuffix(":")
            place = _place(walk_tb(sys.exc_info()[2]))
        self._agent, self._supervisor.has_failed = None, True
        who, now = f"{as_name(self._node)}'s {self._role.value} agent", self._supervisor.now()
        self._supervisor.fail(f"{who} failed at {now:.3f} s, {when}: {place}{cause}")


def _subject(item: Action | Event) -> Hashable:
    """Return what ties a request to its answer: a timer's key, or an address."""
    return getattr(item, "key", None) or getattr(item, "address", None)


def _suspended(generator: object) -> Iterable[Line]:
    """Yield the line at which a generator waits, and those of the ones that it yields from."""
    while frame := getattr(generator, "gi_frame", None):
        yield frame, frame.f_lineno
        generator = getattr(generator, "gi_yieldfrom", None)


def _place(lines: Iterable[Line]) -> str:
    """Name the last of these lines that is the user's, or else the last of all."""
    every = [(frame.f_code.co_filename, number) for frame, number in lines]
    every = [line for line in every if line[0] != __file__]
    own = [line for line in every if not line[0].startswith(_NOT_THE_USERS)]
    return "".join(f"{Path(file).name}, line {number}: " for file, number in (own or every)[-1:])


def _definition(method: object) -> str:
    """Name the line that begins a method, whose result is wrong now that it has returned."""
    code = getattr(method, "__code__", None)
    return f"{Path(code.co_filename).name}, line {code.co_firstlineno}: " if code else ""
