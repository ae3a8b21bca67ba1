"""The Ryu app between the agents and the sites' switches.

It turns an xTR agent's `Replicate` into OpenFlow, and passes IGMP or MLD both ways. It remembers
what each switch should hold, so one that connects late, or again, is brought up to date.
"""

from __future__ import annotations

import threading
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from itertools import chain
from typing import Any

from controllers.agent import Channel, Replicate
from controllers.openflow import flows
from controllers.openflow.coordinator import CoordinatorApp
from controllers.openflow.framework import (
    MAIN_DISPATCHER,
    RyuApp,
    ofp_event,
    set_ev_cls,
    start_apps,
)
from controllers.openflow.framework import ofproto_v1_3 as of
from controllers.openflow.framework import ofproto_v1_3_parser as parser
from controllers.openflow.user_apps import apps_in
from controllers.wire.family import IPV4, Family

_TABLES_XID = int.from_bytes(b"xTR!", "big")
"""The transaction id of our changes to tables, which tells their answers from other apps'."""
_FIRST_GROUP = 4_000_000_001
"""The groups from here up are ours. Lower ones are left to other apps."""


class XtrApp(RyuApp):
    """The Ryu app that programs the xTRs' OpenFlow switches.

    Its `on_` attributes are called, on the framework's thread, with the datapath id first.

    A switch is ready once it has taken its tables. If it refuses them, or a later change to them,
    `on_refusal` is called, and it is not ready until it has connected again. `on_error` hears of
    every error, whichever app caused it.
    """

    OFP_VERSIONS = (of.OFP_VERSION,)
    site_family: Family = IPV4
    """The hosts' address family. It is set before any switch connects."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.on_ready: Callable[[int], None] = lambda dpid: None
        self.on_igmp: Callable[[int, bytes], None] = lambda dpid, packet: None
        self.on_error: Callable[[int, str], None] = lambda dpid, text: None
        self.on_refusal: Callable[[int, str], None] = lambda dpid, text: None
        self._refusing: set[int] = set()
        self._switches: dict[int, flows.Datapath] = {}
        self._states: defaultdict[int, dict[Channel, Replicate]] = defaultdict(dict)
        self._group_ids: dict[Channel, int] = {}
        self._found_groups: dict[int, list[int]] = {}
        """Our groups that each switch held when it connected."""
        self._lock = threading.RLock()

    def replicate(self, dpid: int, state: Replicate) -> None:
        """Replace a switch's forwarding state for one channel."""
        with self._lock:
            old = self._states[dpid].pop(state.channel, Replicate(state.channel))
            if not flows.is_empty(state):
                self._states[dpid][state.channel] = state
            if dpid in self._switches and state != old:
                self._program(self._change(self._switches[dpid], old, state))

    def clear(self, dpid: int) -> None:
        """Remove every channel from a switch."""
        with self._lock:
            for channel in list(self._states[dpid]):
                self.replicate(dpid, Replicate(channel))

    def send_igmp(self, dpid: int, packet: bytes) -> None:
        """Send an IGMP packet to a switch's site, if the switch is connected."""
        if switch := self._switches.get(dpid):
            self._send([flows.send_to_site(switch, packet)])

    def _change(
        self, switch: flows.Datapath, old: Replicate, new: Replicate
    ) -> Iterable[flows.Message]:
        group_id = self._group_ids.setdefault(new.channel, _FIRST_GROUP + len(self._group_ids))
        return flows.change(switch, group_id, old, new)

    @staticmethod
    def _send(messages: Iterable[flows.Message]) -> None:
        for message in messages:
            message.datapath.send_msg(message)

    def _program(self, messages: Iterable[flows.Message]) -> None:
        for message in messages:
            message.xid = _TABLES_XID
            self._send([message])

    @set_ev_cls(ofp_event.EventOFPStateChange, MAIN_DISPATCHER)
    def _switch_connected(self, event: Any) -> None:
        """Ask for the switch's groups, since it may hold ours from before a restart."""
        switch = event.datapath
        with self._lock:
            self._switches.pop(switch.id, None)
            self._refusing.discard(switch.id)
            self._found_groups[switch.id] = []
            self._program([parser.OFPGroupStatsRequest(switch)])

    @set_ev_cls(ofp_event.EventOFPGroupStatsReply, MAIN_DISPATCHER)
    def _groups_listed(self, event: Any) -> None:
        if event.msg.xid == _TABLES_XID:
            found = self._found_groups[event.msg.datapath.id]
            found += [group.group_id for group in event.msg.body if group.group_id >= _FIRST_GROUP]
            if not event.msg.flags & of.OFPMPF_REPLY_MORE:
                self._replace_tables(event.msg.datapath, found)

    def _replace_tables(self, switch: flows.Datapath, old_groups: Iterable[int]) -> None:
        with self._lock:
            self._switches[switch.id] = switch
            removals = (flows.delete_group(switch, group_id) for group_id in old_groups)
            states = self._states[switch.id].values()
            tables = (self._change(switch, Replicate(state.channel), state) for state in states)
            is_ipv4 = self.site_family is IPV4
            punts = [flows.punt_igmp(switch)] if is_ipv4 else flows.punt_mld(switch)
            # In one step, since a switch that connects again is still forwarding.
            everything = chain(removals, punts, *tables)
            self._program([*flows.bundled(switch, everything), parser.OFPBarrierRequest(switch)])

    @set_ev_cls(ofp_event.EventOFPBarrierReply, MAIN_DISPATCHER)
    def _switch_programmed(self, event: Any) -> None:
        """A switch answers a barrier after any errors for the messages before it."""
        if event.msg.xid == _TABLES_XID and event.msg.datapath.id not in self._refusing:
            self.on_ready(event.msg.datapath.id)

    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)
    def _packet_in(self, event: Any) -> None:
        if event.msg.cookie == flows.IGMP_COOKIE:
            self.on_igmp(event.msg.datapath.id, bytes(event.msg.data[flows.ETHERNET_BYTES :]))

    @set_ev_cls(ofp_event.EventOFPErrorMsg, MAIN_DISPATCHER)
    def _refused(self, event: Any) -> None:
        dpid, text = event.msg.datapath.id, f"type {event.msg.type}, code {event.msg.code}"
        self.on_error(dpid, text)
        if event.msg.xid == _TABLES_XID and dpid not in self._refusing:
            self._refusing.add(dpid)
            self.on_refusal(dpid, text)


def start(
    user_files: Sequence[str], socket_path: str, folder: str = "."
) -> tuple[XtrApp, CoordinatorApp]:
    """Start our apps and the user's. A subclass of `XtrApp` takes its place."""
    apps: list[type[RyuApp]] = [
        CoordinatorApp,
        *(app for path in user_files for app in apps_in(path, folder)),
    ]
    if not any(issubclass(app, XtrApp) for app in apps):
        apps.append(XtrApp)
    coordinator, *others = start_apps(apps, socket_path)
    return next(app for app in others if isinstance(app, XtrApp)), coordinator
