from contextlib import ExitStack, closing

import pytest

from testbed import Testbed
from testbed.web.server import Page
from tests.support.browser import browser as browser
from tests.support.browser import tab as tab


@pytest.fixture
def watch(tab, tmp_path):
    """Return a function that starts a run, opens its page in `tab`, and returns the run."""
    with ExitStack() as stack:

        def start(topology="tiny", is_idle=lambda: True, **options):
            options = {"engine": "simulate", "out": tmp_path, **options}
            t = stack.enter_context(Testbed(topology, **options))
            page = stack.enter_context(closing(Page(t)))
            page.start(is_idle)
            tab.goto(page.url)
            tab.wait_for_selector("#legend li:text('stream')")
            return t

        start.end = stack.close
        yield start
