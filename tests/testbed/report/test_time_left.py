import pytest

from testbed.report.time_left import TimeLeft


def estimates(steps, total):
    """`steps` are pairs of a time and what is done by then."""
    now = 0.0
    left = TimeLeft(clock=lambda: now)
    for now, done in steps:  # noqa: B007 - the clock reads it
        yield left.words(done, total)


def test_there_is_no_estimate_at_the_start_or_at_the_end():
    assert list(estimates([(1, 1), (4, 4), (10, 10)], 10)) == ["", ", about 6 s left", ""]


def test_a_slow_start_is_forgotten():
    *_, last = estimates([(100, 1), *((100 + n, 1 + n) for n in range(1, 120))], 150)
    assert last == ", about 30 s left"


@pytest.mark.parametrize(("total", "words"), [(31, "5 min"), (1081, "3.0 h")])
def test_long_times_are_in_larger_units(total, words):
    assert list(estimates([(10, 1)], total)) == [f", about {words} left"]
