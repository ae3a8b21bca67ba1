"""The loader's part of `merge.bpf.h`."""

from __future__ import annotations

import os


def window_size() -> dict[str, int]:
    """Return the size of the run's one window for merging copies.

    It has room for 131,072 packets a processor, up to eight.
    """
    return {"merge_window": min(os.cpu_count() or 1, 8) << 17}
