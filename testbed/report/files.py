"""Writing a run's last files. One that cannot be written becomes the folder's `failure`."""

from __future__ import annotations

import json
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from testbed.errors import BadInput
from testbed.report import pages
from testbed.report.record import Record
from testbed.results import video
from testbed.storage.run_folder import RunFolder
from topologies import Topology


def write_results(folder: RunFolder, final: Mapping[str, Any]) -> bool:
    """Write `results.json`, and say whether that was possible."""
    try:
        folder.write_in_reserve("results.json", json.dumps(final, indent=1) + "\n")
    except OSError as error:
        folder.give_up(error)
        return False
    return True


def score_video(folder: RunFolder, final: dict[str, Any], limit_s: float) -> None:
    """Add the recordings' PSNR and SSIM to the results, which have been written without them."""
    if video.is_pending(final):
        with suppress(BadInput):
            video.score(folder.path, final, Record.read(folder.path).events, limit_s)
            write_results(folder, final)


def write_report(folder: RunFolder, topology: Topology) -> None:
    with suppress(BadInput):  # The run was interrupted before its first event.
        page = pages.report(Record.read(folder.path, topology))
        try:
            folder.write("report.html", page)
        except OSError as error:
            folder.give_up(error)
