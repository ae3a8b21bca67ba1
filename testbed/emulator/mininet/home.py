"""Where a node's commands run, and the command lines that put them there."""

from __future__ import annotations

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from testbed.config.machine import missing_command_handler
from testbed.emulator.kernel.namespace import Namespace
from testbed.emulator.kernel.sandbox import SCRATCH

RESOLVER = SCRATCH / "resolv.conf"
NO_NAME_SERVER = "nameserver 127.0.0.1\n"
"""The nodes' resolv.conf.

No node can reach the machine's name server. A query to the node itself is refused at once.
"""

_MOUNTS = (
    "mount -t sysfs sys /sys",
    f"[ ! -e /etc/resolv.conf ] || mount --bind {RESOLVER} /etc/resolv.conf",
)
OWN_VIEW = ["unshare", "--mount-proc", "sh", "-c", "; ".join([*_MOUNTS, 'exec "$@"']), "sh"]
"""The prefix that gives a command the node's own view of the system.

That is the run's processes in /proc, the node's interfaces in /sys, and `RESOLVER`.
"""


@dataclass(frozen=True)
class Home:
    """The namespace and environment in which a node's commands run."""

    namespace: Namespace
    environment: Mapping[str, str] = field(default_factory=dict)
    shell_setup: str = ""
    slow: int = 1

    def functions(self) -> list[str]:
        """Return the lines that a shell on the node starts with."""
        return [missing_command_handler(), self.shell_setup, self._slowed()]

    def _slowed(self) -> str:
        """Define `slowed COMMAND`, which gives a program the network's pace by libfaketime."""
        pace = f'faketime -m -f "+0 x{1 / self.slow!r}" ' * (self.slow > 1)
        return f'slowed() {{ {pace}"$@"; }}'

    def command_line(self, name: str, command: Sequence[str] = ()) -> list[str]:
        """Return the command line that enters the node, and runs `command` or else a shell.

        It is for a process of the sandbox.
        """
        action = '"$@"' if command else f"PS1={shlex.quote(f'{name}# ')} exec bash --norc"
        # With -a, the shell that follows inherits the setup's functions.
        script = "\n".join(["set -a", *self.functions(), "set +a", action])
        variables = [f"{key}={value}" for key, value in self.environment.items()]
        inside = [*OWN_VIEW, "env", *variables, "bash", "-c", script, name, *command]
        return ["nsenter", f"--net={self.namespace.path}", *inside]
