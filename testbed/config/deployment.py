"""`--capable` and `--relays`: which ASes have multicast, and where relays stand."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace

from testbed.config.controllers import Controller
from testbed.config.experiment import Experiment
from testbed.config.islands import in_random_order
from testbed.config.naming import NodeFinder
from testbed.errors import BadInput
from topologies import TopologyError, as_name

_FORMS = "a share such as 0.3, a list such as as1,as6, top:N or random:N"
_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e-?\d+)?)\s*(%?)")
_RULE = re.compile(r"(top|random)\s*:\s*(\d{1,9})", re.IGNORECASE)


def planned(experiment: Experiment) -> Experiment:
    """Return the run with its capable routers and its relays, as far as it has a use for them."""
    notes: list[str] = []
    if experiment.protocol.has_gateways:
        _check_anycast(experiment)
    if experiment.settings.capable is not None:
        capable = _capable(experiment, notes)
        if experiment.is_native or experiment.has_islands:
            experiment = _with_capable(experiment.with_notes(*notes), capable)
    if experiment.protocol.place_relays:
        experiment = _with_relays(experiment)
    return experiment.with_notes(*_notes_on_reach(experiment))


def _notes_on_reach(experiment: Experiment) -> Iterator[str]:
    has_gateways, receivers = experiment.protocol.has_gateways, experiment.receivers
    if has_gateways and not experiment.unicast_links:
        yield "every AS has multicast, so no tunnel is needed; --capable says which ASes have it"
    traced = {session.node for session in experiment.trace.sessions} if experiment.trace else ()
    sites = {*receivers, *traced}
    if outside := sum(not experiment.can_serve(node) for node in sites):
        remedy = "there is no relay" if has_gateways else "--protocol amt tunnels to them"
        yield (
            f"multicast does not reach {outside} of the {len(sites)} receivers; `why` says where a"
            f" join stops, and {remedy}"
        )


def _check_anycast(experiment: Experiment) -> None:
    name, settings = experiment.protocol.name, experiment.settings
    if experiment.topology.is_router_level:
        raise BadInput(f"{name}'s anycast needs a map on which each router is an AS")
    if settings.bgp == "frr" or (settings.bgp == "model" and not experiment.is_simulated):
        raise BadInput(f"{name}'s anycast is not announced under --bgp {settings.bgp}")


def _capable(experiment: Experiment, notes: list[str]) -> frozenset[int]:
    topology, graph = experiment.topology, experiment.topology.as_graph
    given, seed = experiment.settings.capable, experiment.settings.seed
    degrees = {asn: graph.degree(asn) for asn in graph.nodes}
    if (chosen := _by_rule("--capable", given, degrees, f"{seed}/islands", notes)) is None:
        named = _listed("--capable", given, experiment, notes)
        chosen = {topology.asn(node) for node in named}
        if partly := [asn for asn in sorted(chosen) if not named.issuperset(topology.ases[asn])]:
            shown = ", ".join(map(topology.shown_as, partly))
            notes.append(f"--capable takes whole ASes, and so every router of {shown}")
    ases = {*chosen, topology.asn(experiment.source)}
    return frozenset(node for asn in ases for node in topology.ases[asn])


def _with_capable(experiment: Experiment, capable: frozenset[int]) -> Experiment:
    experiment = replace(experiment, capable=capable)
    if "capable" in experiment.settings.parameters:
        experiment = experiment.with_notes("--set capable changes nothing beside --capable")
    if not experiment.is_native:
        return experiment
    served, others = experiment.multicast_part, experiment.topology.nodes.keys() - capable
    if others:
        experiment = experiment.with_notes(
            f"multicast is on in {len(capable)} of {experiment.topology.size_in_words}, and the"
            f" source's reaches {len(served)} of them"
        )
    cut_off = [node for node in experiment.appointed if node not in served]
    if cut_off and not experiment.protocol.plane.needs_every_router:  # That is refused later.
        raise BadInput(
            f"{experiment.protocol.name} needs {as_name(cut_off[0])}, which --capable cuts off from"
            " the source"
        )
    if experiment.protocol.has_gateways:  # Those run in the routers that have no multicast.
        return experiment
    return replace(experiment, controllers=dict.fromkeys(others, Controller.NONE))


def _with_relays(experiment: Experiment) -> Experiment:
    topology, settings, notes = experiment.topology, experiment.settings, list[str]()
    places, place = experiment.multicast_part, experiment.protocol.place_relays
    assert place
    if settings.relays is None:
        relays = place(topology, experiment.source, places, experiment.parameters)
        return replace(experiment, relays=tuple(relays))
    degrees = {node: topology.degree(node) for node in places}
    chosen = _by_rule("--relays", settings.relays, degrees, f"{settings.seed}/relays", notes)
    if chosen is None:
        chosen = _listed("--relays", settings.relays, experiment, notes)
    if outside := sorted(set(chosen) - places):
        raise BadInput(
            f"--relays names {', '.join(map(as_name, outside))}, which the source's multicast does"
            " not reach; a relay needs a path of --capable ASes to the source"
        )
    return replace(experiment.with_notes(*notes), relays=tuple(sorted(chosen)))


def _by_rule(
    flag: str, given: object, degrees: Mapping[int, int], seed: str, notes: list[str]
) -> Collection[int] | None:
    """Return the keys of `degrees` that a share or a rule chooses, or `None` if it is neither."""
    text = str(given).strip()
    if number := _NUMBER.fullmatch(text):
        share = float(number[1]) / (100 if number[2] else 1)
        if not 0 <= share <= 1:
            raise BadInput(f"{flag} must be {_FORMS}, and {text} is not a share from 0 to 1")
        return in_random_order(degrees, seed)[: round(share * len(degrees))]
    if not (rule := _RULE.fullmatch(text)):
        return None
    if (count := int(rule[2])) > len(degrees):
        notes.append(f"{flag} {text} has only {len(degrees)} to choose from, and takes them all")
    if rule[1].lower() == "random":
        return in_random_order(degrees, seed)[:count]
    return sorted(degrees, key=lambda key: (-degrees[key], key))[:count]


def _listed(flag: str, given: object, experiment: Experiment, notes: list[str]) -> set[int]:
    if isinstance(given, str):
        given = [name.strip() for name in given.split(",") if name.strip()] or None
    if not isinstance(given, Iterable):
        raise BadInput(f"{flag} must be {_FORMS}")
    finder = NodeFinder(experiment.topology, notes.append)
    try:
        return {node for name in given for node in finder.find_routers(name)[1]}
    except TopologyError as error:
        raise BadInput(f"{flag} must be {_FORMS}: {error}") from None
