"""How a data plane describes itself, and the registry of those that are built in."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, field, fields, is_dataclass
from operator import getitem
from typing import Any

from controllers.agent import Action, Event
from controllers.checks import Check
from controllers.roles import Role

Half = Callable[[Any], Any] | str
"""A plane's class for one engine, or the name of a module that has it as `PLANE`."""

_REGISTERED: dict[str, DataPlane] = {}


class _Registry(type):
    """Has the class offer the registered planes as an enum offers its members."""

    @property
    def __members__(cls) -> Mapping[str, DataPlane]:
        return dict(_REGISTERED)

    def __getattr__(cls, name: str) -> DataPlane:
        if name not in _REGISTERED:
            raise AttributeError(f"DataPlane has no {name}; it has {', '.join(_REGISTERED)}")
        return _REGISTERED[name]

    def __getitem__(cls, name: str) -> DataPlane:
        return _REGISTERED[name]

    def __iter__(cls) -> Iterator[DataPlane]:
        return iter(_REGISTERED.values())

    def __len__(cls) -> int:
        return len(_REGISTERED)

    def __call__(cls, *arguments: Any, **keywords: Any) -> Any:
        found = (plane for plane in cls if arguments == (plane.value,) and not keywords)
        return next(found, None) or super().__call__(*arguments, **keywords)


@dataclass(frozen=True, eq=False, repr=False)
class DataPlane(metaclass=_Registry):
    """One way of forwarding a stream. The built-in ones are `DataPlane.CHANNELS` and the like."""

    name: str
    """The plane's name. A built-in plane is the attribute of `DataPlane` that has this name."""
    actions: Mapping[type[Action], Mapping[str, Check]]
    """The actions that the plane carries out, each with the checks of its fields."""
    _: KW_ONLY
    simulated: Half | None = None
    """The plane's class in the simulator, or the module that has it as `PLANE`."""
    emulated: Half | None = None
    """The plane's class in the emulator, or the module that has it as `PLANE`."""
    role: Role = Role.ROUTER
    """The role of the agents that may yield the plane's actions."""
    requests: Mapping[type[Action], type[Event]] = field(default_factory=dict)
    """The actions that the plane answers at once, each with the event that answers it."""
    when_protected: DataPlane | None = None
    """The plane that takes its place under a protocol that `protects` its stream."""

    is_coded: bool = False
    """Whether the source sends fountain-coded blocks, of which receivers need only enough."""
    is_bidirectional: bool = False
    """Whether packets go both ways along a tree, so that a router has no upstream."""
    lists_outputs: bool = True
    """Whether `Plane.forwarding` names the neighbours to which a router copies a channel."""
    carries_user_channels: bool = True
    """Whether the plane forwards any channel's packets, and not only the testbed's own streams."""
    needs_ipv4: bool = False
    """Whether the plane forwards only IPv4, whatever a protocol's `ip` says."""
    needs_every_router: bool = False
    """Whether packets may cross any router, so that the plane does not go with `--capable`."""

    def __post_init__(self) -> None:
        if not isinstance(self.actions, Mapping):
            raise TypeError("a data plane's actions are like {MyAction: {'field': check}}")
        for action, checks in self.actions.items():
            if not (
                isinstance(action, type) and issubclass(action, Action) and is_dataclass(action)
            ):
                raise TypeError(f"{action!r} is not a dataclass that extends Action")
            names = {each.name for each in fields(action)}
            for name, check in checks.items():
                if name not in names:
                    raise TypeError(f"{action.__name__} has no field {name!r} to check")
                if not callable(check):
                    raise TypeError(f"the check of {action.__name__}'s {name} is not a function")

    def __repr__(self) -> str:
        return f"DataPlane.{self.name}" if self.is_built_in else f"DataPlane({self.name!r})"

    def __reduce_ex__(self, protocol: Any) -> Any:
        """Have a built-in plane stay one object when it is copied or sent to another process."""
        if self.is_built_in:
            return getitem, (DataPlane, self.name)
        return super().__reduce_ex__(protocol)

    @property
    def is_built_in(self) -> bool:
        """Return whether this is one of the registered planes."""
        return _REGISTERED.get(self.name) is self

    @property
    def value(self) -> str:
        """Return the actions by which agents forward, in words."""
        return " and ".join(kind.__name__ for kind in self.actions if kind not in self.requests)

    def variant(self, is_protected: bool) -> DataPlane:
        """Return the plane that a run uses, with protection or without."""
        return self.when_protected if is_protected and self.when_protected else self


def register(plane: DataPlane) -> None:
    """Make a plane an attribute of `DataPlane`. The first of each role is that role's default."""
    _REGISTERED[plane.name] = plane
