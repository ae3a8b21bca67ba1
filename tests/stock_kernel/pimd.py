"""Handing as2 over to FRR's pimd, in a run under `pim` and `--bgp frr`."""

import json
from unittest.mock import patch

from testbed.emulator.kernel.sandbox import SCRATCH
from testbed.emulator.routing import frr

PIMD = 2


def hand_over_to_pimd(t, ours, more_interfaces=(), more_configuration=""):
    engine, interfaces = t.engine, [f"to-{name}" for name in ours]
    engine._agents.crash(PIMD)
    for interface in *interfaces, *more_interfaces:  # Take our forwarder out of the kernel's way.
        engine.sandbox.run(
            engine.core.routers[PIMD], "tc", "filter", "del", "dev", interface, "ingress"
        )
    alone = {name: len(t.topology.neighbours(t.find(name))) - 1 for name in ours}
    assert t.wait_until(lambda: all(neighbours(t, name) == alone[name] for name in ours))
    configuration = "".join(f"interface {interface}\n ip pim\nexit\n" for interface in interfaces)
    engine.sandbox.outside(SCRATCH / f"as{PIMD}/pimd.conf").write_text(
        configuration + more_configuration
    )
    with patch.dict(frr._LOG_LEVELS, pimd="warnings"):
        engine.bgp._daemon(PIMD, "pimd")
    assert t.wait_until(lambda: all(neighbours(t, name) > alone[name] for name in ours), 60)


def neighbours(t, name):
    return t.state().get(name, {}).get("neighbours", 0)


def show(t, what):
    where = "--vty_socket", str(SCRATCH / f"as{PIMD}"), "-d", "pimd"
    sandbox = t.engine.sandbox
    return json.loads(sandbox.run(sandbox.nowhere, "vtysh", *where, "-c", f"show {what} json"))
