"""A trace as CSV, one row for each join and leave."""

from __future__ import annotations

import csv
import os
from contextlib import suppress
from operator import itemgetter
from pathlib import Path

from topologies import as_name
from traffic.trace.columns import EVENT_FORM
from traffic.trace.model import Trace, TraceError
from traffic.trace.table import escaped

_LATE_S = 9 * 3600


def write(trace: Trace, path: str | Path) -> None:
    """Write a file that `read` gives back as the same sessions."""
    rows = [
        (time_s, escaped(session.client), as_name(session.node), event, escaped(session.channel))
        for session in trace.sessions
        for time_s, event in ((session.start_s, "join"), (session.end_s, "leave"))
        if time_s is not None
    ]
    rows.sort(key=itemgetter(0))
    # Without its unit, a column that starts this late could be refused as dates.
    is_late = bool(rows) and rows[0][0] >= _LATE_S
    header = ["time_s" if is_late else "time", *EVENT_FORM[1:], *["channel"] * any(trace.channels)]
    # Excel reads UTF-8 only after a byte-order mark, which other tools are better off without.
    is_ascii = all((s.client + s.channel).isascii() for s in trace.sessions)
    encoding = "utf-8" if is_ascii else "utf-8-sig"
    path = Path(path)
    try:
        is_new = not path.exists()
        with path.open("w", encoding=encoding, newline="") as file:
            if is_new:
                _give_to_sudo_user(file.fileno())
            lines = [header, *(row[: len(header)] for row in rows)]
            csv.writer(file, lineterminator="\n").writerows(lines)
    except OSError as error:
        raise TraceError(f"cannot write {path}: {error.strerror}") from None


def _give_to_sudo_user(descriptor: int) -> None:
    with suppress(KeyError, ValueError, OSError):
        os.fchown(descriptor, int(os.environ["SUDO_UID"]), int(os.environ.get("SUDO_GID", -1)))
