"""Spreading start-up's routes. Large maps take rounds: speakers think, then the links deliver.

Left alone on a few cores, thousands of speakers hear long paths before short ones, and announce
each in a packet of its own. In rounds, a router hears its shortest paths first, and in bulk. The
routes that BGP ends with are the same, since they do not depend on timing. OSPF's first flood goes
in rounds too, so that a packet carries many routers' link states.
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
from testbed.emulator.routing.convergence import Convergence, stable_routes

_MOST_ROUNDS, _MOST_OSPF_ROUNDS = 16, 1000
_QUIET_S, _OSPF_QUIET_S = 0.08, 0.02
"""BGP's is longer than TCP delays an acknowledgement, for which a sender may be waiting."""


class Speakers(Protocol):
    """What starting up needs of them."""

    origins: set[int]

    def pids(self) -> list[int]: ...

    def undisturbed(self) -> AbstractContextManager[None]: ...

    def is_established(self, node: int) -> bool: ...

    def is_adjacent(self, node: int) -> bool: ...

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
    routes = stable_routes(core, experiment, bgp.origins)

    def are_established() -> bool:
        return sessions.reached(also=bgp.is_established)

    def has_converged() -> bool:
        progress(routes.done)
        return routes.reached() and are_established()

    if not are_worthwhile(experiment, core):
        bgp.announce_prefixes()
    elif ospf := experiment.ospf_timers:
        adjacencies = Convergence(core, topology, policy, origins=())
        sandbox.expect(
            "OSPF's neighbours", lambda: adjacencies.reached(bgp.is_adjacent), patience_s
        )
        with bgp.undisturbed():
            announce(sandbox, core, bgp, routes, ospf.hello_s, _MOST_OSPF_ROUNDS, _OSPF_QUIET_S)
    else:
        sandbox.expect("BGP's sessions", are_established, patience_s)
        with bgp.undisturbed():
            announce(sandbox, core, bgp, routes, experiment.bgp_timers.keepalive_s)
    sandbox.expect("BGP to converge", has_converged, patience_s)
    bgp.converged()


def are_worthwhile(experiment: Experiment, core: Core) -> bool:
    """Return whether start-up's routes should be spread in rounds.

    Only the delay line can hold packets back.
    """
    held = [link for link in experiment.topology.links if link in core.delay_line]
    return experiment.start_up_messages(held) >= ROUNDS_FROM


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
    sandbox: Sandbox,
    core: Core,
    bgp: Speakers,
    convergence: Convergence,
    limit_s: float,
    most_rounds: int = _MOST_ROUNDS,
    quiet_s: float = _QUIET_S,
) -> None:
    """Spread the routes in rounds, in which the speakers and the links take turns.

    No turn lasts over `limit_s`, lest sessions time out. The last round may not be the end.
    """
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
        while len(counts) < limit_s / quiet_s and (len(counts) < 2 or counts[-1] != counts[-2]):
            sandbox.wait(lambda: False, quiet_s)
            counts.append(core.lateness().packets)

    with ExitStack() as held:
        held.enter_context(_paused(links))
        bgp.announce_prefixes()
        for _ in range(most_rounds):
            wait_for_idle_speakers()
            if convergence.reached():
                return
            with _paused(speakers):
                held.close()
                wait_for_empty_links()
                held.enter_context(_paused(links))
