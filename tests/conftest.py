"""The markers, and Hypothesis settings. The limit on a test's time is in pyproject.toml."""

from __future__ import annotations

import compileall
import gc
import os
import signal
from collections.abc import Generator

import pytest
from hypothesis import settings

from testbed.bootstrap import CHECKOUT
from testbed.storage.files import give_to_user

# Its idle threads would spin for a fifth of a second in each process that imports numpy.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# A script's `&` has us ignore Ctrl-C, which some tests press.
signal.signal(signal.SIGINT, signal.default_int_handler)

_IS_A_WORKER = "PYTEST_XDIST_WORKER" in os.environ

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
    config.addinivalue_line("markers", "slow: takes seconds, so scripts/test --quick leaves it out")
    config.addinivalue_line("markers", "stock_kernel: deselected without --kernel-is-stock")


def pytest_sessionstart() -> None:
    """Under sudo Python keeps no bytecode, so each of the tests' processes would compile it all."""
    if _IS_A_WORKER:
        return
    for package in "topologies", "traffic", "controllers", "testbed", "scripts":
        compileall.compile_dir(CHECKOUT / package, quiet=2)
        for cache in (CHECKOUT / package).rglob("__pycache__"):
            for path in cache, *cache.iterdir():
                give_to_user(path)


def pytest_collection_finish() -> None:
    gc.freeze()  # All that is loaded by now stays, so searching it for garbage is time lost.


@pytest.hookimpl(tryfirst=True)  # Before xdist reads the groups.
def pytest_collection_modifyitems(config: pytest.Config, items: list[pytest.Item]) -> None:
    if not config.getoption("--kernel-is-stock"):
        config.hook.pytest_deselected(
            items=[item for item in items if item.get_closest_marker("stock_kernel")]
        )
        items[:] = [item for item in items if not item.get_closest_marker("stock_kernel")]
    for item in (item for item in items if item.get_closest_marker("root")):
        if os.geteuid() != 0:
            item.add_marker(pytest.mark.skip(reason="emulation needs root: run sudo scripts/test"))
        elif _IS_A_WORKER:
            item.add_marker(pytest.mark.xdist_group("one-emulation-at-a-time"))


def pytest_runtest_setup(item: pytest.Item) -> None:
    """The worker that runs the other tests takes only the time that emulation leaves."""
    if _IS_A_WORKER and not item.get_closest_marker("root"):
        os.setpriority(os.PRIO_PROCESS, 0, 19)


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
