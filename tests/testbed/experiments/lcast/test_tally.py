"""Counting messages by their second, party and kind."""

from testbed.experiments.lcast.tally import Tally


def test_a_message_just_after_the_end_counts_in_the_peak_and_not_in_the_whole_seconds():
    tally = Tally(sites=1)
    tally.codes.extend([3 * tally.codes_a_second] * 2)
    figures = tally.figures(duration_s=2.999, ases=1)
    assert (figures["coordinator_peak"], max(figures["coordinator_quantiles"])) == (2, 0)
