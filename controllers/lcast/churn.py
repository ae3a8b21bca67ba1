"""The paper's triggers: when churn calls for a new tree, and whom a departure affects."""

from __future__ import annotations

from collections.abc import Container, Mapping

from controllers.lcast.strategies import Tree

MANY_CLIENTS = 10


def has_churned(before: Mapping[str, int], after: Mapping[str, int]) -> bool:
    """Return whether over a third of the members have changed.

    A change is to join, leave, pass 10 clients or drop to 1.
    """
    churned = stayed = 0
    for member, now in after.items():
        if (then := before.get(member)) is not None:
            stayed += 1
            if then != now and (then <= MANY_CLIENTS < now or now == 1 < then):
                churned += 1
    churned += len(before) + len(after) - 2 * stayed
    return 3 * churned > len(after)


def split_at_departures(tree: Tree, members: Container[str]) -> tuple[Tree, list[str]]:
    """Return the intact part of `tree`, and the `members` that were below one that has gone."""
    intact: dict[str, str] = {}
    cut_off = []
    for member, parent in tree.items():
        if member in members and (parent in intact or parent not in tree):
            intact[member] = parent
        elif member in members:
            cut_off.append(member)
    return intact, cut_off
