"""The control channel: our end of the relay between the switches and their controller."""

from __future__ import annotations

import json
import subprocess
from collections import Counter
from contextlib import closing

from testbed.config.openflow import Remote
from testbed.config.switch_plan import SwitchPlan
from testbed.emulator.agents.switch_channel import OPENFLOW_SOCKET
from testbed.emulator.kernel.namespace import CURRENT, Namespace
from testbed.emulator.kernel.pipe import LinePipe
from testbed.emulator.kernel.sandbox import SCRATCH
from testbed.emulator.parts import Parts
from topologies import as_name

RELAY_SOCKET = SCRATCH / "relay.sock"
_MOST_ERRORS = 1000
"""So that a controller that errs all the time does not fill the log of events."""


class ControlChannel:
    """The connection between the switches and their controller, through a relay.

    The relay is the run's only process on the machine's network, where it calls one address.
    """

    def __init__(self, parts: Parts, plan: SwitchPlan) -> None:
        self._observer, sandbox, control = parts.observer, parts.sandbox, parts.experiment.control
        self._nodes = {dpid: node for node, dpid in plan.dpids.items()}
        self.runs_apps = control.runs_apps
        self.remote = control.remote
        """The user's controller, which comes before the run's own apps."""
        self.is_open = False
        self.messages: Counter[str] = Counter()
        self.connected: set[int] = set()
        """The switches that have a controller, as of the latest `read`."""
        self.problem: str | None = None
        """Why the latest attempt to connect failed."""
        self._errors = 0
        with closing(Namespace("machine", CURRENT)) as machine:
            process = sandbox.python_daemon(
                "relay",
                machine,
                "testbed.emulator.openflow.relay",
                *(str(RELAY_SOCKET), str(control.delay_ms / 1000)),
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
            )
        self._pipe = LinePipe(sandbox, "the OpenFlow relay", process)

    def __str__(self) -> str:
        return f"the controller at {self.remote}" if self.remote else "the controller"

    def open(self, remote: Remote | None = None) -> None:
        """Let the switches connect, to `remote` or else to the controller that the run has."""
        self.remote = remote or self.remote
        own = str(OPENFLOW_SOCKET) if self.runs_apps else None
        target = [self.remote.ip, self.remote.port] if self.remote else own
        self.is_open = bool(target)
        self.read(to=target)

    def shut(self) -> None:
        """Part the switches from their controller. They keep their tables."""
        self.is_open = False
        self.read(to=None)

    def read(self, **order: object) -> None:
        """Bring the attributes up to date, and log the errors that the switches have sent."""
        report = json.loads(self._pipe.ask(json.dumps(order)))
        self.messages, self.problem = Counter(report["messages"]), report["problem"]
        self.connected = {self._nodes[dpid] for dpid in report["connected"] if dpid in self._nodes}
        for dpid, kind, code in report["errors"]:
            self._errors += 1
            if dpid in self._nodes and self._errors <= _MOST_ERRORS:
                node, detail = as_name(self._nodes[dpid]), f"type {kind}, code {code}"
                self._observer.log("report", node=node, what="openflow-error", detail=detail)
                self._observer.note(
                    f"a switch refused one of the controller's messages, with the error {detail}:"
                    " see openflow-error in events.jsonl, and logs/ovs-vswitchd-*.log"
                )

    def close(self) -> None:
        self._pipe.close()
