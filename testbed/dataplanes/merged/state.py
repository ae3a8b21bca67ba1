"""What both engines make of an agent's `Merge` or `Forward`."""

from __future__ import annotations

from dataclasses import replace

from controllers.agent import Action, Forward, Merge


def as_merge(action: Action) -> Merge | None:
    """Return a `Forward` or a `Merge` as a `Merge`, or `None` for any other action.

    An upstream cannot be the standby as well.
    """
    if isinstance(action, Forward):
        upstreams = () if action.upstream is None else (action.upstream,)
        return Merge(action.channel, upstreams, action.downstream)
    if not isinstance(action, Merge):
        return None
    return replace(action, standby=None) if action.standby in action.upstreams else action


def ways_in(state: Merge) -> dict[int, tuple[int, ...]]:
    """Return the outputs of each neighbour that has any, from the primary to the standby."""
    inputs = *state.upstreams, *([] if state.standby is None else [state.standby])
    outputs = {far: tuple(sorted(set(state.downstream) - {far})) for far in inputs}
    return {far: each for far, each in outputs.items() if each}
