"""The sessions of modelled BGP, and the answers to questions about its routes.

A change of links is planned before it is made, since on a large map planning takes far longer than
BGP would. So are the notices that follow from it, such as a hold timer's expiry.
"""

from __future__ import annotations

import math
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple

import numpy as np

from testbed.config.experiment import Experiment
from testbed.emulator.agents.process import HostProcess
from testbed.emulator.kernel.sandbox import Sandbox
from testbed.emulator.links.core import Core
from testbed.emulator.routing.interface import Routing, Stage
from testbed.emulator.routing.model.kernel_routes import KernelRoutes
from testbed.emulator.routing.model.schedule import Schedule, schedule
from testbed.emulator.routing.session_logs import SessionChange
from testbed.engine.as_paths import as_path
from testbed.engine.bgp_model import Bgp
from testbed.engine.bgp_sessions import SessionTimers, loss_notes
from testbed.engine.faults import LinkState
from testbed.engine.shaping import Direction, Shaping, directions
from testbed.engine.stable_paths import NO_ROUTE, StablePaths
from testbed.errors import BadInput
from topologies import Link

MOST_STEPS = 16
"""The most steps in which notices of failures take effect.

More notices than this, as when a hub falls silent, take effect in so many groups.
"""
_REMEMBERED = 8
_NO_SPEAKER = "this run has --bgp model, so no BGP speaker runs; try ip route"


class _Notice(NamedTuple):
    at_s: float
    link: Link
    is_up: bool
    by: str
    """`bgp`, `ospf`, `bfd`, or nothing for a loss of carrier."""


class _Step(NamedTuple):
    at_s: float
    notices: Sequence[_Notice]
    paths: StablePaths


