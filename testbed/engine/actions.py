"""Checking an agent's actions, so that both engines carry out the same ones and refuse the rest."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import fields
from functools import lru_cache
from ipaddress import IPv4Address
from numbers import Integral, Real
from typing import Any

from controllers import agent
from controllers.agent import SITE, Action, Branch, Channel, Context
from controllers.protocol import DataPlane, Protocol, Role

_MOST_PAYLOAD_BYTES = 65_507
"""What one UDP datagram holds."""
_ROUTER, _PEER = (Role.ROUTER,), (Role.PEER,)
_ROLES: dict[type, tuple[Role, ...]] = {
    agent.SendToNeighbour: (Role.ROUTER, Role.HOST),
    agent.WatchRoute: _ROUTER,
    agent.Replicate: (Role.XTR,),
    agent.Relay: _PEER,
    agent.SendToIsland: _PEER,
    agent.Exit: _PEER,
}
"""Who may yield each action, apart from those that anybody may and those of `_PLANES`."""
_PLANES: dict[type, DataPlane] = {
    agent.Forward: DataPlane.CHANNELS,
    agent.Merge: DataPlane.CHANNELS,
    agent.AdvertiseBfrId: DataPlane.BIT_STRINGS,
    agent.Impose: DataPlane.BIT_STRINGS,
    agent.ForwardShared: DataPlane.SHARED_TREES,
    agent.MapGroup: DataPlane.SHARED_TREES,
    agent.ForwardLabelled: DataPlane.LABELS,
    agent.ReadCounters: DataPlane.LABELS,
}
_FIELDS = {
    kind: [field.name for field in fields(kind)]  # type: ignore[arg-type]
    for kind in Action.__subclasses__()
    if kind.__module__ == agent.__name__
}

Check = Callable[[Any], Any]
"""Returns a field's value in the type that the engines expect, or raises `_WrongValue`."""


class WrongAction(Exception):
    """No engine can carry out an action. The message says why."""


class _WrongValue(Exception):
    def __init__(self, expected: str, value: object) -> None:
        super().__init__(f"{expected}, not {shown(value)}")


def shown(value: object, most: int = 120) -> str:
    """Return a value's `repr` on one line, cut to `most` characters."""
    text = " ".join(repr(value).splitlines())
    return text if len(text) <= most else f"{text[: most - 3]}..."


@lru_cache(maxsize=1 << 16)
def _is_address(text: str) -> bool:
    try:
        IPv4Address(text)
    except ValueError:
        return False
    return True


def _address(value: object) -> str:
    if not (isinstance(value, str) and _is_address(value)):
        raise _WrongValue("an IPv4 address as text", value)
    return value


def _channel(value: object) -> Channel:
    ends = (value.source, value.group) if isinstance(value, Channel) else (None,)
    if not all(isinstance(end, str) and _is_address(end) for end in ends):
        raise _WrongValue("a Channel of two IPv4 addresses", value)
    assert isinstance(value, Channel)
    return value


def _text(value: object) -> str:
    if not isinstance(value, str):
        raise _WrongValue("text", value)
    return value


def _payload(value: object) -> bytes:
    if not isinstance(value, bytes | bytearray | memoryview):
        raise _WrongValue("bytes", value)
    if len(value) > _MOST_PAYLOAD_BYTES:
        raise _WrongValue(f"at most {_MOST_PAYLOAD_BYTES} bytes", len(value))
    return bytes(value)


def _key(value: object) -> object:
    try:
        hash(value)
    except TypeError:
        raise _WrongValue("hashable, as a string or a tuple is", value) from None
    return value


def _seconds(value: object) -> float:
    if not isinstance(value, float | Real) or math.isnan(value):
        raise _WrongValue("a number of seconds", value)
    return float(value)


def _whole(least: int, most: int) -> Check:
    def check(value: object) -> int:
        if not (isinstance(value, int | Integral) and least <= int(value) <= most):
            raise _WrongValue(f"a whole number from {least} to {most}", value)
        return int(value)

    return check


