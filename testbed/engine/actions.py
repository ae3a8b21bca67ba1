"""Checking an agent's actions, so that both engines carry out the same ones and refuse the rest.

The engines' own actions are listed here. A data plane declares those that it carries out.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from controllers import agent, checks
from controllers.agent import Action, Context, Event
from controllers.checks import Check, WrongValue
from controllers.checks import shown as shown
from controllers.protocol import DataPlane, Protocol, Role

_MESSAGE = {"payload": checks.payload, "kind": checks.text}
_ACTIONS: dict[type[Action], Mapping[str, Check]] = {
    agent.SetTimer: {"key": checks.key, "delay_s": checks.seconds},
    agent.CancelTimer: {"key": checks.key},
    agent.SendDatagram: {"to": checks.address, **_MESSAGE},
    agent.SendToNeighbour: {"neighbour": checks.neighbour, **_MESSAGE},
    agent.WatchRoute: {"address": checks.address},
    agent.ReadRoutes: {"address": checks.address},
    agent.ReadPaths: {"address": checks.address},
    agent.Report: {"what": checks.text, "detail": lambda value, context: str(value)},
}


def _source_and_downstream(pair: Any, context: agent.Context) -> tuple[str, Any]:
    source, downstream = pair
    return checks.group(source, context), checks.each(checks.neighbour)(downstream, context)


_ANY_SOURCE: dict[type[Action], Mapping[str, Check]] = {
    agent.SamplePackets: {},
    agent.CopyPackets: {"channel": checks.channel, "is_on": checks.flag},
    agent.SendPacket: {"packet": checks.payload, "neighbours": checks.each(checks.neighbour)},
    agent.ForwardAnySource: {
        "group": checks.group,
        "upstream": checks.optional(checks.neighbour),
        "downstream": checks.each(checks.neighbour),
        "exceptions": checks.each(_source_and_downstream),
    },
}
"""The further actions of a router whose protocol `finds_sources`."""
_ROLES: dict[type[Action], tuple[Role, ...]] = {
    agent.SendToNeighbour: (Role.ROUTER, Role.HOST),
    agent.WatchRoute: (Role.ROUTER,),
}
"""Who may yield those of `_ACTIONS` that not everybody may."""
_REQUESTS: dict[type[Action], type[Event]] = {
    agent.SetTimer: agent.TimerFired,
    agent.WatchRoute: agent.RouteChanged,
    agent.ReadRoutes: agent.RoutesRead,
    agent.ReadPaths: agent.PathsRead,
}
"""Those that an event answers, each with that event."""


class WrongAction(Exception):
    """An agent has yielded an action that no engine can carry out. The message says why."""


class ActionCheck:
    """The check of the actions that one agent may yield."""

    def __init__(self, protocol: Protocol, role: Role, context: Context, parameters: Any) -> None:
        self._protocol, self._role, self._context = protocol, role, context
        self._actions, self.requests = dict(_ACTIONS), dict(_REQUESTS)
        finds_sources = role is Role.ROUTER and protocol.finds_sources(parameters)
        self._actions.update(_ANY_SOURCE if finds_sources else {})
        self._has_datagrams = bool(protocol.udp_port or (finds_sources and protocol.link_group))
        if plane := protocol.plane_of(role):
            plane = plane.variant(protocol.needs_merging(parameters))
            self._actions.update(plane.actions)
            self.requests.update(plane.requests)

    def checked(self, action: object) -> Action:
        """Return the action with its fields in their declared types, or raise `WrongAction`."""
        kind: Any = next((kind for kind in type(action).__mro__ if kind in self._actions), None)
        if kind is None:
            raise WrongAction(self._why_not(action))
        if self._role not in (roles := _ROLES.get(kind, (self._role,))):
            raise WrongAction(_only_for(kind, *roles))
        if kind is agent.SendDatagram and not self._has_datagrams:
            raise WrongAction("SendDatagram needs a Protocol with a udp_port")
        values = {field.name: getattr(action, field.name) for field in fields(kind) if field.init}
        for name, check in self._actions[kind].items():
            try:
                values[name] = check(values[name], self._context)
            except WrongValue as error:
                raise WrongAction(f"{kind.__name__}'s {name} must be {error}") from None
        rebuilt: Action = kind(**values)
        return rebuilt

    def _why_not(self, action: object) -> str:
        """Say what an agent lacks to yield something that is none of its actions."""
        for plane in self._protocol.data_plane, *DataPlane:
            for kind in plane.variant(is_protected=True).actions:
                if not isinstance(action, kind):
                    continue
                if plane.role is not self._role:
                    return _only_for(kind, plane.role)
                if plane is self._protocol.plane_of(self._role):
                    return f"{kind.__name__} needs a Protocol that `protects` its stream"
                return f"{kind.__name__} needs a Protocol with data_plane={plane}"
        is_undeclared = isinstance(action, Action)
        return f"{shown(action)} is not an action" + " of any data plane" * is_undeclared


def _only_for(kind: type[Action], *roles: Role) -> str:
    return f"{kind.__name__} is only for a {' or '.join(role.name for role in roles)} agent"
