"""Fixtures for tests in a real browser."""

import os
import shutil
from contextlib import closing

import pytest

from scripts.benchmarks.page import browser_tab


@pytest.fixture(scope="module")
def browser():
    if not shutil.which("chromium") and not os.environ.get("CI"):
        pytest.skip("this needs Chromium")
    with browser_tab() as first:
        yield first.context.browser, first.viewport_size


@pytest.fixture
def tab(browser):
    chromium, size = browser
    with closing(chromium.new_page(viewport=size, has_touch=True)) as tab:
        errors = []
        tab.on("pageerror", lambda error: errors.append(error))
        yield tab
    assert errors == []
