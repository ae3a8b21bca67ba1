"""A router's configuration for BIRD: OSPF within its AS, eBGP to others, and iBGP between."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence

from controllers.wire.amt import ANYCAST_PREFIX
from testbed.config.addressing import AddressPlan
from testbed.config.timers import BgpTimers, OspfTimers
from testbed.emulator.kernel.linux import MULTICAST_TABLE
from testbed.emulator.routing.speakers import PREFERENCE, ibgp_hold_s, start_order
from topologies import Topology, neighbour_role
from topologies.interior import interior_of

_ROUTER = """\
router id {own.router_id};
timeformat log "%s.%6f";
log stderr {{ trace, info, remote, warning, error, auth, fatal, bug }};
protocol device {{ }}
protocol static origin {{ {ip}; {routes} disabled {silent}; }}
protocol kernel {{ {ip} {{ export filter {{ krt_prefsrc = {own.router}; accept; }}; }}; }}
template bgp neighbour {{
    local as {own.asn};
    hold time {timers.hold_s};
    keepalive time {timers.keepalive_s};
    connect delay time {timers.connect_delay_s};
    connect retry time {timers.connect_retry_s};
    error wait time {timers.error_wait_s}, {timers.error_wait_s};
    graceful restart off;
    long lived graceful restart off;
    bfd {bfd};
}}
"""

_BFD = """\
protocol bfd links {{
    disabled {waits};
    debug {{ events }};
    interface "*" {{
        interval {timers.bfd_interval_ms} ms;
        idle tx interval {timers.bfd_idle_ms} ms;
        multiplier {timers.bfd_multiplier};
    }};
}}
"""

_SESSION = """\
protocol bgp peer{far.number} from neighbour {{
    neighbor {address} as {far.asn};
    passive {passive};
    med metric {ranks_ties};
    {ip} {{ {policy} }};{multicast}
}}
"""

# Multiprotocol BGP's routes for multicast (RFC 4760), with a table of their own in the kernel too.
_MULTICAST = """\
{ip} table multicast_routes;
protocol pipe {{
    table master{version}; peer table multicast_routes;
    import none; export where source = RTS_STATIC;
}}
protocol kernel {{ kernel table {table}; {ip} {{ table multicast_routes; export all; }}; }}
"""
_MULTICAST_CHANNEL = "\n    {ip} multicast {{ table multicast_routes; {policy} }};"
_ANYCAST = 'protocol direct {{ interface "lo"; {ip} {{ import where net = {prefix}; }}; }}\n'

_INTERNAL_SESSION = """\
protocol bgp peer_within{far.number} from neighbour {{
    local {own.router} as {own.asn};
    neighbor {far.router} as {own.asn};
    hold time {hold_s};
    keepalive time {keepalive_s};
    connect retry time {timers.connect_delay_s};
    bfd off;
    passive {passive};{reflection}
    {ip} {{
        import all;
        export where source = RTS_BGP && dest != RTD_UNREACHABLE;
        next hop self ebgp;
        add paths {add_paths};
    }};
}}
"""

# BIRD is started as if it were restarting gracefully. It then holds back its first link state until
# it has met its neighbours, where it would otherwise send an empty one and wait 5 s to replace it.
_OSPF = """\
protocol ospf {version} interior {{
    tick {ospf.tick_s};
    ecmp yes limit 1;
    graceful restart on;
    graceful restart time {meeting_s};
    {ip} {{
        import where source = RTS_OSPF_EXT2 || net.len = {bits};
        export where source = RTS_STATIC;
    }};
    area 0 {{
{area}    }};
}}
"""

_OSPF_LINK = """\
        interface "{name}" {{
            type ptp; cost {weight}; bfd {bfd};
            hello {ospf.hello_s}; dead {ospf.dead_s}; retransmit {ospf.retransmit_s};
        }};
