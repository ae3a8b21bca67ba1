"""An xTR's forwarding state, as OpenFlow 1.3 messages. Nothing here sends them.

A channel is one ALL group, with a bucket for each child and one for the site, and one flow for
each way in. Whatever matches no flow is dropped.
"""

from __future__ import annotations

import socket
from collections.abc import Iterable, Iterator
from typing import Any

from controllers.agent import Channel, Replicate
from controllers.openflow.framework import ofproto_v1_3 as of
from controllers.openflow.framework import ofproto_v1_3_parser as parser
from controllers.openflow.ports import LAN_PORT, TUNNEL_PORT
from controllers.wire.ethernet import multicast_mac
from controllers.wire.family import IPV4, IPV6, Family, family_of, family_of_packet

Datapath = Any
Message = Any

ETHERNET_BYTES = 14
IGMP_COOKIE = int.from_bytes(b"IGMP", "big")
_MLD_TYPES = 130, 131, 132, 143
"""In ICMPv6: the query, MLDv1's report and done, and MLDv2's report."""
_BUNDLE = 1
_XTR_MAC = "02:00:00:00:00:01"


def _flow(switch: Datapath, match: Any, *actions: Any, **fields: int) -> Message:
    apply = parser.OFPInstructionActions(of.OFPIT_APPLY_ACTIONS, list(actions))
    return parser.OFPFlowMod(switch, match=match, instructions=[apply], **fields)


def _punt(switch: Datapath, family: Family, **fields: int) -> Message:
    match = parser.OFPMatch(in_port=LAN_PORT, eth_type=family.ether_type, **fields)
    punt = parser.OFPActionOutput(of.OFPP_CONTROLLER, of.OFPCML_NO_BUFFER)
    return _flow(switch, match, punt, priority=of.OFP_DEFAULT_PRIORITY + 1, cookie=IGMP_COOKIE)


def punt_igmp(switch: Datapath) -> Message:
    return _punt(switch, IPV4, ip_proto=socket.IPPROTO_IGMP)


def punt_mld(switch: Datapath) -> list[Message]:
    icmp = socket.IPPROTO_ICMPV6
    return [_punt(switch, IPV6, ip_proto=icmp, icmpv6_type=kind) for kind in _MLD_TYPES]


def send_to_site(switch: Datapath, packet: bytes) -> Message:
    """Send a multicast packet of either family to the hosts."""
    own, family = bytes.fromhex(_XTR_MAC.replace(":", "")), family_of_packet(packet)
    to = multicast_mac(packet[family.destination_field])
    frame = to + own + family.ether_type.to_bytes(2, "big") + packet
    output = [parser.OFPActionOutput(LAN_PORT)]
    return parser.OFPPacketOut(switch, of.OFP_NO_BUFFER, of.OFPP_CONTROLLER, output, frame)


def bundled(switch: Datapath, messages: Iterable[Message]) -> Iterator[Message]:
    """Have packets see all of `messages` applied, or none (ONF extension 230)."""
    flags = of.ONF_BF_ATOMIC | of.ONF_BF_ORDERED
    yield parser.ONFBundleCtrlMsg(switch, _BUNDLE, of.ONF_BCT_OPEN_REQUEST, flags, [])
    yield from (parser.ONFBundleAddMsg(switch, _BUNDLE, flags, message, []) for message in messages)
    yield parser.ONFBundleCtrlMsg(switch, _BUNDLE, of.ONF_BCT_COMMIT_REQUEST, flags, [])


def delete_group(switch: Datapath, group_id: int) -> Message:
    """Delete a group, and with it the flows that use it."""
    return parser.OFPGroupMod(switch, of.OFPGC_DELETE, of.OFPGT_ALL, group_id)


def is_empty(state: Replicate) -> bool:
    return not (state.children or state.deliver)


def change(switch: Datapath, group_id: int, old: Replicate, new: Replicate) -> Iterator[Message]:
    """Return the messages that turn `old` into `new`, adding before they remove."""
    if is_empty(new):
        if not is_empty(old):
            yield delete_group(switch, group_id)
        return
    command = of.OFPGC_ADD if is_empty(old) else of.OFPGC_MODIFY
    yield parser.OFPGroupMod(switch, command, of.OFPGT_ALL, group_id, list(_buckets(new)))
    before, after = _ways_in(old), _ways_in(new)
    replicate = parser.OFPActionDecNwTtl(), parser.OFPActionGroup(group_id)
    for parent in after - before:
        yield _flow(switch, _match(new.channel, parent), *replicate)
    for parent in before - after:
        yield parser.OFPFlowMod(
            switch,
            command=of.OFPFC_DELETE_STRICT,
            match=_match(new.channel, parent),
            out_port=of.OFPP_ANY,
            out_group=of.OFPG_ANY,
        )


def _ways_in(state: Replicate) -> set[str | None]:
    """The parents' tunnels or, without a parent, the site (`None`)."""
    return set() if is_empty(state) else set(state.parents or [None])


def _rloc_field(end: str, rloc: str) -> dict[str, str]:
    """Return the field that holds a tunnel's `src` or `dst`, with its value."""
    return {f"tun_ipv{family_of(rloc).version}_{end}": rloc}


def _match(channel: Channel, parent: str | None) -> Any:
    ip = f"ipv{channel.family.version}"
    return parser.OFPMatch(
        in_port=TUNNEL_PORT if parent else LAN_PORT,
        eth_type=channel.family.ether_type,
        **{f"{ip}_src": channel.source, f"{ip}_dst": channel.group},
        **(_rloc_field("src", parent) if parent else {}),
    )


def _buckets(state: Replicate) -> Iterator[Any]:
    set_field, output = parser.OFPActionSetField, parser.OFPActionOutput
    if state.deliver:
        mac = multicast_mac(state.channel.family.pack(state.channel.group)).hex(":")
        addresses = set_field(eth_src=_XTR_MAC), set_field(eth_dst=mac)
        yield parser.OFPBucket(actions=[*addresses, output(LAN_PORT)])
    # A relay sends out of the port that the packet came in by, which OpenFlow wants said.
    tunnel = of.OFPP_IN_PORT if state.parents else TUNNEL_PORT
    for child in state.children:
        yield parser.OFPBucket(actions=[set_field(**_rloc_field("dst", child)), output(tunnel)])
