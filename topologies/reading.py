"""What a user may say of how a topology file is to be read, and the options that say it."""

from __future__ import annotations

import argparse
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

COLUMN_ROLES = (
    *("source", "target", "delay", "rtt", "length"),
    *("bandwidth", "loss", "cost", "relationship"),
)
"""What `--columns` can name in a topology. None of them is a trace's too."""
MATRIX_KINDS = "adjacency", "rtt", "one-way"
DELAY_UNITS = "s", "ms", "us", "ns"


@dataclass(frozen=True)
class ReadOptions:
    """The options that say how a topology's file is to be read.

    Each field is the command-line option of the same name. `None` leaves it to the file.
    """

    columns: str | Mapping[str, str] | None = None
    encoding: str | None = None
    matrix: str | None = None
    delay_unit: str | None = None
    link: str | None = None
    domains: str | None = None
    """Which routers form an AS.

    Readers only need to know of it, since routers are grouped after a map is read.
    """

    def given(self) -> dict[str, Any]:
        """Return the options that were given, and that only a file's reader can obey."""
        return {k: value for k, value in vars(self).items() if value is not None and k != "domains"}

    @classmethod
    def among(cls, options: object) -> ReadOptions:
        """Return the options in parsed arguments, or in anything else with such attributes."""
        return cls(**{field.name: getattr(options, field.name, None) for field in fields(cls)})


def add_mininet_options(group: argparse._ActionsContainer) -> None:
    group.add_argument(
        "--custom", action="append", metavar="FILE", help="a Mininet file, which is run as code"
    )
    group.add_argument(
        "--topo", metavar="NAME,ARGS", help="a topology in that file, or Mininet's, as in linear,4"
    )
    group.add_argument(
        "--link", metavar="tc,KEY=VALUE", help="its links' default values, as in tc,bw=10,delay=5ms"
    )


def add_domains_option(group: argparse._ActionsContainer) -> None:
    group.add_argument(
        "--domains",
        metavar="one|ATTRIBUTE",
        help="which routers form an AS: all, or those that share an attribute of the file",
    )


def add_read_options(group: argparse._ActionsContainer, columns_help: str = "") -> None:
    group.add_argument(
        "--columns",
        metavar="FIELD=HEADING,...",
        help=f"the file's own headings, as in source=From,target=To,delay=Lag{columns_help}",
    )
    group.add_argument(
        "--encoding", metavar="NAME", help="the file's text encoding, such as gbk (detected)"
    )
    group.add_argument("--matrix", choices=MATRIX_KINDS, help="what a square matrix holds")
    group.add_argument(
        "--delay-unit", choices=DELAY_UNITS, help="the unit of delays that name none (ms)"
    )