"""

_STARTED_MEANWHILE, _STARTED_A_SECOND = 180, 400
_OWN = "source = RTS_STATIC || source = RTS_DEVICE"
_OWN_WITH_OSPF = "source = RTS_STATIC || source = RTS_OSPF_EXT2"


def configuration(
    topology: Topology,
    plan: AddressPlan,
    node: int,
    policy: str,
    timers: BgpTimers,
    announces: bool = True,
    prefixes: Sequence[str] = (),
    order: Mapping[int, int] | None = None,
    runs_bfd: bool = True,
    ospf: OspfTimers | None = None,
    multicast_peers: Collection[int] = (),
    is_relay: bool = False,
) -> str:
    order, interior = order or start_order(topology), interior_of(topology)
    common = {"own": plan[node], "timers": timers, "ip": f"ipv{plan.family.version}"}
    common["bfd"] = _switch(timers.bfd_interval_ms)
    routes = " ".join(f"route {prefix} unreachable;" for prefix in prefixes or [plan[node].prefix])
    parts = [_ROUTER.format(routes=routes, silent=_switch(not announces), **common)]
    if timers.bfd_interval_ms:
        parts.append(_BFD.format(waits=_switch(not runs_bfd), **common))
    if multicast_peers:
        parts.append(
            _MULTICAST.format(version=plan.family.version, table=MULTICAST_TABLE, **common)
        )
    if is_relay:
        parts.append(_ANYCAST.format(prefix=ANYCAST_PREFIX[plan.family], **common))
    parts += (
        _SESSION.format(
            far=plan[far],
            address=plan.link_address(far, node),
            passive=_switch(not _calls(order, node, far)),
            policy=(filters := _policy(topology, node, far, policy)),
            multicast=_MULTICAST_CHANNEL.format(policy=filters, **common)
            * (far in multicast_peers),
            ranks_ties=_switch(topology.ties_seed is not None),
            **common,
        )
        for far in interior.ebgp_neighbours(node)
    )
    if ospf and interior.ospf_neighbours(node):
        parts.append(_ospf(topology, plan, node, ospf, common))
        parts += _ibgp(topology, plan, node, ibgp_hold_s(timers, ospf), common)
    return "".join(parts)


def _switch(is_on: object) -> str:
    return "on" if is_on else "off"


def _calls(order: Mapping[int, int], node: int, neighbour: int) -> bool:
    """BIRD waits most of a second, so the earlier one calls if the other will listen by then."""
    is_soon = abs(order[node] - order[neighbour]) < _STARTED_MEANWHILE
    return (order[node] < order[neighbour]) == is_soon


def _policy(topology: Topology, node: int, far: int, policy: str) -> str:
    """Under Gao and Rexford's rules, prefer customers, and carry traffic only to or from one."""
    role = None if policy == "shortest" else neighbour_role(topology, node, far)
    marks = [f"bgp_local_pref = {PREFERENCE[role]};"] if role else []
    marks += [f"bgp_med = {topology.tie_rank(node, far)};"] * (topology.ties_seed is not None)
    taken = f"filter {{ {' '.join(marks)} accept; }}" if marks else "all"
    is_transit = role in (None, "customer")
    customers = f"bgp_local_pref = {PREFERENCE['customer']}"
    if not interior_of(topology).ospf_neighbours(node):
        return f"import {taken}; export {'all' if is_transit else f'where {_OWN} || {customers}'};"
    learnt = "source = RTS_BGP && dest != RTD_UNREACHABLE" + f" && {customers}" * (not is_transit)
    own = f"if {_OWN_WITH_OSPF} then {{ bgp_origin = ORIGIN_IGP; accept; }}"
    return f"import {taken}; export filter {{ {own} if {learnt} then accept; reject; }};"


def _ospf(
    topology: Topology, plan: AddressPlan, node: int, ospf: OspfTimers, common: Mapping[str, object]
) -> str:
    interior, bits = interior_of(topology), plan.family.bits
    area = [f"        stubnet {plan[node].router}/{bits};\n"] if interior.has_bgp else []
    area += (
        _OSPF_LINK.format(name=plan.interface(far), weight=weight, ospf=ospf, **common)
        for far, weight in interior.ospf_neighbours(node).items()
    )
    return _OSPF.format(
        version="v2" if plan.family.version == 4 else "v3",
        ospf=ospf,
        meeting_s=ospf.hello_s + ospf.tick_s * (1 + len(topology.nodes) // _STARTED_A_SECOND),
        bits=bits,
        area="".join(area),
        **common,
    )


def _ibgp(
    topology: Topology, plan: AddressPlan, node: int, hold_s: int, common: Mapping[str, object]
) -> Iterator[str]:
    """Yield the sessions. A reflector passes on every exit, so that each picks its nearest."""
    interior = interior_of(topology)
    reflectors = interior.reflectors(topology.asn(node))
    for peer in interior.ibgp_peers(node):
        is_client = node in reflectors and peer not in reflectors
        is_reflector = peer in reflectors and node not in reflectors
        cluster = (
            f"\n    rr client;\n    rr cluster id {plan[min(reflectors or [node])].router_id};"
        )
        yield _INTERNAL_SESSION.format(
            far=plan[peer],
            hold_s=hold_s,
            keepalive_s=hold_s // 3,
            passive=_switch(is_client or (node > peer and not is_reflector)),
            reflection=cluster * is_client,
            add_paths="tx" if is_client else "rx",
            **common,
        )
