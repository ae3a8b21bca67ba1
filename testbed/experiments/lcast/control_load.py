"""Counts the control messages of a simulated Lcast or CIM run by class and by party."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from controllers.agent import Context, SendDatagram
from testbed import compat
from testbed.api.testbed import Testbed
from testbed.experiments.lcast.message_classes import CimClassifier, LcastClassifier, MessageClass
from testbed.experiments.lcast.tally import KINDS, REQUEST, Tally
from testbed.simulator.engine import Simulator
from testbed.simulator.stations import COORDINATOR


class ControlLoad:
    """The count of each party's control messages.

    Make it before `t` starts. A message counts when it is sent, and again when it arrives.

    A party is the `COORDINATOR`, or an AS with all its other agents.
    """

    def __init__(self, t: Testbed) -> None:
        self._testbed, experiment = t, t.experiment
        is_cim = experiment.protocol.name == "cim"
        self.classifier = CimClassifier() if is_cim else LcastClassifier()
        self.tally = Tally(len(experiment.sites))
        self._parties = COORDINATOR, *experiment.sites
        self._codes = {party: place * KINDS for place, party in enumerate(self._parties)}
        self._add, self._codes_a_second = self.tally.codes.append, self.tally.codes_a_second
        if not experiment.settings.every_message:  # A skipped keep-alive would not be counted.
            settings = replace(experiment.settings, every_message=True)
            t.experiment = replace(experiment, settings=settings)
        t.listeners.append(self._tap_at_start)
        self._totals: dict[MessageClass, Counter[int]] = {}

    @property
    def totals(self) -> dict[MessageClass, Counter[int]]:
        """Return the counts of messages by class, and then by party.

        Once asked for, they are kept up to date.
        """
        self._totals = self._totals or {
            found: Counter({self._parties[place]: n for place, n in counts.items() if n})
            for found, counts in self.tally.totals().items()
        }
        return self._totals

    def sent(self, party: int, sender: Context, datagram: SendDatagram, now: float) -> int:
        found, is_request = self.classifier.sort(sender, datagram, now)
        kind = REQUEST if is_request else found
        self.arrived(party, kind, now)
        return kind

    def arrived(self, party: int, kind: int, now: float) -> None:
        self._add(int(now) * self._codes_a_second + self._codes[party] + kind)
        if self._totals:
            found = MessageClass.MANAGEMENT if kind == REQUEST else MessageClass(kind)
            self._totals[found][party] += 1

    if not TYPE_CHECKING:
        __getattr__ = compat.moved_member

    def _tap_at_start(self, event: dict[str, Any]) -> None:
        if event["event"] == "started":
            engine = self._testbed.engine
            assert isinstance(engine, Simulator)
            engine.tap_datagrams(self)
