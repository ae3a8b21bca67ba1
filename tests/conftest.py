"""The markers, and Hypothesis settings. The limit on a test's time is in pyproject.toml."""

from __future__ import annotations

import os
from collections.abc import Generator

import pytest
from hypothesis import settings

settings.register_profile("repeatable", derandomize=True, deadline=None, database=None)
settings.load_profile("repeatable")


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addoption(
        "--kernel-is-stock",
        action="store_true",
        help="run the tests that need a stock kernel; scripts/test --stock-kernel boots one",
    )


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line("markers", "root: real emulation; needs root, and may not skip in CI")
    config.addinivalue_line("markers", "stock_kernel: deselected without --kernel-is-stock")


def pytest_collection_modifyitems(config: pytest.Config, items: list[pytest.Item]) -> None:
    if not config.getoption("--kernel-is-stock"):
        config.hook.pytest_deselected(
            items=[item for item in items if item.get_closest_marker("stock_kernel")]
        )
        items[:] = [item for item in items if not item.get_closest_marker("stock_kernel")]
    for item in items:
        if item.get_closest_marker("root") and os.geteuid() != 0:
            item.add_marker(pytest.mark.skip(reason="emulation needs root: run sudo scripts/test"))


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport(
    item: pytest.Item,
) -> Generator[None, pytest.TestReport, pytest.TestReport]:
    report = yield
    skipped = report.skipped and not hasattr(report, "wasxfail")
    if skipped and item.get_closest_marker("root") and os.environ.get("CI"):
        assert isinstance(report.longrepr, tuple)
        report.outcome = "failed"
        report.longrepr = f"A root test may not skip in CI. {report.longrepr[2]}"
    return report
