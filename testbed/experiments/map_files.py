"""Sending a sweep's maps along with each job, to workers that share no folder with it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeVar

from testbed.errors import BadInput
from topologies.catalogue import is_file

Result = TypeVar("Result")


def carrying(names: Iterable[str], measure: Callable[..., Result]) -> Callable[..., Result]:
    """`measure`, which is a `partial` that names some topologies, with the files among them."""
    try:
        files = {n: Path(n).read_bytes() for n in names if is_file(n) and Path(n).exists()}
    except OSError as error:
        raise BadInput(f"cannot send {error.filename} to the workers: {error.strerror}") from None
    if not (files and isinstance(measure, partial)):
        return measure
    return partial(_call_with_copies, files, measure)


def _call_with_copies(files: Mapping[str, bytes], call: partial[Result], *arguments: Any) -> Result:
    with TemporaryDirectory() as scratch:
        copies = {}
        for number, (name, content) in enumerate(files.items()):
            copy = Path(scratch, str(number), Path(name).name)
            copy.parent.mkdir()
            copy.write_bytes(content)
            copies[name] = str(copy)
        return call.func(*(_renamed(a, copies) for a in call.args), *arguments, **call.keywords)


def _renamed(argument: Any, copies: Mapping[str, str]) -> Any:
    if isinstance(argument, dict):
        return {key: _renamed(value, copies) for key, value in argument.items()}
    return copies.get(argument, argument) if isinstance(argument, str) else argument