def _optional(check: Check) -> Check:
    return lambda value: None if value is None else check(value)


def _each(check: Check) -> Check:
    def check_each(values: object) -> tuple[Any, ...]:
        if isinstance(values, str | bytes) or not isinstance(values, Iterable):
            raise _WrongValue("a tuple", values)
        try:
            return tuple(map(check, values))
        except _WrongValue as error:
            error.args = (f"a tuple in which each is {error}",)
            raise

    return check_each


_label, _share, _bfr_id = _whole(0, 2**32 - 1), _whole(0, 0xFFFF), _whole(1, 0xFFFF)
_VALUES: dict[str, Check] = {
    **dict.fromkeys(("address", "to", "group"), _address),
    **dict.fromkeys(("parents", "children"), _each(_address)),
    **dict.fromkeys(("kind", "what"), _text),
    **dict.fromkeys(("deliver", "to_island"), bool),
    "channel": _channel,
    "tree": _channel,
    "payload": _payload,
    "key": _key,
    "delay_s": _seconds,
    "detail": str,
    "label": _label,
    "standby_after": _whole(0, 2**32 - 1),
    "bfr_id": _bfr_id,
    "bfr_ids": _each(_bfr_id),
}
"""By a field's name. `ActionCheck` adds the fields that name neighbours."""


class ActionCheck:
    """Holds what one agent may do."""

    def __init__(self, protocol: Protocol, role: Role, context: Context, parameters: Any) -> None:
        self._protocol, self._role, self._context = protocol, role, context
        self._protects = protocol.protects(parameters)

    def checked(self, action: object) -> Action:
        """Return the action with its fields in their declared types, or raise `WrongAction`."""
        kind = next((kind for kind in type(action).__mro__ if kind in _FIELDS), None)
        if kind is None:
            raise WrongAction(f"{shown(action)} is not an action")
        if obstacle := self._obstacle(kind):
            raise WrongAction(f"{kind.__name__} {obstacle}")
        values = []
        for name in _FIELDS[kind]:
            try:
                values.append(self._value(kind, name, getattr(action, name)))
            except _WrongValue as error:
                raise WrongAction(f"{kind.__name__}'s {name} must be {error}") from None
        return kind(*values)

    def _obstacle(self, kind: type) -> str | None:
        protocol, plane = self._protocol, _PLANES.get(kind)
        roles = _ROUTER if plane else _ROLES.get(kind)
        if roles and self._role not in roles:
            return f"is only for a {' or '.join(role.name for role in roles)} agent"
        if plane and plane is not protocol.data_plane:
            return f"needs a Protocol with data_plane=DataPlane.{plane.name}"
        if kind is agent.Merge and not self._protects:
            return "needs a Protocol that `protects` its stream"
        if kind is agent.SendDatagram and not protocol.udp_port:
            return "needs a Protocol with a udp_port"
        return None

    def _value(self, kind: type, name: str, value: object) -> object:
        if kind is agent.MapGroup and name == "tree" and value is None:
            return None
        return _VALUES[name](value) if name in _VALUES else self._of_links(name)(value)

    def _of_links(self, name: str) -> Check:
        if name == "neighbour":
            return self._neighbour
        if name in ("upstream", "standby"):
            return _optional(self._neighbour)
        return _each(self._branch if name == "branches" else self._neighbour)

    def _neighbour(self, value: object) -> int:
        neighbours = self._context.neighbours
        if isinstance(value, int | Integral) and (value == SITE or int(value) in neighbours):
            return int(value)
        others = f" or one of the neighbours {shown(sorted(neighbours), 60)}" if neighbours else ""
        raise _WrongValue(f"SITE{others}", value)

    def _branch(self, value: object) -> Branch:
        if not (isinstance(value, tuple | list) and len(value) == len(Branch._fields)):
            raise _WrongValue("a Branch(neighbour, label, share)", value)
        return Branch(self._neighbour(value[0]), _label(value[1]), _share(value[2]))
