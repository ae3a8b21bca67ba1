"""A direct run: the sources' optimisers applied to the paper's load equations, with no messages.

As in the simulator, sources send Poisson numbers of symbols, a full link drops its excess, and a
source measures the links that it may use. A test holds the two together.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache, partial
from itertools import accumulate
from random import Random
from statistics import fmean
from typing import NamedTuple

import numpy as np

from controllers.multipath.source import optimiser_for
from controllers.multipath.spsa import Shares
from testbed.config.experiment import Experiment
from testbed.dataplanes.labels.coding import blocks_of
from testbed.workloads.allocation import Allocation, Route
from testbed.workloads.sessions import Sample, Sessions
from topologies import Topology, path_from, routes_to

_ROUNDS, _CLOSE_ENOUGH = 8, 1e-3


def route_on(topology: Topology) -> Route:
    routes = cache(partial(routes_to, topology))
    return lambda start, end: path_from(routes(end), start)


class Period(NamedTuple):
    costs: Shares
    """The cost of each link."""
    loss: float


class Loads:
    """What the links are offered, as a share of their capacity, when receivers get given shares."""

    def __init__(self, allocation: Allocation, load: float, drops: bool) -> None:
        copies, self._load, self._drops = allocation.copies, load, drops
        places = {arc: place for place, arc in enumerate(dict.fromkeys(c.arc for c in copies))}
        sets = {served: place for place, served in enumerate(allocation.served)}
        self._served = np.array([share for served in sets for share in served])
        self._starts = np.array([0, *accumulate(map(len, sets))][:-1])
        self._sets = np.array([sets[copy.served] for copy in copies])
        self._sessions = np.array([copy.session for copy in copies])
        self._links = np.array([places[copy.arc] for copy in copies])
        depth = max(len(copy.before) for copy in copies)
        rows = ([places[arc] for arc in c.before] + [-1] * (depth - len(c.before)) for c in copies)
        self._before = np.array(list(rows), int).T.copy()
        self._survival = np.ones(len(places) + 1)
        """The last stands for no link, and fills the shorter columns of `_before`."""
        self.usable = np.zeros((copies[-1].session + 1, len(places)))
        """A matrix with 1 for each session and each link that it may use."""
        self.usable[self._sessions, self._links] = 1

    def measure(self, shares: Shares, rates: Shares) -> Period:
        """Return what the links carry and cost in one period, at these shares.

        `rates` are what the sources happened to send, over their means.
        """
        sent = self._load * np.maximum.reduceat(shares[self._served], self._starts)[self._sets]
        offered, survival = sent, self._survival
        for _ in range(_ROUNDS if self._drops else 0):
            offered = sent * survival[self._before].prod(axis=0)
            latest = 1 / np.maximum(1, np.bincount(self._links, offered))
            change, survival[:-1] = abs(latest - survival[:-1]).max(), latest
            if change < _CLOSE_ENOUGH:
                break
        loads = np.bincount(self._links, offered * rates[self._sessions])
        return Period(
            np.square(loads, dtype=float), float(loads @ (1 - survival[:-1]) / loads.sum())
        )


class DirectRun:
    def __init__(
        self,
        experiment: Experiment,
        load: float,
        drops: bool,
        is_noisy: bool,
        hides_drops: bool = False,
    ) -> None:
        """Each stream takes `load` of a link. With `hides_drops`, costs are as if none dropped."""
        assert isinstance(experiment.workload, Sessions)
        self._parameters = parameters = experiment.parameters
        self._sessions = experiment.workload.planned
        route, overlay = route_on(experiment.topology), experiment.appointed
        self._allocation = cache(
            lambda model: Allocation(self._sessions, overlay, model, route, lambda _: load)
        )
        self._load, self._is_noisy = load, is_noisy
        self._loads = Loads(self._allocation(parameters.model), load, drops)
        self._undropped = (
            Loads(self._allocation(parameters.model), load, False) if hides_drops else None
        )
        random = Random(f"{experiment.settings.seed}/direct")
        self._random = np.random.default_rng(random.getrandbits(64))
        (opens_s, closes_s), blocks = parameters.window_s, blocks_of(experiment)
        self._symbols = (closes_s - opens_s) * blocks.symbols / blocks.period_s
        self._optimisers = []
        for session in self._sessions:
            paths = 1 if parameters.model == "DVMRP" else len({session.source, *overlay})
            self._optimisers.append(optimiser := optimiser_for(paths, parameters, random))
            optimiser.resize([], 1 if parameters.model == "NM-IIb" else len(session.receivers))

    def samples(self, seconds: float) -> Iterator[Sample]:
        parameters, optimisers = self._parameters, self._optimisers
        for period in range(2, int(seconds / parameters.period_s) + 1, 2):
            tried = plain = self._measure([optimiser.shares for optimiser in optimisers])
            if parameters.model != "DVMRP":
                tried = self._measure([o.perturbed(parameters.perturbation) for o in optimisers])
                costs = (self._loads.usable @ each.costs for each in (plain, tried))
                for optimiser, before, after in zip(optimisers, *costs, strict=True):
                    optimiser.step(parameters.step, before, after)
            cost = float(plain.costs.sum())
            running = (cost + float(tried.costs.sum())) / 2, (plain.loss + tried.loss) / 2
            yield Sample(period * parameters.period_s, cost, plain.loss, *running)

    def metrics(self) -> dict[str, float]:
        """Return the run's figures.

        `tree_rates` sums each source's paths, each at its largest share. The rest is the solver's,
        with the fullest link and the loss at the shares that it finds.
        """
        allocation, means = self._allocation(self._parameters.model), np.ones(len(self._sessions))
        best = allocation.cheapest_shares()
        costs = Loads(allocation, self._load, drops=False).measure(best, means).costs
        return {
            "tree_rates": fmean(o.shares.max(axis=0).sum() for o in self._optimisers),
            "optimal_cost": float(costs.sum()),
            "single_tree_cost": self._allocation("DVMRP").least_cost(),
            "optimal_peak": float(np.sqrt(costs.max())),
            "optimal_loss": Loads(allocation, self._load, drops=True).measure(best, means).loss,
        }

    def _measure(self, tables: Sequence[Shares]) -> Period:
        shares = [
            table if len(table) > 1 else table.repeat(len(session.receivers), axis=0)
            for table, session in zip(tables, self._sessions, strict=True)
        ]
        rates = np.ones(len(tables))
        if self._is_noisy:
            rates = self._random.poisson(self._symbols, len(tables)) / self._symbols
        period = self._loads.measure(flat := np.concatenate(shares, axis=None), rates)
        if self._undropped:
            return Period(self._undropped.measure(flat, rates).costs, period.loss)
        return period
