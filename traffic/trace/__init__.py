"""Client traces: who watches, from which AS, and when. Generated, or read from users' CSV."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from traffic.trace.generator import KINDS, generate
from traffic.trace.model import Session, Trace, TraceError

if TYPE_CHECKING:
    from traffic.trace.columns import COLUMN_ROLES
    from traffic.trace.reader import read
    from traffic.trace.writer import write

__all__ = ["COLUMN_ROLES", "KINDS", "Session", "Trace", "TraceError", "generate", "read", "write"]

_SLOW_TO_IMPORT = {"COLUMN_ROLES": "columns", "read": "reader", "write": "writer"}


def __getattr__(name: str) -> Any:
    if name in _SLOW_TO_IMPORT:
        return getattr(import_module(f"{__name__}.{_SLOW_TO_IMPORT[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
