"""Spreading start-up's routes. Large maps take rounds: speakers think, then the links deliver.

Left alone on a few cores, thousands of speakers hear long paths before short ones, and announce
each in a packet of its own. In rounds, a router hears its shortest paths first, and in bulk. The
routes that BGP ends with are the same, since they do not depend on timing.
"""

from __future__ import annotations

import os
import signal
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from typing import Protocol

from testbed.config.experiment import ROUNDS_FROM, Experiment
from testbed.emulator.kernel.processors import is_running
from testbed.emulator.kernel.sandbox import Sandbox
from testbed.emulator.links.core import Core
from testbed.emulator.routing.convergence import Convergence

_MOST_ROUNDS = 16
_QUIET_S = 0.08
"""Longer than TCP delays an acknowledgement, for which a sender may be waiting."""


class Speakers(Protocol):
    """What starting up needs of them."""

    origins: set[int]

    def pids(self) -> list[int]: ...

    def undisturbed(self) -> AbstractContextManager[None]: ...

    def is_established(self, node: int) -> bool: ...

    def announce_prefixes(self) -> None: ...

    def converged(self) -> None: ...


def converge(
    sandbox: Sandbox,
    core: Core,
    bgp: Speakers,
    experiment: Experiment,
    progress: Callable[[int], None],
) -> None:
    """Have the prefixes announced, and wait for every session and every route."""
    topology, policy = experiment.topology, experiment.settings.policy
    patience_s = 60 + len(topology.links) / 10
    sessions = Convergence(core, topology, policy, origins=())
    routes = Convergence(core, topology, policy, bgp.origins)

    def are_established() -> bool:
        return sessions.reached(also=bgp.is_established)

    def has_converged() -> bool:
        progress(routes.done)
        return routes.reached() and are_established()

    if are_worthwhile(experiment, core):
        sandbox.expect("BGP's sessions", are_established, patience_s)
        with bgp.undisturbed():
            announce(sandbox, core, bgp, routes, experiment.bgp_timers.keepalive_s)
    else:
        bgp.announce_prefixes()
    sandbox.expect("BGP to converge", has_converged, patience_s)
    bgp.converged()


def are_worthwhile(experiment: Experiment, core: Core) -> bool:
    """Only the delay line can hold packets back, and OSPF's neighbours would not wait for them."""
    if experiment.ospf_timers:
        return False
    held = sum(link in core.delay_line for link in experiment.topology.links)
    return held * len(experiment.origins) >= ROUNDS_FROM


@contextmanager
def _paused(pids: Sequence[int]) -> Iterator[None]:
    def send(number: signal.Signals) -> None:
        for pid in pids:
            with suppress(ProcessLookupError):  # The watcher reports its death.
                os.kill(pid, number)

    try:
        send(signal.SIGSTOP)
        yield
    finally:
        send(signal.SIGCONT)


def announce(
    sandbox: Sandbox, core: Core, bgp: Speakers, convergence: Convergence, limit_s: float
) -> None:
    """No turn lasts over `limit_s`, lest sessions time out. The last round may not be the end."""
    speakers, links = bgp.pids(), core.delay_line.pids

    def wait_for_idle_speakers() -> None:
        busy = list(speakers)

        def are_idle() -> bool:
            while busy and not is_running(busy[-1]):
                busy.pop()
            return not busy

        sandbox.wait(are_idle, limit_s)

    def wait_for_empty_links() -> None:
        counts = [core.lateness().packets]
        while len(counts) < limit_s / _QUIET_S and (len(counts) < 2 or counts[-1] != counts[-2]):
            sandbox.wait(lambda: False, _QUIET_S)
            counts.append(core.lateness().packets)

    with ExitStack() as held:
        held.enter_context(_paused(links))
        bgp.announce_prefixes()
        for _ in range(_MOST_ROUNDS):
            wait_for_idle_speakers()
            if convergence.reached():
                return
            with _paused(speakers):
                held.close()
                wait_for_empty_links()
                held.enter_context(_paused(links))
