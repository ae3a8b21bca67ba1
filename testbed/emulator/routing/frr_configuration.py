"""A router's configuration for each of FRR's daemons."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from testbed.config.addressing import AddressPlan
from testbed.config.timers import BgpTimers, OspfTimers
from testbed.emulator.routing.speakers import PREFERENCE, ibgp_hold_s
from topologies import Topology, neighbour_role
from topologies.interior import interior_of

_ROUTE_MAPS = """\
route-map from-customer permit 10
 set local-preference {customer}
exit
route-map from-peer permit 10
 set local-preference {peer}
exit
route-map from-provider permit 10
 set local-preference {provider}
exit
route-map origin permit 10
 set local-preference {customer}
exit
route-map no-transit permit 10
 match local-preference {customer}
exit""".format_map(PREFERENCE)

_OWN_AND_LEARNT = """\
bgp as-path access-list learnt permit .+
route-map learnt permit 10
 match as-path learnt
exit
route-map own permit 10
 match {ip} address prefix-list announced
 set local-preference {preference}
 set origin igp
 set metric 0
exit"""

_BFDD = """\
log timestamp precision 6
debug bfd peer
bfd
 profile links
  detect-multiplier {timers.bfd_multiplier}
  receive-interval {timers.bfd_interval_ms}
  transmit-interval {timers.bfd_interval_ms}
 exit
