"""A topology from a `Topo` object, from one of Mininet's own, or from a user's Python files."""

from __future__ import annotations

import json
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from topologies.mininet import convert, topos
from topologies.mininet.description import Description, describe, is_topo, require_mininet
from topologies.model import Topology, TopologyError
from topologies.readers.draft import Draft
from topologies.reading import ReadOptions

# The package may be neither installed nor in the current folder.
_CHILD = (
    "import sys; sys.path[0] = sys.argv.pop(1); from topologies.mininet.custom import main; main()"
)


def from_object(topo: Any, options: ReadOptions) -> Topology:
    if not is_topo(topo):
        given = f"the class {topo.__name__}" if isinstance(topo, type) else type(topo).__name__
        raise TopologyError(f"a topology is a name, a path or a Mininet Topo object, not {given}")
    with _errors_about(name := type(topo).__name__):
        return _converted(describe(topo, name), options)


def from_built_in(spec: str, options: ReadOptions) -> Topology:
    require_mininet()
    with _errors_about(f"--topo {spec}"):
        choices = topos.built_in()
        try:
            topo = topos.build(choices, spec)
        except Exception as error:  # Mininet raises the base class itself.
            raise TopologyError(str(error)) from None
        return _converted(describe(topo, spec), options)


def from_files(files: Sequence[Path], spec: str | None, options: ReadOptions) -> Topology:
    """Return the topology that a user's Mininet files define.

    This runs the files as code, in a process where Mininet only records what it is asked.
    """
    require_mininet()
    for path in files:
        try:
            path.open("rb").close()
        except OSError as error:
            raise TopologyError(f"{path}: cannot read it: {error.strerror}") from None
    with _errors_about(", ".join(map(str, files))):
        if options.encoding:
            raise TopologyError("--encoding has no effect on a Python file; leave it out")
        done = subprocess.run(
            [sys.executable, "-B", "-c", _CHILD, Path(__file__).parents[2], spec or "", *files],
            stdin=subprocess.DEVNULL,
            capture_output=True,
        )
        if printed := done.stderr.decode(errors="replace").rstrip():
            print(printed, file=sys.stderr)
        if not done.stdout:
            raise TopologyError(f"it ended, with status {done.returncode}, before it was read")
        answer = json.loads(done.stdout)
        if "error" in answer:
            raise TopologyError(answer["error"])
        return _converted(Description(**answer["description"]), options)


def _converted(found: Description, options: ReadOptions) -> Topology:
    draft = Draft(found.name, options)
    convert.fill(found, draft)
    return draft.finish()


@contextmanager
def _errors_about(subject: str) -> Iterator[None]:
    try:
        yield
    except TopologyError as error:
        raise TopologyError(" ".join(f"{subject}: {error}".splitlines())) from None
