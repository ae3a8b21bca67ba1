"""The package's version, and the commit that it is run from."""

from __future__ import annotations

import subprocess
from functools import cache
from pathlib import Path

VERSION = "0.3.0"
_CHECKOUT = Path(__file__).resolve().parents[1]


@cache
def commit(checkout: Path = _CHECKOUT) -> str | None:
    """Return the checkout's commit, with `-dirty` if a file is edited, or `None` without git."""
    if not (checkout / ".git").exists():
        return None
    # Under sudo the checkout is another user's, so git must be told to trust it and not to write.
    git = ["git", "-C", str(checkout), "-c", f"safe.directory={checkout}", "--no-optional-locks"]

    def ask(*words: str) -> str:
        return subprocess.check_output([*git, *words], text=True, stderr=subprocess.DEVNULL).strip()

    try:
        edits = ask("status", "--porcelain", "--untracked-files=no")
        return ask("rev-parse", "--short=12", "HEAD") + "-dirty" * bool(edits)
    except (OSError, subprocess.CalledProcessError):
        return None
