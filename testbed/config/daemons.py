"""`--pim-daemon` and `--daemon`: which routers run a real daemon, and with what configuration."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import replace

from testbed.config.controllers import Controller
from testbed.config.experiment import Experiment
from testbed.config.naming import NodeFinder
from testbed.config.settings import Settings
from testbed.errors import BadInput
from topologies import as_name

MOST_INTERFACES = 32
"""The most multicast interfaces that a router can have, which is Linux's MAXVIFS."""
_PIMD_TIMERS = "hello_period_s", "join_prune_period_s"


def with_implied(settings: Settings, named: Collection[str]) -> Settings:
    """Choose the protocol and the BGP speaker that a daemon needs, unless the user has."""
    if settings.pim_daemon is None and settings.daemon is None:
        return settings
    if settings.protocol == Settings.protocol and "protocol" not in named:
        settings = replace(settings, protocol="pim")
    if settings.pim_daemon and settings.bgp == Settings.bgp and "bgp" not in named:
        settings = replace(settings, bgp="frr")
    return settings


def planned(experiment: Experiment) -> Experiment:
    """Return the run with its routers handed over to their daemons."""
    settings = experiment.settings
    if settings.pim_daemon is None and settings.daemon is None:
        return experiment
    from testbed.config.daemon_template import Template  # Jinja is slow to import.

    notes: list[str] = []
    nodes = _routers(experiment, NodeFinder(experiment.topology, notes.append))
    experiment = replace(experiment, controllers=dict.fromkeys(nodes, Controller.DAEMON))
    for node in experiment.daemon_routers:
        _check_interfaces(experiment, node)
    template = Template(experiment)
    texts = {node: template.render(node) for node in experiment.daemon_routers}
    notes += _notes(experiment, template.variables)
    return replace(experiment, daemon_configurations=texts).with_notes(*notes)


def _routers(experiment: Experiment, finder: NodeFinder) -> Iterator[int]:
    given = experiment.settings.pim_daemon
    kind, colon, listed = ("frr" if given is None else str(given)).partition(":")
    names = [name.strip() for name in listed.split(",")]
    if kind != "frr" or (colon and not all(names)):
        raise BadInput(f"--pim-daemon must be frr, or a list such as frr:as2,as5, not {given!r}")
    if not colon:
        yield from experiment.topology.nodes
    for name in filter(None, names):
        yield from finder.find_routers(name)[1]


def _check_interfaces(experiment: Experiment, node: int) -> None:
    links = experiment.topology.degree(node)
    others = ["its site"]
    if experiment.settings.pim_daemon:
        others += ["PIM's Registers", *["the RP's address"] * (node == experiment.rendezvous)]
    if links + len(others) > MOST_INTERFACES:
        remedy = "leave it out of a list such as --pim-daemon frr:as2,as5, or " * bool(
            experiment.settings.pim_daemon
        )
        raise BadInput(
            f"{as_name(node)} needs {links + len(others)} multicast interfaces, for"
            f" {' and '.join([f'{links} links', *others])}, and the kernel allows a daemon"
            f" {MOST_INTERFACES}: {remedy}use a map with smaller hubs"
        )


def _notes(experiment: Experiment, used: Collection[str]) -> Iterator[str]:
    settings = experiment.settings
    if settings.pim_daemon:
        yield "pimd takes its routes from FRR's zebra, so every router runs FRR, as with --bgp frr"
    for node in sorted(experiment.logged.intersection(experiment.daemon_routers)):
        yield f"--log-agents: a daemon controls the router of {as_name(node)}, and has its own log"
    for name in settings.parameters:
        if name not in used:
            yield f"--set {name} does not reach the daemons, whose configuration does not use it"
    if settings.daemon_config and settings.daemon and "CONFIG" not in settings.daemon:
        yield "--daemon does not mention $CONFIG, which is the file that --daemon-config makes"
    if settings.daemon and settings.detect_ms:
        yield "--detect-ms gives BGP its BFD, and your daemon sees only the routes that change"
    for name in _PIMD_TIMERS if settings.pim_daemon and not settings.daemon_config else ():
        if getattr(experiment.parameters, name) % 1:
            yield f"pimd's timers are whole seconds, so its {name} is rounded up"
