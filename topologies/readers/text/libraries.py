"""Guards around the libraries that parse formats for us."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from topologies.model import TopologyError

MAX_BYTES = 32 * 2**20
"""The largest file that is given to a library to parse.

A library holds all of a file before the other limits can be checked, so it is given less.
"""


def check_size(kind: str, size: int, instead: str = "convert it to an edge list") -> None:
    if size > MAX_BYTES:
        raise TopologyError(
            f"larger than the limit of {MAX_BYTES // 2**20} MiB for {kind}, uncompressed; {instead}"
        )


@contextmanager
def as_bad_file(kind: str) -> Iterator[None]:
    """Turn any error of a library during a block into a `TopologyError`.

    These libraries raise errors of any class on a broken file, and warn of its styling.
    """
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (TopologyError, ImportError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split()) or type(error).__name__
        raise TopologyError(f"broken {kind}: {cause:.100}") from None
