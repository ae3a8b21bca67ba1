"""Sending a sweep's inputs along with each job, to workers that share no folder with it."""

from __future__ import annotations

import atexit
import shutil
import sys
import tempfile
import uuid
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, fields, is_dataclass, replace
from functools import partial
from pathlib import Path
from types import MethodType
from typing import Any, TypeVar

from testbed.errors import BadInput, RunFailed
from testbed.sweeps.execution.transfer import Files, unpack
from testbed.sweeps.planning.inputs import Input, Inputs, gathered

Result = TypeVar("Result")

_unpacked: dict[str, Path] = {}
"""A process unpacks each parcel once, so that its next job finds the same map in its caches."""


@dataclass(frozen=True)
class _Parcel:
    files: Files
    search_path: list[str]
    names: dict[str, str]
    """Each path as the user gave it, and its name among the files."""
    key: str = field(default_factory=lambda: uuid.uuid4().hex)


def carrying(names: Iterable[str | Input], measure: Callable[..., Result]) -> Callable[..., Result]:
    """Wrap `measure`, whose bound arguments name some inputs, so that it finds them anywhere.

    A plain name is a topology's.
    """
    inputs = [Inputs().take("topology", n) if isinstance(n, str) else n for n in names]
    paths = {each.given: each.there for each in inputs if each.is_path}
    if not paths:
        return measure
    return partial(_call_with_copies, _Parcel(*gathered(inputs), paths), measure)


def _call_with_copies(parcel: _Parcel, call: Callable[..., Result], *arguments: Any) -> Any:
    """Give `call` the copies' paths. Its result and its errors name the user's own again."""
    if parcel.key not in _unpacked:
        _unpacked[parcel.key] = folder = Path(tempfile.mkdtemp(prefix="inputs-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        unpack(parcel.files, folder)
        sys.path[:0] = [str(folder / entry) for entry in parcel.search_path]
    copies = {given: str(_unpacked[parcel.key] / there) for given, there in parcel.names.items()}

    def restored(text: str) -> str:
        for given, copy in sorted(copies.items(), key=lambda pair: -len(pair[1])):
            text = text.replace(copy, given)
        return text

    try:
        return _reworded(_reworded(call, lambda text: copies.get(text, text))(*arguments), restored)
    except (BadInput, RunFailed) as error:
        raise type(error)(restored(str(error))) from None


def _reworded(value: Any, change: Callable[[str], str]) -> Any:
    """Copy a value, with `change` applied to all the text in it but dictionaries' keys."""
    inner = partial(_reworded, change=change)
    if type(value) is str:
        return change(value)
    if type(value) in (list, tuple):
        return type(value)(map(inner, value))
    if type(value) is dict:
        return {key: inner(each) for key, each in value.items()}
    if isinstance(value, partial):
        return partial(inner(value.func), *inner(value.args), **inner(value.keywords))
    if isinstance(value, MethodType):
        return MethodType(value.__func__, inner(value.__self__))
    if is_dataclass(value) and not isinstance(value, type):
        given = (each.name for each in fields(value) if each.init)
        return replace(value, **{name: inner(getattr(value, name)) for name in given})
    return value
