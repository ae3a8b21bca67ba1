"""`--log-agents`: the ASes whose agents' events and actions are logged."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from controllers.protocol import Role
from testbed.config.experiment import Experiment
from testbed.config.naming import NodeFinder
from testbed.errors import BadInput
from topologies import TopologyError, as_name


def planned(experiment: Experiment) -> Experiment:
    """Return the run with the routers that `--log-agents` names."""
    given = experiment.settings.log_agents
    if given is None or experiment.protocol.has_switches:
        return experiment
    names = [name.strip() for name in given.split(",")] if isinstance(given, str) else given
    notes: list[str] = []
    finder = NodeFinder(experiment.topology, notes.append)
    try:
        listed = names if isinstance(names, Sequence) else [names]
        nodes = {node for name in listed if name != "" for node in finder.find_routers(name)[1]}
    except TopologyError as error:
        raise BadInput(f"--log-agents: {error}") from None
    if not nodes:
        raise BadInput(f"--log-agents must list ASes, as in as3,as9, not {given!r}")
    on_routers = Role.ROUTER in experiment.protocol.agents
    for node in sorted(nodes):
        if not experiment.has_agent(node):
            notes.append(f"--log-agents: no agent controls the router of {as_name(node)}")
        elif not on_routers and node not in experiment.sites:
            notes.append(f"--log-agents: {as_name(node)} has no agent until it joins")
    return replace(experiment.with_notes(*notes), logged=frozenset(nodes))
