"""The times of skipped rounds, held to adding the period once for each."""

from random import Random

from testbed.simulator.rounds import after_rounds


def test_every_bit_is_that_of_adding_the_period_round_by_round():
    random = Random(1)
    for _ in range(300):
        first_s = time_s = random.choice([0.0, 0.1, random.uniform(0, 3), random.uniform(0, 9000)])
        period_s = random.choice([0.1, 0.2, 1.0, 1 + 2**-45, random.uniform(0.01, 60)])
        for _ in range(rounds := random.randrange(3000)):
            time_s += period_s
        assert after_rounds(first_s, period_s, rounds) == time_s
