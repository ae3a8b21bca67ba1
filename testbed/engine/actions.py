"""Checking an agent's actions, so that both engines carry out the same ones and refuse the rest."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import fields
from functools import cache, lru_cache, partial
from numbers import Integral, Real
from typing import Any

from controllers import agent
from controllers.agent import SITE, Action, Branch, Channel, Context
from controllers.protocol import DataPlane, Protocol, Role
from controllers.wire.family import Family, family_of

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
def _spelt(family: Family, text: str) -> str | None:
    """Return an address as the engines spell it, or `None` if it is none of this family."""
    try:
        return family.unpack(family.pack(text))
    except ValueError:
        return None


def _address(family: Family, value: object) -> str:
    if not (isinstance(value, str) and (address := _spelt(family, value))):
        raise _WrongValue(f"an IPv{family.version} address as text", value)
    return address


def _channel(family: Family, value: object) -> Channel:
    ends = (value.source, value.group) if isinstance(value, Channel) else (None, None)
    source, group = (isinstance(end, str) and _spelt(family, end) for end in ends)
    if not (source and group):
        raise _WrongValue(f"a Channel of two IPv{family.version} addresses", value)
    return Channel(source, group)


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
    **dict.fromkeys(("kind", "what"), _text),
    **dict.fromkeys(("deliver", "to_island"), bool),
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


@cache
def _values(core: Family, sites: Family) -> dict[str, Check]:
    """Return `_VALUES` and the checks of addresses, in a run with these families."""
    return {
        **_VALUES,
        **dict.fromkeys(("address", "to"), partial(_address, core)),
        **dict.fromkeys(("parents", "children"), _each(partial(_address, core))),
        **dict.fromkeys(("channel", "tree"), partial(_channel, sites)),
        "group": partial(_address, sites),
    }


class ActionCheck:
    """Holds what one agent may do."""

    def __init__(self, protocol: Protocol, role: Role, context: Context, parameters: Any) -> None:
        self._protocol, self._role, self._context = protocol, role, context
        self._protects = protocol.protects(parameters)
        self._values = _values(family_of(context.coordinator), family_of(context.site_prefix))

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
        return (self._values.get(name) or self._of_links(name))(value)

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
