"""The plan is the tree that the Map-Server wants. `moves` leads the members there."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Mapping

from controllers.lcast.strategies import Strategy, Tree


def mend(itr: str, wishes: Mapping[str, str | None], strategy: Strategy) -> Tree:
    """A tree over the members in `wishes`, in which as many as can have the parent they wish for.

    A member whose parent is absent, out of reach or full takes its subtree to the best free place.
    Where a parent has too little room, the earlier wishes win.
    """
    can_reach = strategy.overlay.can_reach
    tree: dict[str, str] = {}
    load: Counter[str] = Counter()
    suitors = defaultdict(list)
    for member, wish in wishes.items():
        suitors[wish].append(member)

    def has_room(parent: str) -> bool:
        return load[parent] < strategy.fanout(parent)

    def graft(child: str, parent: str) -> None:
        tree[child] = parent
        load[parent] += 1

    def grant_wishes_below(top: str) -> None:
        parents = [top]
        for parent in parents:
            for child in suitors[parent]:
                if child not in tree and has_room(parent) and can_reach(child, parent):
                    graft(child, parent)
                    parents.append(child)

    grant_wishes_below(itr)
    while homeless := {member: wish for member, wish in wishes.items() if member not in tree}:
        free = [parent for parent in (itr, *tree) if has_room(parent)]
        heads_first = sorted(homeless, key=lambda member: homeless[member] in homeless)
        options = ((m, [parent for parent in free if can_reach(m, parent)]) for m in heads_first)
        # If nobody can reach any free place, one of them has to try a parent that it has lost.
        member, parents = next((o for o in options if o[1]), (heads_first[0], free))
        graft(member, strategy.place(itr, tree, member, parents))
        grant_wishes_below(member)
    return tree