exit
"""


class Configuration:
    def __init__(
        self,
        topology: Topology,
        plan: AddressPlan,
        node: int,
        policy: str,
        timers: BgpTimers,
        ospf: OspfTimers | None,
    ) -> None:
        self._topology, self._plan, self._node, self._own = topology, plan, node, plan[node]
        self._policy, self._timers, self._ospf = policy, timers, ospf
        self._interior = interior = interior_of(topology)
        self._weights = interior.ospf_neighbours(node)
        self._external = {plan.link_address(n, node): n for n in interior.ebgp_neighbours(node)}
        is_ipv4 = plan.family.version == 4
        self._ip, self._igp = ("ip", "ospf") if is_ipv4 else ("ipv6", "ospf6")
        self._family = f"ipv{plan.family.version} unicast"
        self.ospf_daemon = f"{self._igp}d" if self._weights else None
        self.has_bgp = interior.has_bgp

    def zebra(self) -> Iterator[str]:
        """Yield zebra's lines, which keep OSPF's routes to links out of the kernel."""
        ip, bits = self._ip, self._plan.family.bits
        yield from ("route-map source permit 10", f" set src {self._own.router}", "exit")
        yield f"{ip} protocol bgp route-map source"
        if self._weights:
            yield f"{ip} prefix-list links permit {self._plan.family.links} le {bits}"
            yield from ("route-map source deny 5", f" match {ip} address prefix-list links", "exit")
            yield f"{ip} protocol {self._igp} route-map source"

    def bfdd(self) -> list[str]:
        return _BFDD.format(timers=self._timers).splitlines()

    def ospfd(self, runs_bfd: bool) -> Iterator[str]:
        assert self._ospf
        ospf, igp, prefix = self._ospf, self._igp, f" {self._ip} {self._igp}"
        yield "log timestamp precision 6"
        yield self._announced()
        yield "route-map announced permit 10"
        yield from (f" match {self._ip} address prefix-list announced", "exit")
        for far, weight in self._weights.items():
            yield f"interface {self._plan.interface(far)}"
            yield from (f"{prefix} network point-to-point", f"{prefix} cost {weight}")
            yield f"{prefix} hello-interval {ospf.hello_s}"
            yield f"{prefix} dead-interval {ospf.dead_s}"
            yield f"{prefix} retransmit-interval {ospf.retransmit_s}"
            yield from (f"{prefix} area 0", "exit")
        if self.has_bgp:
            yield from ("interface lo", f"{prefix} area 0", "exit")
        yield from self.ospf_bfd() if runs_bfd else ()
        yield from (f"router {igp}", f" {igp} router-id {self._own.router_id}", " maximum-paths 1")
        yield from (" log-adjacency-changes detail", " timers lsa min-arrival 0")
        yield from [" timers throttle lsa all 0"] * (igp == "ospf")
        yield " timers throttle spf 0 50 1000"
        yield " redistribute kernel route-map announced"

    def ospf_bfd(self) -> Iterator[str]:
        for far in self._weights:
            yield f"interface {self._plan.interface(far)}"
            yield f" {self._ip} {self._igp} bfd"
            yield from (f" {self._ip} {self._igp} bfd profile links", "exit")

    def _announced(self) -> str:
        """Return the list of what a site announces: any prefix but a link's or one router's."""
        family = self._plan.family
        everything = f"{family.address(0)}/0 ge 1 le {family.bits - 2}"
        return f"{self._ip} prefix-list announced permit {everything}"

    def bgpd(self, prefixes: Sequence[str], is_paced: bool, runs_bfd: bool) -> Iterator[str]:
        own, timers = self._own, self._timers
        yield "log timestamp precision 6"
        yield _ROUTE_MAPS
        if self._weights:
            yield self._announced()
            yield _OWN_AND_LEARNT.format(ip=self._ip, preference=PREFERENCE["customer"])
        yield from self._tie_ranks()
        yield f"router bgp {own.asn}"
        yield from [" bgp always-compare-med"] * (self._topology.ties_seed is not None)
        yield f" bgp router-id {own.router_id}"
        yield " bgp bestpath compare-routerid"
        yield " bgp graceful-restart-disable"
        yield " no bgp default ipv4-unicast"
        yield " no bgp ebgp-requires-policy"
        yield " no bgp network import-check"
        yield " bgp log-neighbor-changes"
        yield " coalesce-time 0"
        yield f" timers bgp {timers.keepalive_s} {timers.hold_s}"
        for address, neighbour in self._external.items():
            yield f" neighbor {address} remote-as {self._plan[neighbour].asn}"
        yield from self._internal_sessions()
        yield from self.session_timers(is_paced)
        yield from self.bgp_bfd() if runs_bfd else ()
        yield f" address-family {self._family}"
        yield from ("  maximum-paths 1", "  maximum-paths ibgp 1")
        yield from self.networks(prefixes)
        yield from self._internal_policy()
        for address, neighbour in self._external.items():
            yield f"  neighbor {address} activate"
            role = self._role(neighbour)
            if self._topology.ties_seed is not None:
                yield f"  neighbor {address} route-map from-{neighbour} in"
            elif role:
                yield f"  neighbor {address} route-map from-{role} in"
            if role and role != "customer":
                yield f"  neighbor {address} route-map no-transit out"

    def _role(self, neighbour: int) -> str | None:
        is_plain = self._policy == "shortest"
        return None if is_plain else neighbour_role(self._topology, self._node, neighbour)

    def _tie_ranks(self) -> Iterator[str]:
        """Yield a route map for each neighbour, which gives its routes its rank as their MED."""
        for far in self._external.values() if self._topology.ties_seed is not None else ():
            yield f"route-map from-{far} permit 10"
            yield f" set metric {self._topology.tie_rank(self._node, far)}"
            if role := self._role(far):
                yield f" set local-preference {PREFERENCE[role]}"
            yield "exit"

    def _internal_sessions(self) -> Iterator[str]:
        if self._node in (reflectors := self._interior.reflectors(self._own.asn)):
            yield f" bgp cluster-id {self._plan[reflectors[0]].router_id}"
        for peer in self._interior.ibgp_peers(self._node):
            assert self._ospf
            neighbour, hold_s = (
                f" neighbor {self._plan[peer].router}",
                ibgp_hold_s(self._timers, self._ospf),
            )
            yield f"{neighbour} remote-as internal"
            yield f"{neighbour} update-source {self._own.router}"
            yield f"{neighbour} timers {hold_s // 3} {hold_s}"
            yield f"{neighbour} timers connect {self._timers.connect_delay_s}"

    def _internal_policy(self) -> Iterator[str]:
        reflectors = self._interior.reflectors(self._own.asn)
        if self._weights:
            yield f"  redistribute {self._igp} route-map own"
        for peer in self._interior.ibgp_peers(self._node):
            settings = ["activate", "next-hop-self", "route-map learnt out"]
            if self._node in reflectors and peer not in reflectors:
                settings += "route-reflector-client", "addpath-tx-all-paths"
            yield from (f"  neighbor {self._plan[peer].router} {each}" for each in settings)

    def session_timers(self, is_paced: bool) -> Iterator[str]:
        """Yield the lines that set each external session's timers.

        Start-up is not paced, or it would take minutes.
        """
        timers = self._timers
        retry_s, interval_s = (
            (timers.connect_retry_s, timers.advertisement_s) if is_paced else (1, 0)
        )
        for address in self._external:
            yield f" neighbor {address} timers connect {retry_s}"
            yield f" neighbor {address} advertisement-interval {interval_s}"

    def bgp_bfd(self) -> Iterator[str]:
        for address in self._external:
            yield f" neighbor {address} bfd"
            yield f" neighbor {address} bfd profile links"

    @staticmethod
    def networks(prefixes: Sequence[str]) -> list[str]:
        return [f"  network {prefix} route-map origin" for prefix in prefixes]
