"""Digests of the testbed's own code, which tell whether two runs were made by the same."""

from __future__ import annotations

import socket
from collections.abc import Collection, Mapping
from hashlib import sha256
from pathlib import Path

from testbed.errors import BadInput
from topologies.names import listed

Digests = dict[str, str]
"""The digests of files' contents, by their names."""

PACKAGES = "controllers", "testbed", "topologies", "traffic"
_ROOT = Path(__file__).resolve().parents[3]
_SOURCES = ".py", ".c", ".h"
_CLAIMS = _ROOT / "testbed/experiments/papers"
_MOST_NAMED = 3


def code_digests() -> Digests:
    """Read the code and the built-in maps from the disk. Pages and claims make no figure."""
    found = (path for package in PACKAGES for path in (_ROOT / package).rglob("[!.]*"))
    files = [path for path in found if path.suffix in _SOURCES and path.parent != _CLAIMS]
    files += (_ROOT / "topologies/data").glob("*.json")
    return {path.relative_to(_ROOT).as_posix(): _digest(path) for path in sorted(files)}


def differing(one: Mapping[str, str], other: Mapping[str, str]) -> list[str]:
    """Return the names that only one has, or whose digests differ."""
    return sorted({name for name, _ in one.items() ^ other.items()})


def code_words(files: Collection[str]) -> str:
    return f"the testbed's code ({listed(list(files), _MOST_NAMED)})"


def code_problem(sweeps: Digests) -> str | None:
    """Say how this machine's code differs from the code with which the sweep began, if it does."""
    if files := differing(sweeps, code_digests()):
        return (
            f"on {socket.gethostname()}, {code_words(files)} is not that with which the sweep"
            " began; put the same code there, and give the command again"
        )
    return None


def require_code(sweeps: Digests) -> None:
    if problem := code_problem(sweeps):
        raise BadInput(problem)


def _digest(path: Path) -> str:
    """A checkout on Windows may have other line endings."""
    return sha256(path.read_bytes().replace(b"\r\n", b"\n")).hexdigest()[:16]
