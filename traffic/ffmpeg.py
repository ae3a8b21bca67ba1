"""Running ffmpeg."""

from __future__ import annotations

import shutil
import subprocess
from pathlib import Path

from traffic.video import VideoError

MISSING = "ffmpeg is not installed: run `sudo apt-get install ffmpeg`"


def is_installed() -> bool:
    return shutil.which("ffmpeg") is not None


def run(arguments: list[str], folder: Path, timeout_s: float | None = None) -> str:
    """Run ffmpeg in `folder`, and return what it prints.

    It raises `VideoError` or `TimeoutError`.
    """
    if not is_installed():
        raise VideoError(MISSING)
    command = ["ffmpeg", "-nostdin", "-y", "-v", "error", *arguments]
    try:
        done = subprocess.run(
            command, cwd=folder, capture_output=True, text=True, errors="replace", timeout=timeout_s
        )
    except subprocess.TimeoutExpired:
        raise TimeoutError from None
    if done.returncode:
        last_line = done.stderr.strip().rpartition("\n")[2] or f"status {done.returncode}"
        raise VideoError(f"ffmpeg failed: {last_line}")
    return done.stdout
