"""A Ryu app for multicast on a network of OpenFlow 1.3 switches. Copy it to start your own.

    sudo testbed run topo207 --protocol openflow --app multicast.py
    TESTBED_SET="tree=steiner" ryu-manager --ofp-listen-host 127.0.0.1 multicast.py

It translates between Ryu and `controllers.sdn.Controller`, which makes every decision, and which
the simulator runs too.
"""

from __future__ import annotations

import os
import time
from collections.abc import Hashable, Iterator
from typing import Any

from ryu.base.app_manager import RyuApp
from ryu.controller import ofp_event
from ryu.controller.event import EventBase
from ryu.controller.handler import DEAD_DISPATCHER, MAIN_DISPATCHER, set_ev_cls
from ryu.lib import hub
from ryu.ofproto import ofproto_v1_3 as of
from ryu.ofproto import ofproto_v1_3_parser as parser

from controllers import Role, find_protocol, switch
from controllers.agent import Action, Event, SetTimer, TimerFired

TICK_S = 0.02
FLOW_COMMANDS = {
    switch.Add: of.OFPFC_ADD,
    switch.Modify: of.OFPFC_MODIFY_STRICT,
    switch.Delete: of.OFPFC_DELETE_STRICT,
}
ANYWHERE = {"out_port": of.OFPP_ANY, "out_group": of.OFPG_ANY}


class EventTick(EventBase):
    """The event that has the app look at its timers.

    Timers are looked at on the app's own thread, so nothing needs a lock.
    """


class MulticastApp(RyuApp):
    OFP_VERSIONS = (of.OFP_VERSION,)

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        protocol = find_protocol(os.environ.get("TESTBED_PROTOCOL", "openflow"))
        pairs = (pair.partition("=") for pair in os.environ.get("TESTBED_SET", "").split())
        parameters = protocol.configure(settings={key: value for key, _, value in pairs})
        make: Any = protocol.agents[Role.CONTROLLER]
        self.controller = make(None, parameters)
        self.datapaths: dict[int, Any] = {}
        self.timers: dict[Hashable, float] = {}

    def start(self) -> Any:
        super().start()
        return hub.spawn(self.tick)

    def tick(self) -> None:
        while self.is_active:
            hub.sleep(TICK_S)
            self.send_event(self.name, EventTick())

    @set_ev_cls(EventTick)
    def fire_timers(self, event: EventTick) -> None:
        now = time.monotonic()
        for key in [key for key, due in self.timers.items() if due <= now]:
            del self.timers[key]
            self.tell(TimerFired(key))

    @set_ev_cls(ofp_event.EventOFPStateChange, [MAIN_DISPATCHER, DEAD_DISPATCHER])
    def connection_changed(self, event: Any) -> None:
        datapath, dpid = event.datapath, event.datapath.id
        if event.state == MAIN_DISPATCHER:
            self.datapaths[dpid] = datapath
            live = sorted(number for number, port in datapath.ports.copy().items() if is_live(port))
            self.tell(switch.SwitchConnected(dpid, tuple(live)))
        elif self.datapaths.get(dpid) is datapath:
            del self.datapaths[dpid]
            self.tell(switch.SwitchLost(dpid))

    @set_ev_cls(ofp_event.EventOFPPortStatus, MAIN_DISPATCHER)
    def port_changed(self, event: Any) -> None:
        message = event.msg
        port = switch.Port(message.datapath.id, message.desc.port_no)
        is_there = message.reason != of.OFPPR_DELETE
        self.tell(switch.PortChanged(port, is_there and is_live(message.desc)))

    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)
    def packet_in(self, event: Any) -> None:
        port = switch.Port(event.msg.datapath.id, event.msg.match["in_port"])
        self.tell(switch.PacketIn(port, bytes(event.msg.data)))

    @set_ev_cls(ofp_event.EventOFPBarrierReply, MAIN_DISPATCHER)
    def barrier_answered(self, event: Any) -> None:
        self.tell(switch.BarrierAnswered(event.msg.datapath.id, event.msg.xid))

    @set_ev_cls(ofp_event.EventOFPErrorMsg, MAIN_DISPATCHER)
    def refused(self, event: Any) -> None:
        self.logger.error("switch %s refused a message: %s", event.msg.datapath.id, event.msg)

    def tell(self, event: Event) -> None:
        now = time.monotonic()
        for action in self.controller.handle(event, now):
            if isinstance(action, SetTimer):
                self.timers[action.key] = now + action.delay_s
            elif isinstance(action, switch.Command) and action.switch in self.datapaths:
                for message in messages(self.datapaths[action.switch], action):
                    message.datapath.send_msg(message)


def is_live(port: Any) -> bool:
    return bool(port.port_no <= of.OFPP_MAX and port.state & of.OFPPS_LIVE)


def messages(datapath: Any, command: Action) -> Iterator[Any]:
    match command:
        case switch.Change(switch.FlowEntry(_, priority, match, action)):
            apply = parser.OFPInstructionActions(of.OFPIT_APPLY_ACTIONS, actions(action))
            yield parser.OFPFlowMod(
                datapath,
                command=FLOW_COMMANDS[type(command)],
                priority=priority,
                match=parser.OFPMatch(**match),
                instructions=[apply],
                **ANYWHERE,
            )
        case switch.Delete(switch.GroupEntry(_, number)):
            yield parser.OFPGroupMod(datapath, of.OFPGC_DELETE, group_id=number)
        case switch.Change(switch.GroupEntry(_, number, steps, watched)):
            ports = watched or [of.OFPP_ANY] * len(steps)
            buckets = [
                parser.OFPBucket(watch_port=port, actions=actions(step))
                for step, port in zip(steps, ports, strict=True)
            ]
            kind = of.OFPGT_FF if watched else of.OFPGT_ALL
            verb = of.OFPGC_ADD if isinstance(command, switch.Add) else of.OFPGC_MODIFY
            yield parser.OFPGroupMod(datapath, verb, kind, number, buckets)
        case switch.Clear():
            yield parser.OFPFlowMod(datapath, command=of.OFPFC_DELETE, **ANYWHERE)
            yield parser.OFPGroupMod(datapath, of.OFPGC_DELETE, group_id=of.OFPG_ALL)
        case switch.PacketOut(_, outputs, frame):
            send = actions(*outputs)
            yield parser.OFPPacketOut(datapath, of.OFP_NO_BUFFER, of.OFPP_CONTROLLER, send, frame)
        case switch.Barrier(_, xid):
            barrier = parser.OFPBarrierRequest(datapath)
            barrier.set_xid(xid)
            yield barrier


def actions(*steps: switch.Output | switch.ToGroup) -> list[Any]:
    found = []
    for step in steps:
        if isinstance(step, switch.ToGroup):
            found.append(parser.OFPActionGroup(step.id))
        else:
            found += [parser.OFPActionSetField(eth_src=step.eth_src)] if step.eth_src else []
            found.append(parser.OFPActionOutput(step.port, of.OFPCML_NO_BUFFER))
    return found
