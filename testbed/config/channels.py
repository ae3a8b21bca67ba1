"""A trace's channels in a run: whether it can have them, and what commands call them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from testbed.config.experiment import Experiment
from testbed.errors import BadInput
from topologies.readers.column_option import listed

MOST_EMULATED = 250
"""The most channels that an emulated run may have. Each has a process of its own as its source."""


def planned(experiment: Experiment) -> Experiment:
    """Return the run with notes on its trace's channels, which become one if it has peers."""
    if not (trace := experiment.trace):
        return experiment
    names, protocol = trace.channels, experiment.protocol
    if experiment.video and not experiment.key_frames:
        note = "the video marks no key frame for random access, so zap_ms ends at the first packet"
        experiment = experiment.with_notes(note)
    if len(names) == 1:
        return experiment
    if protocol.has_peers:
        merged = replace(trace, sessions=tuple(replace(s, channel="") for s in trace.sessions))
        return replace(experiment, trace=merged).with_notes(
            f"{protocol.name} has one channel, so the sessions of the trace's {len(names)} channels"
            " all watch it, and zap_ms is null"
        )
    if len(names) > MOST_EMULATED and not experiment.is_simulated:
        raise BadInput(
            f"the trace has {len(names)} channels, and an emulation can have {MOST_EMULATED}; use"
            " --engine simulate, or rename the channel column to have all watch one"
        )
    if all(name == str(number) for number, name in enumerate(names, 1)):
        return experiment
    shown = listed(f"{number} is {name or 'unnamed'}" for number, name in enumerate(names, 1))
    return experiment.with_notes(f"the run numbers the trace's channels: {shown}")


def channel_number(text: str, names: Sequence[str]) -> int:
    """Return the run's number for a channel. Text is first one of the trace's `names`."""
    for number, name in enumerate(names, 1):
        if name and name.casefold() == text.casefold():
            return number
    if not text.isdecimal() or int(text) < 1:
        known = f" or a name ({listed(filter(None, names))})" * any(names)
        raise BadInput(f"expected a channel's number{known}, not {text!r}")
    return int(text)
