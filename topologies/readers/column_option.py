"""The `--columns` option: which of a file's headings has which role."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping

from topologies.model import TopologyError
from topologies.readers.attributes import plain
from topologies.reading import COLUMN_ROLES

END_ROLES = ("source", "target")


def parse_columns(option: str | Mapping[str, str] | None) -> dict[str, str]:
    """Return the heading, or the position from 1, that the user gave for each role."""
    if option is None:
        return {}
    if isinstance(option, str):
        # A heading may hold a comma, as in `delay=Lag, ms`.
        pairs = [part.partition("=")[::2] for part in re.split(r",(?=[^,=]*=)", option.strip(", "))]
    else:
        pairs = list(option.items())
    columns: dict[str, str] = {}
    for given_role, given_heading in pairs or [("", "")]:
        role, heading = given_role.strip().lower(), str(given_heading).strip()
        if not heading:
            raise TopologyError(
                f"--columns needs ROLE=HEADING, such as delay=Lag, not {option!r:.60}"
            )
        if role not in COLUMN_ROLES:
            raise TopologyError(
                f"--columns has no role {role!r:.40}; give {', '.join(COLUMN_ROLES)}"
            )
        if role in columns or heading in columns.values():
            raise TopologyError(
                f"--columns gives {role if role in columns else heading!r:.40} twice"
            )
        columns[role] = heading
    if columns.keys() >= {"delay", "rtt"}:
        raise TopologyError("--columns gives both delay and rtt; a link has one delay, so give one")
    return columns


def find_heading(wanted: str, headings: Iterable[str]) -> str | None:
    """Return the heading as the file has it. The user need not match its case or punctuation."""
    alike = [name for name in headings if name == wanted or plain(name) == plain(wanted) != ""]
    return wanted if wanted in alike else next(iter(alike), None)


def listed(names: Iterable[str], most: int = 6) -> str:
    """Return some names from a file, for a message of one line."""
    shown = [f"{name:.30}" if name.isprintable() else f"{name!r:.30}" for name in names]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most} more" if shown[most:] else "")
