"""The program that hosts the agents: `python -m testbed.emulator.controller DESCRIPTOR`.

The descriptor is a connection to `agents.Agents`. `TESTBED_FRAMEWORK` is set if the run has
switches to program.
"""

from __future__ import annotations

import logging
import os
import sys
from contextlib import suppress
from importlib import import_module


def main(descriptor: str) -> None:
    if os.environ.get("TESTBED_FRAMEWORK"):
        import_module("controllers.openflow.framework")  # First: Ryu patches the standard library.
    from multiprocessing.connection import Connection

    from testbed.emulator.agent_host import AgentHost

    # This one process stands for hundreds of routers, so it must not queue behind their BGP.
    with suppress(PermissionError):
        os.sched_setscheduler(0, os.SCHED_RR, os.sched_param(1))
    logging.basicConfig(level=logging.INFO, format="%(name)s: %(message)s")
    sys.setswitchinterval(0.0005)
    AgentHost(Connection(int(descriptor))).run()


if __name__ == "__main__":
    main(*sys.argv[1:])
