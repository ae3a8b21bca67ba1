"""Which step comes next. A plan is asked after each check, so it can aim at the tree as it is."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from random import Random

from testbed.experiments.campaign.steps import FAULTS, REST, Step
from testbed.experiments.campaign.trial import Trial

Plan = Callable[[Trial], Iterable[Step]]

_MOST_BROKEN = 4
_AIMED = 0.8
"""The share of random faults that are drawn from the tree. The rest are of any part that works."""
_SPARE_SITES = 5
_REST_EVERY = 60
_ADDED_CHANNELS, _ADDED_MEMBERS, _MOST_STEPS_BETWEEN = 2, 4, 2
_LONG_STAYS = 0.5
"""The share of a controller's stays, up or down, that last until soft state has expired."""


def whole_tree(trial: Trial) -> Iterator[Step]:
    """Fail and repair each link of the first tree, in both ways, and each of its routers.

    Repairs reshape a tree, so those that it still uses go first.
    """
    left = _faults_of(trial.check.links)
    while left:
        in_use = _faults_of(trial.check.links)
        fault = next((fault for fault in left if fault in in_use), left[0])
        left.remove(fault)
        yield fault
        yield fault.repair
    yield REST


def at_random(faults: int, trial: Trial) -> Iterator[Step]:
    """Yield failures that overlap, with repairs, joins and leaves between them.

    All is mended at last.
    """
    chance, taken = _Chance(trial), 0
    while faults:
        step = chance.step()
        faults -= step.kind in FAULTS
        taken += 1
        yield step
        if taken % _REST_EVERY == 0:
            yield REST
    yield from [fault.repair for fault in trial.model.broken.values()]
    yield REST


def with_restarts(restarts: int, trial: Trial) -> Iterator[Step]:
    """Crash and repair the controller's AS, among random steps on channels from other sources."""
    chance, model = _Chance(trial), trial.model
    random, sites = chance.random, chance.sites
    added = 0 if trial.t.experiment.has_clients else min(_ADDED_CHANNELS, len(sites))
    for number, source in enumerate(random.sample(sites, added), 2):
        yield Step("channel", (source,))
        others = [node for node in (model.source, *sites) if node != source]
        for node in random.sample(others, min(_ADDED_MEMBERS, len(others))):
            yield Step("join", (node,), channel=number)
    crash = Step("node", (model.source,), "down")
    for _ in range(restarts):
        for step in crash, crash.repair:
            for _ in range(random.randint(0, _MOST_STEPS_BETWEEN)):
                other = chance.step(random.randint(1, len(model.channels)))
                if (other.verb, other.nodes) != (crash.verb, crash.nodes):
                    yield other
            if random.random() < _LONG_STAYS:
                yield REST
            yield step
    yield from [fault.repair for fault in model.broken.values()]
    yield REST


def as_given(steps: Sequence[Step], trial: Trial) -> Iterator[Step]:
    """Yield those of `steps` that still make sense after others have been taken out."""
    return filter(trial.model.allows, steps)


class _Chance:
    """A run's seeded choice of steps."""

    def __init__(self, trial: Trial) -> None:
        model, experiment = trial.model, trial.t.experiment
        self._trial, self.random = trial, Random(f"{experiment.settings.seed}/campaign")
        others = sorted(experiment.topology.host_sites - {model.source, *model.members})
        self.sites = [*model.members, *self.random.sample(others, min(_SPARE_SITES, len(others)))]

    def step(self, channel: int = 1) -> Step:
        """Draw a fault, a repair, or a join or a leave of `channel`."""
        trial, model, random = self._trial, self._trial.model, self.random
        members = model.channels[channel - 1].members
        aimed = trial.check.trees.get(channel) if random.random() < _AIMED else ()
        hosts = [
            Step("host", (node,), "down", name)
            for node, names in members.items()
            for name in names
            if trial.t.experiment.protocol.has_peers and (node,) not in model.broken
        ]
        joins = (Step("join", (node,), channel=channel) for node in self.sites)
        options: list[tuple[float, Sequence[Step]]] = [
            (max(0, _MOST_BROKEN - len(model.broken)), _faults_of(aimed or model.working().edges)),
            (len(model.broken), [fault.repair for fault in model.broken.values()]),
            (0.6, list(filter(model.allows, joins))),
            (0.4, [Step("leave", (node,), channel=channel) for node in members]),
            (0.5, hosts),
        ]
        weights, groups = zip(*(option for option in options if option[1]), strict=True)
        step: Step = random.choice(random.choices(groups, weights)[0])
        return step


def _faults_of(links: Iterable[tuple[int, int]]) -> list[Step]:
    ends = sorted({(min(link), max(link)) for link in links})
    routers = sorted({node for link in ends for node in link})
    return [
        *(Step("link", link, state) for state in ("down", "drop") for link in ends),
        *(Step("node", (node,), "down") for node in routers),
    ]
