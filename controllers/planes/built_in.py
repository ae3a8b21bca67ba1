"""The data planes of `testbed/dataplanes`, each named after its folder there."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from controllers import agent, checks, relaying, switch
from controllers.agent import Action, Branch, Context
from controllers.checks import Check, WrongValue, channel, each, flag, neighbour, optional, whole
from controllers.planes.declaration import DataPlane, register
from controllers.roles import Role
from controllers.wire.amt import Endpoint

_neighbours, _addresses = each(neighbour), each(checks.address)
_word, _share, _bfr_id = whole(0, 2**32 - 1), whole(0, 0xFFFF), whole(1, 0xFFFF)
_dpid = whole(0, 2**64 - 1)


def _branch(value: object, context: Context) -> Branch:
    if not (isinstance(value, tuple | list) and len(value) == len(Branch._fields)):
        raise WrongValue("a Branch(neighbour, label, share)", value)
    far, label, share = value
    return Branch(neighbour(far, context), _word(label, context), _share(share, context))


def _endpoint(value: object, context: Context) -> Endpoint:
    if not (isinstance(value, tuple | list) and len(value) == len(Endpoint._fields)):
        raise WrongValue("an Endpoint(address, port)", value)
    return Endpoint(checks.address(value[0], context), whole(0, 0xFFFF)(value[1], context))


def _one_of(*kinds: type) -> Check:
    def check(value: object, context: Context) -> object:
        if not isinstance(value, kinds):
            raise WrongValue(f"a {' or a '.join(kind.__name__ for kind in kinds)}", value)
        return value

    return check


def _in_folder(
    folder: str, actions: Mapping[type[Action], Mapping[str, Check]], **traits: Any
) -> DataPlane:
    halves = {half: f"testbed.dataplanes.{folder}.{half}" for half in ("simulated", "emulated")}
    return DataPlane(folder.upper(), actions, **(halves | traits))


_FORWARD = {"channel": channel, "upstream": optional(neighbour), "downstream": _neighbours}
_CHANGE = {"entry": _one_of(switch.FlowEntry, switch.GroupEntry)}
_MERGE = {
    "channel": channel,
    "upstreams": _neighbours,
    "downstream": _neighbours,
    "standby": optional(neighbour),
    "standby_after": _word,
}

register(
    _in_folder(
        "channels",
        {agent.Forward: _FORWARD},
        when_protected=_in_folder("merged", {agent.Forward: _FORWARD, agent.Merge: _MERGE}),
    )
)
register(
    _in_folder(
        "bit_strings",
        {
            agent.AdvertiseBfrId: {"bfr_id": _bfr_id},
            agent.Impose: {"channel": channel, "bfr_ids": each(_bfr_id)},
        },
        needs_every_router=True,
        lists_outputs=False,
        needs_ipv4=True,
    )
)
register(
    _in_folder(
        "shared_trees",
        {
            agent.ForwardShared: {"tree": channel, "neighbours": _neighbours},
            agent.MapGroup: {"group": checks.group, "tree": optional(channel), "deliver": flag},
        },
        is_bidirectional=True,
        needs_every_router=True,
        needs_ipv4=True,
    )
)
register(
    _in_folder(
        "labels",
        {
            agent.ForwardLabelled: {
                "channel": channel,
                "label": _word,
                "upstream": optional(neighbour),
                "branches": each(_branch),
            },
            agent.ReadCounters: {},
        },
        requests={agent.ReadCounters: agent.CountersRead},
        is_coded=True,
        needs_every_router=True,
        carries_user_channels=False,
        needs_ipv4=True,
    )
)
register(
    _in_folder(
        "tunnels",
        {
            agent.Replicate: {
                "channel": channel,
                "parents": _addresses,
                "children": _addresses,
                "deliver": flag,
            }
        },
        role=Role.XTR,
    )
)
register(
    _in_folder(
        "peers",
        {
            agent.Relay: {"channel": channel, "children": _addresses, "to_island": flag},
            agent.SendToIsland: {"payload": checks.payload, "kind": checks.text},
            agent.ReadArrivals: {},
            agent.Exit: {},
        },
        requests={agent.ReadArrivals: agent.ArrivalsRead},
        role=Role.PEER,
        carries_user_channels=False,
        needs_ipv4=True,
    )
)
register(
    _in_folder(
        "switches",
        {
            **dict.fromkeys((switch.Add, switch.Modify, switch.Delete), _CHANGE),
            switch.Clear: {"switch": _dpid},
            switch.PacketOut: {
                "switch": _dpid,
                "outputs": each(_one_of(switch.Output)),
                "frame": checks.payload,
            },
            switch.Barrier: {"switch": _dpid, "xid": _word},
        },
        role=Role.CONTROLLER,
        needs_every_router=True,
        lists_outputs=False,
        needs_ipv4=True,
    )
)
register(
    _in_folder(
        "relays",
        {
            agent.Forward: _FORWARD,
            relaying.Encapsulate: {
                "channel": channel,
                "upstream": optional(neighbour),
                "gateways": each(_endpoint),
            },
            relaying.Decapsulate: {
                "channel": channel,
                **dict.fromkeys(("relay", "gateway"), optional(checks.address)),
            },
            relaying.Advertise: {"is_on": flag},
            relaying.SendAmt: {
                "local": checks.address,
                "to": _endpoint,
                "payload": checks.payload,
                "kind": checks.text,
            },
        },
    )
)
