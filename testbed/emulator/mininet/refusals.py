"""The methods of Mininet's classes that have no meaning here, and what to use in their place."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import NoReturn, TypeVar

from testbed.config.machine import find_program
from testbed.errors import BadInput

Class = TypeVar("Class", bound=type)
Advice = Mapping[str, str]
"""The advice for some methods, whose names are joined by spaces."""

_NEW_NODE = "a run's nodes are fixed when it starts; put the node in the topology"
_NEW_LINK = (
    "a run's links are fixed when it starts; put the link in the topology, and use"
    " net.configLinkStatus(a, b, 'down') until you need it"
)
_CUT_LINK = "a run's links are fixed when it starts; use net.configLinkStatus(a, b, 'down')"
_CPU = "nodes have no processor limits; start the program with node.cmd('taskset ...') or nice"

NET: Advice = {
    "addHost addSwitch buildFromTopo": _NEW_NODE,
    "delNode delHost delSwitch __delitem__": (
        "a run's nodes are fixed when it starts; use t.node(name, 'down') to crash an AS, or"
        " t.leave(name) to stop its host receiving"
    ),
    "addLink": _NEW_LINK,
    "delLink delLinkBetween": _CUT_LINK,
    "addController delController configureControlNetwork": (
        "a run has one controller; use --app to give it your Ryu app, or with --protocol openflow,"
        " net.addController(controller=RemoteController)"
    ),
    "addNAT": (
        "a run has no way out to the machine's network; use the machine's files, which every"
        " node sees"
    ),
    "runCpuLimitTest": _CPU,
}
NODE: Advice = {
    "addIntf newPort linkTo": _NEW_LINK,
    "delIntf deleteIntfs": _CUT_LINK,
    "setCPUFrac setCPUs": _CPU,
}
SWITCH: Advice = {
    "attach": _NEW_LINK,
    "detach": _CUT_LINK,
    "batchStartup batchShutdown": "use start() and stop() on each switch",
    "TCReapply": "use intf.config(bw=, delay=, jitter=, loss=)",
    "vsctl defaultDpid controllerUUIDs intfOpts bridgeOpts isOldOVS": (
        "an AS is a Linux router; under lcast its xTR is an Open vSwitch, so use"
        " net['xtr1'].cmd('ovs-vsctl show')"
    ),
}
OPEN_VSWITCH: Advice = {
    "defaultDpid controllerUUIDs intfOpts bridgeOpts isOldOVS": (
        "the testbed sets the switch up; use its dpid, vsctl() and dpctl()"
    )
}
INTERFACE: Advice = {
    "delete": _CUT_LINK,
    "tc bwCmds delayCmds": (
        "the testbed shapes the links itself; use intf.config(bw=, delay=, jitter=, loss=)"
    ),
}
LINK: Advice = {"makeIntfPair intfName": _NEW_LINK, "delete stop": _CUT_LINK}


class UnknownName(BadInput, KeyError):
    """A node or an interface is not there, for which Mininet raises `KeyError`."""

    __str__ = BaseException.__str__


def refusing(advice: Advice) -> Callable[[Class], Class]:
    """Return a decorator that gives a class methods that raise `BadInput`."""

    def decorate(kind: Class) -> Class:
        for names, instead in advice.items():
            for name in names.split():
                setattr(kind, name, _refusal(f"{name} is not available: {instead}"))
        return kind

    return decorate


def _refusal(message: str) -> Callable[..., NoReturn]:
    def refuse(*args: object, **kwargs: object) -> NoReturn:
        raise BadInput(message)

    refuse.__doc__ = message
    return refuse


def require(program: str) -> str:
    """Return the program's path. If it is missing, the error says how to install it."""
    try:
        return find_program(program)
    except FileNotFoundError as error:
        raise BadInput(str(error)) from None
