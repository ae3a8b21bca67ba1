"""numpy, loaded on first use: it takes longer than all of a protocol, and members need none."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any, TypeAlias

__all__ = ["Matrix", "np"]


class _Deferred:
    def __getattr__(self, name: str) -> Any:
        setattr(self, name, value := getattr(import_module("numpy"), name))
        return value


if TYPE_CHECKING:
    import numpy as np
else:
    np = _Deferred()

Matrix: TypeAlias = "np.typing.NDArray[np.float64]"
