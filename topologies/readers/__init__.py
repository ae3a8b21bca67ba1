"""The readers of topology files. Content, never the file's name, says which reader is used."""

from __future__ import annotations

from pathlib import Path

from topologies.model import Topology
from topologies.readers import compat
from topologies.reading import ReadOptions

__all__ = ["read_file"]

compat.install()


def read_file(path: Path, options: ReadOptions | None = None) -> Topology:
    """Return the topology in a file, or in a Rocketfuel folder, with all its components."""
    from topologies.readers import files  # The readers are slow to import, and few runs need one.

    return files.read(path, options or ReadOptions())