class ModelledBgp(Routing):
    """A model of BGP that writes the kernels' routes. Its times are the monotonic clock's."""

    def __init__(self, sandbox: Sandbox, core: Core, experiment: Experiment) -> None:
        self._core, self._plan, self._topology = core, experiment.addresses, experiment.topology
        self._client_blocks, self._timers = experiment.client_blocks, SessionTimers(experiment)
        self._bgp = Bgp(self._topology, experiment.settings.policy, experiment.settings.seed)
        self.origins = self._bgp.popular
        self.origins.update(experiment.origins)
        self._whole, self._clock = self._bgp.paths, sandbox.clock
        self._states: dict[Link, LinkState] = {}
        self._dead: set[int] = set()
        self._steps: deque[_Step] = deque()
        """Those that the writer has been given, and that have yet to begin."""
        self._changes: list[SessionChange] = []
        self._lock = threading.RLock()
        self._planned = lru_cache(_REMEMBERED)(self._plan_step)
        has_peers = bool(experiment.client_blocks(experiment.source))
        self._kernels = KernelRoutes(self._plan, core.routers, has_peers)
        module = "testbed.emulator.routing.model.writer"
        self._writer = HostProcess(
            sandbox, "route-writer", module, (), lambda notice: None, log="routes"
        )
        paths = {node: router.path for node, router in core.routers.items()}
        self._writer.ask("configure", self._plan, paths, has_peers)

    def launch(self, stage: Stage) -> None:
        """Do nothing, since there is no daemon to start."""

    def converge(self, stage: Stage, logs: Path) -> None:
        with stage("bgp") as progress:
            self._write_tables(sorted(self.origins), progress)

    def announce(self, node: int) -> None:
        """Announce an AS's prefix.

        Its routes appear at once, as they will be when the sessions have settled.
        """
        with self._lock:
            waiting = self._cancel()
            self.origins.add(node)
            self._planned.cache_clear()
            self._write_tables([node], lambda done: None)
            self._carry_out(waiting, [], time.time_ns)

    def _write_tables(self, origins: Sequence[int], progress: Callable[[int], None]) -> None:
        nodes = list(self._topology.nodes)
        table = np.column_stack([self._bgp.paths.next_hops(origin) for origin in origins])
        for done, (node, ranks) in enumerate(zip(nodes, table, strict=True)):
            hops = zip(origins, ranks.tolist(), strict=True)
            self._kernels.write(node, ((o, nodes[rank]) for o, rank in hops if rank != NO_ROUTE))
            progress(done - done % 100)

    def set_links(self, states: Mapping[Link, LinkState], change: Callable[[], int]) -> int:
        with self._lock:
            new = {k: s for k, s in states.items() if s is not self._states.get(k, LinkState.UP)}
            self._states |= new
            waiting = [notice for notice in self._cancel() if notice.link not in new]
            return self._carry_out(waiting, list(self._notices(new)), change)

    def _notices(self, states: Mapping[Link, LinkState]) -> Iterator[_Notice]:
        """Of each session that will end or begin, with its time from the change."""
        for link, state in states.items():
            if (is_up := state is LinkState.UP) != (link in self._bgp.out):
                continue
            delays_s = {"": 0.0}
            if state is not LinkState.DOWN:
                delays_s = self._timers.notices_s(
                    state, self._core.shapings.mean_delay_ms(link), link
                )
            by = min(delays_s, key=delays_s.__getitem__)
            yield _Notice(delays_s[by], link, is_up, by)

    def _cancel(self) -> list[_Notice]:
        """Take back the steps that have not begun. Returns their notices."""
        self._advance(self._writer.call("cancel"))
        steps, self._steps = self._steps, deque()
        return [notice for step in steps for notice in step.notices]

    def _carry_out(
        self, waiting: list[_Notice], new: list[_Notice], change: Callable[[], int]
    ) -> int:
        """The times of `new` count from the instant of `change`."""

        def timed(changed_s: float) -> dict[Link, _Notice]:
            moved = (notice._replace(at_s=changed_s + notice.at_s) for notice in new)
            return {notice.link: notice for notice in (*waiting, *moved)}

        groups = _grouped(sorted(timed(self._clock.monotonic()).values(), key=lambda n: n.at_s))
        paths, planned = self._bgp.paths, []
        for group in groups:  # Each notice ends a session that is up, or begins one that is not.
            planned.append(self._planned(paths, paths.out ^ {notice.link for notice in group}))
            paths = planned[-1][0]
        self._writer.call("load", [writes for _, writes in planned])
        instant_ns, clock = change(), self._clock
        notices = timed(clock.monotonic() - (clock.now() - clock.seconds(instant_ns)))
        groups = [[notices[notice.link] for notice in group] for group in groups]
        starts_s = list(accumulate((max(n.at_s for n in group) for group in groups), max))
        self._writer.ask("begin", starts_s)
        self._steps += map(_Step, starts_s, groups, (paths for paths, _ in planned))
        return instant_ns

    def _plan_step(self, old: StablePaths, out: frozenset[Link]) -> tuple[StablePaths, Schedule]:
        new = old.with_out(out) if out else self._whole
        return new, schedule(self._bgp, old, new, self.origins)

    def _advance(self, now: float) -> float:
        while self._steps and self._steps[0].at_s <= now:
            at_s, notices, paths = self._steps.popleft()
            self._bgp.move_to(paths, at_s)
            epoch_s = self._clock.wall(at_s) + time.time() - time.monotonic()
            self._changes += [
                SessionChange(epoch_s, by, *ends, is_up)
                for _, link, is_up, by in notices
                for ends in directions(link)
                if by and ends[0] not in self._dead
            ]
        return now

    def set_shaping(self, new: Mapping[Direction, Shaping]) -> Sequence[str]:
        link = self._topology.link(*next(iter(new)))
        with self._lock:
            self._bgp.set_delay(link, self._core.shapings.mean_delay_ms(link))
            self._planned.cache_clear()
        return loss_notes(self._core.shapings, new, link)

    def crash(self, node: int) -> None:
        self._dead.add(node)

    def start(self, node: int) -> None:
        self._dead.discard(node)

    def session_changes(self) -> Sequence[SessionChange]:
        if not self._lock.acquire(blocking=False):  # The caller has receivers to read meanwhile.
            return ()
        try:
            self._advance(self._clock.monotonic())
            changes, self._changes = self._changes, []
            return changes
        finally:
            self._lock.release()

    def has_sessions(self, node: int) -> bool:
        with self._lock:
            self._advance(self._clock.monotonic())
            return not any(node in (link.a, link.b) for link in self._bgp.out)

    def as_paths(self, node: int) -> dict[str, tuple[int, ...]]:
        with self._lock:
            now, origins = self._advance(self._clock.monotonic()), sorted(self.origins)
            paths = {origin: self._bgp.path(node, origin, now)[0] for origin in origins}
        return {
            str(prefix): as_path(self._plan, path)
            for origin, path in paths.items()
            if path[-1] == origin and node not in self._dead
            for prefix in (self._plan[origin].prefix, *self._client_blocks(origin))
        }

    def offers(self, node: int, origin: int) -> dict[int, tuple[int, ...]]:
        with self._lock:
            now = self._advance(self._clock.monotonic())
            is_announced = origin in self.origins
            return self._bgp.known_paths(self._plan, node, origin, now) if is_announced else {}

    def updates_received(self, node: int) -> int:
        raise BadInput("counting BGP's updates needs its speakers: use --bgp bird or frr")

    def shell_functions(self, node: int) -> str:
        refusal = f'{{ echo "{_NO_SPEAKER}" >&2; return 1; }}'
        return f"birdc() {refusal}; vtysh() {refusal}"

    def lateness(self) -> Counter[str]:
        return Counter(self._writer.call("lateness"))

    def close(self) -> None:
        self._writer.close()


def _grouped(notices: list[_Notice]) -> list[list[_Notice]]:
    """Those of one instant are one step. Losses of carrier never wait for a timer."""
    at_once, timed = [n for n in notices if not n.by], [n for n in notices if n.by]
    size = math.ceil(len(timed) / MOST_STEPS) or 1
    groups = [at_once, *(timed[first : first + size] for first in range(0, len(timed), size))]
    return list(filter(None, groups))
