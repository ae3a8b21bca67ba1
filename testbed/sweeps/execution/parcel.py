"""Sending maps along with the jobs of `functions.Sweep`, to workers that lack their files."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeVar

from testbed.sweeps.execution.transfer import unpack
from testbed.sweeps.planning.inputs import Input, Inputs, gathered

Result = TypeVar("Result")


def carrying(names: Iterable[str], measure: Callable[..., Result]) -> Callable[..., Result]:
    """Wrap a `partial` whose arguments name some topologies, so that it finds them anywhere."""
    maps = [found for name in names if (found := Inputs().take("topology", name)).is_path]
    if not (maps and isinstance(measure, partial)):
        return measure
    return partial(_call_with_copies, maps, measure)


def _call_with_copies(maps: list[Input], call: partial[Result], *arguments: Any) -> Result:
    with TemporaryDirectory() as scratch:
        unpack(gathered(maps)[0], Path(scratch))
        copies = {each.given: str(Path(scratch, each.there)) for each in maps}

        def renamed(value: Any) -> Any:
            if isinstance(value, dict):
                return {key: renamed(each) for key, each in value.items()}
            return copies.get(value, value) if isinstance(value, str) else value

        return call.func(*map(renamed, call.args), *arguments, **call.keywords)
