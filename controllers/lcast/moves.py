"""When a member may change parent, and how long it must keep the old one, so that nothing is lost.

The invariant: the graph of everyone's `possible_parents` has no cycle. It holds every tunnel that
can carry packets, in whatever order the messages in flight arrive, so packets never loop.

Moves cannot block each other for good. The topmost member that is out of place has a planned parent
whose ancestors are all in place, and once those have released their former parents it may go.
"""

from __future__ import annotations

from controllers.lcast.overlay import Entry, Overlay
from controllers.lcast.pace import Pace
from controllers.lcast.parameters import Timers
from controllers.lcast.strategies import Tree

MAX_MOVING_UPSTREAM = 5
"""The most moves that may be under way above a member that is to move.

An xTR can merge two parents' copies only of RTP. Nested moves multiply any other packet.
"""


def start_moves(
    overlay: Overlay,
    plan: Tree,
    timers: Timers,
    pace: Pace,
    now: float,
    only_orphans: bool,
    due: Tree | None = None,
) -> list[str]:
    """Assign each member its planned parent if that is safe now, and return those that move.

    Only members that have the stream are held to `pace`. `due` is a part of the plan outside
    which every member is known to be in place.
    """
    # A member's linger time was worked out from its ancestors' tunnels. They stay put until it has
    # joined its new parent, lest its old path grow longer than that.
    overdue_s, entries = now - timers.move_timeout_s, overlay.entries
    if not (misplaced := overlay.misplaced(plan if due is None else due)):
        return []
    pinned = overlay.upstream_of(
        parent
        for entry in entries.values()
        if entry.assigned_at > overdue_s and entry.feeder not in (None, entry.assigned)
        for parent in entry.possible_parents
    )
    moved = []
    for rloc in misplaced:
        entry, parent = entries[rloc], plan[rloc]
        if not _is_free_to_move(overlay, entry):
            continue
        is_left = timers.leavers_refuse and _is_below_leaver(overlay, entry)
        if is_left and (entry.feeder == entry.assigned or not overlay.is_fed(parent)):
            continue  # It has the stream, and asks for another parent once a probe is refused.
        must_stay = only_orphans or rloc in pinned or pace.is_spent(now)
        if entry.feeder and (must_stay or not overlay.is_fed(parent)):
            continue
        if not entry.feeder and entry.assigned not in overlay.entries:
            # It has nothing to wait with. A planned ancestor stands in until its parent is safe.
            while parent in plan and may_loop(overlay, rloc, parent):
                parent = plan[parent]
        if may_loop(overlay, rloc, parent):
            continue
        if entry.feeder and _moving_upstream(overlay, rloc, parent) > MAX_MOVING_UPSTREAM:
            continue
        if entry.feeder:
            pace.spend(1, timers.moves_per_s, now)
        entry.assign(parent, now)
        moved.append(rloc)
    return moved


def may_loop(overlay: Overlay, rloc: str, parent: str) -> bool:
    ancestors = overlay.upstream_of([parent])
    return rloc in ancestors or not ancestors <= overlay.entries.keys()


def _moving_upstream(overlay: Overlay, *rlocs: str) -> int:
    upstream = overlay.upstream_of(rlocs) & overlay.entries.keys()
    return sum(len(overlay.entries[rloc].possible_parents) > 1 for rloc in upstream)


def _is_below_leaver(overlay: Overlay, entry: Entry) -> bool:
    parent = overlay.entries.get(entry.assigned or "")
    return parent is not None and parent.registration.is_leaving


def _is_free_to_move(overlay: Overlay, entry: Entry) -> bool:
    """Whether its last move is over, or cannot succeed."""
    if entry.assigned is None and entry.registration.parent:  # An RTR is leaving its parent.
        return False
    if entry.is_attached and not entry.registration.former_parents:
        return True
    if entry.assigned not in overlay.entries or entry.assigned in entry.unreachable:
        return True
    return overlay.entries[entry.assigned].suspect


def linger_s(overlay: Overlay, rloc: str, timers: Timers) -> float:
    """Return how long after joining its assigned parent `rloc` may still need its other uplinks.

    The new parent forwards all that the source sends after the join. What was sent before arrives
    within the delay of the old path, however fast the new one is. A tunnel's whole RTT stands for
    its delay, because routes need not be symmetric. A Map-Notify has it in whole milliseconds.
    """
    delays_s: dict[str, float] = {}

    def tunnel_s(member: str, parent: str) -> float:
        rtt_ms = overlay.rtts.measured_ms(member, parent)
        return timers.max_path_delay_s if rtt_ms is None else rtt_ms / 1000

    def slowest_s(member: str, parents: set[str]) -> float:
        return max((delays_s.get(p, 0.0) + tunnel_s(member, p) for p in parents), default=0.0)

    entry = overlay.entries[rloc]
    old_parents = entry.possible_parents - {entry.assigned, entry.second}
    pending, parents_of = list(old_parents), dict[str, set[str]]()
    while pending:  # Depth first, so that a member comes after all that are upstream of it.
        if (member := pending[-1]) in parents_of or member not in overlay.entries:
            if pending.pop() in parents_of and member not in delays_s:
                delays_s[member] = slowest_s(member, parents_of[member])
        else:
            parents_of[member] = overlay.entries[member].possible_parents
            pending += parents_of[member]
    return round(1000 * (slowest_s(rloc, old_parents) + timers.linger_margin_s)) / 1000
