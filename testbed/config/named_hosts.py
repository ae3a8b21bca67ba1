"""What a run's options mean for the named hosts of a topology from Mininet, and for their links."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import replace

from testbed.config.settings import Settings
from topologies import HostLink, Node, Topology
from topologies.names import listed


def _named_hosts(topology: Topology, settings: Settings) -> list[str]:
    """List the hosts that are named as the source or as receivers."""
    wanted = settings.receivers
    receivers = wanted.split(",") if isinstance(wanted, str) else wanted
    names = [settings.source, *(() if isinstance(receivers, int | None) else receivers)]
    return [n.strip() for n in names if isinstance(n, str) and topology.names.is_host(n)]


def with_named_hosts_first(
    topology: Topology, settings: Settings, has_switches: bool = False
) -> tuple[Topology, list[str]]:
    """Let a host that is named as source or receiver be its switch's first, if its link differs.

    The first host carries the stream, so the figures would otherwise be those of another link.
    On OpenFlow switches every host's link differs, by its port. Returns notes too.
    """
    chosen: dict[int, str] = {}
    for name in _named_hosts(topology, settings):
        chosen.setdefault(topology.find(name), name)
    moved, notes = [], []
    for number, name in chosen.items():
        node = topology.nodes[number]
        alike = (host for host in node.hosts if host.casefold() == name.casefold())
        host = name if name in node.hosts else next(alike, node.hosts[0])
        own, firsts = node.host_link(host), node.host_link(node.hosts[0])
        if (own and replace(own, host=node.hosts[0])) != firsts or (
            has_switches and host != node.hosts[0]
        ):
            moved.append(replace(node, hosts=(host, *(h for h in node.hosts if h != host))))
            notes.append(
                f"{host} has another link than {node.hosts[0]}, so it becomes the first host of"
                f" {topology.names.shown(number)}, which carries the stream"
            )
    return topology.with_nodes(moved) if moved else topology, notes


def idle_host_notes(topology: Topology, settings: Settings) -> Iterator[str]:
    """Say which hosts of OpenFlow switches a user might wrongly expect to receive the stream."""
    firsts = {node.hosts[0].casefold() for node in topology.nodes.values() if node.hosts}
    advice = "a program on any other host can join it, and `flows` measures your own programs"
    if len(topology.nodes) == 1:
        yield f"with one switch, the stream has its source there and no receiver; {advice}"
    elif idle := [h for h in _named_hosts(topology, settings) if h.casefold() not in firsts]:
        yield f"one host of each switch receives the stream, so {listed(idle)} will not; {advice}"


def without_host_delays(topology: Topology) -> Topology:
    def undelayed() -> Iterator[Node]:
        for node in topology.nodes.values():
            if node.host_links:
                links = (replace(link, delay_ms=0.0) for link in node.host_links)
                yield replace(node, host_links=tuple(link for link in links if link.is_shaped))

    changed = list(undelayed())
    return topology.with_nodes(changed) if changed else topology


def with_access_delay(topology: Topology, sites: Collection[int], delay_ms: float) -> Topology:
    """Give this delay to the link of every host of these sites, and a host to any that has none."""

    def delayed(node: Node) -> Node:
        name, names = f"h{node.id}", topology.names
        is_taken = names.is_host(name) or names.labelled(name)
        hosts = node.hosts or (f"as{node.id}-host" if is_taken else name,)
        links = (replace(node.host_link(h) or HostLink(h), delay_ms=delay_ms) for h in hosts)
        return replace(node, hosts=hosts, host_links=tuple(links))

    return topology.with_nodes(delayed(topology.nodes[site]) for site in sites)


def host_link_notes(topology: Topology, settings: Settings) -> Iterator[str]:
    """Say which options leave the hosts' links as they are, and which links a simulation omits."""
    links = [link for node in topology.nodes.values() for link in node.host_links]
    for flag, value, kept in (
        ("--loss", settings.loss, [link for link in links if link.loss]),
        ("--bandwidth", settings.bandwidth, [link for link in links if link.bandwidth_mbps]),
    ):
        if value is not None and kept:
            yield f"{flag} is for links between ASes, and leaves {listed([*map(str, kept)])} alone"
    if settings.engine == "simulate":
        carrying = set(topology.host_links.values())
        if idle := [str(link) for link in links if link not in carrying]:
            yield f"only a switch's first host is simulated, so nothing crosses {listed(idle)}"
    elif links and settings.links == "netem":
        yield "hosts' links are on the delay line, whatever --links says"
