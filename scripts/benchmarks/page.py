"""Whether an open page moves the recovery time. The browser runs on this machine too."""

from __future__ import annotations

import math
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from statistics import median
from typing import TYPE_CHECKING

from scripts.benchmarks import Figure, at_most
from testbed import BadInput, Testbed
from testbed.web.server import Page

if TYPE_CHECKING:
    from playwright.sync_api import Page as Tab

_QUIET = (
    "--disable-gpu",
    "--disable-quic",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
)
"""The browser can reach nothing but loopback."""


@contextmanager
def browser_tab(width: int = 1400, height: int = 850) -> Iterator[Tab]:
    from playwright.sync_api import sync_playwright

    if not (program := shutil.which("chromium")):
        raise BadInput("this needs Chromium: sudo apt-get install chromium")
    with (
        sync_playwright() as playwright,
        closing(playwright.chromium.launch(executable_path=program, args=_QUIET)) as browser,
    ):
        yield browser.new_page(viewport={"width": width, "height": height})


def _recoveries_ms(
    topology: str, protocol: str, watched: bool, times: int, out: Path
) -> Iterator[float]:
    """A run for each, since a protocol may not go back to the link."""
    for number in range(times):
        with Testbed(topology, protocol=protocol, out=out / str(number)) as t, ExitStack() as stack:
            if watched:
                page = stack.enter_context(closing(Page(t)))
                page.start()
                tab = stack.enter_context(browser_tab())
                tab.goto(page.url)
                tab.wait_for_selector("#charts svg")
            t.wait(3)
            links = t.tree().links
            t.link(*(("as1", "as6") if ("as1", "as6") in links else links[0]), "down")
            outcome = t.wait_recovered()
        assert outcome
        yield math.inf if outcome.recovery_ms is None else outcome.recovery_ms


def measure(topology: str, repeats: int, folder: Path) -> list[Figure]:
    figures = []
    for protocol in "lcast", "gcmr":
        closed, watched = (
            list(
                _recoveries_ms(
                    topology, protocol, is_on, 2 * repeats, folder / f"{protocol}-{is_on}"
                )
            )
            for is_on in (False, True)
        )
        # Recovery is known to within a packet, however alike the runs are.
        spread_ms = max(max(closed) - min(closed), 1000 * Testbed(topology).experiment.interval_s)
        shift_ms = abs(median(watched) - median(closed))
        figures += [
            Figure(f"{protocol}: median recovery with no page", median(closed), "ms"),
            Figure(f"{protocol}: with the page open", median(watched), "ms"),
            at_most(
                f"{protocol}: the shift, against the range with no page", shift_ms, "ms", spread_ms
            ),
        ]
    return figures
