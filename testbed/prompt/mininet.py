"""The prompt of an emulated run, which has Mininet's commands as well."""

from __future__ import annotations

import logging
import select
import subprocess
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from mininet.cli import CLI
from mininet.log import lg, output

from testbed.errors import BadInput
from testbed.prompt.base import FROM_MININET, NODE, Prompt, python_errors

_USAGE = {
    "dpctl": "COMMAND [ARGUMENT ...], as in dpctl dump-flows",
    "iperf": "[CLIENT SERVER]",
    "iperfudp": "[RATE CLIENT SERVER], as in iperfudp 10M h3 h7",
    "noecho": "NODE COMMAND",
    "switch": "AS start|stop",
    "time": "COMMAND",
    "x": "NODE COMMAND",
    "xterm": "NODE ...",
}


class MininetPrompt(Prompt, CLI):
    others = tuple(dict.fromkeys((*FROM_MININET, *Prompt.others)))
    do_nodes, do_links = CLI.do_nodes, CLI.do_links

    @property
    def mn(self) -> Any:
        return self._testbed.net

    def interact(self) -> None:
        self.inPoller = select.poll()
        self.inPoller.register(self.stdin)
        self.initReadline()
        super().interact()

    def _run_other(self, line: str) -> bool:
        with _mininet_output():
            return super()._run_other(line)

    def _check_other(self, first: str, rest: str) -> None:
        if first in self.others:
            self._check_arguments(first, rest)
        elif not self._check_node(first):
            super()._check_other(first, rest)
        elif not rest.strip():
            raise BadInput(f"usage: {first} COMMAND")

    def _check_node(self, name: str) -> bool:
        """Whether this has the form of a node's name. It is an error if there is no such node."""
        if self._testbed.topology.names.labelled(name):
            self._testbed.find(name)
        elif node := NODE.fullmatch(name):
            self._testbed.find(name if name.startswith("h") else int(node[1]))
        else:
            return False
        return True

    def _check_arguments(self, command: str, rest: str) -> None:
        match command, rest.split():
            case "gterm", _:
                raise BadInput(
                    "gterm is not available: its windows run outside the node; use xterm"
                )
            case "time", [_, *_]:
                self._parse(rest)
            case ("iperf", [client, server]) | ("iperfudp", [_, client, server]):
                self._check_nodes([client, server])
            case "xterm", [_, *_]:
                self._check_nodes(rest.split())
            case ("noecho" | "x", [node, _, *_]) | ("switch", [node, "start" | "stop"]):
                self._check_nodes([node])
            case ("iperf" | "iperfudp", []) | ("dpctl", [_, *_]):
                pass
            case _ if command in _USAGE:
                raise BadInput(f"usage: {command} {_USAGE[command]}")

    def _check_nodes(self, names: Iterable[str]) -> None:
        for name in names:
            if not self._check_node(name):
                raise BadInput(f"there is no node {name}; `nodes` lists them")

    def _names(self) -> Iterable[str]:
        return list(self.mn)

    def getLocals(self) -> dict[str, Any]:
        self.locals.update({name: self.mn[name] for name in self.mn}, net=self.mn)
        return self.locals

    def default(self, line: str) -> None:
        """Run a command on a node, with other nodes' names replaced by their addresses."""
        name, command = line.split(maxsplit=1)
        node, words = self.mn[name], command.split(" ")
        replaced = self.mn.with_addresses(words)
        for word, address in zip(words, replaced, strict=True):
            if word != address and self._testbed.topology.names.labelled(word):
                self._testbed.find(word)  # It notes a label that could be taken for another node.
        node.sendCmd(" ".join(replaced))
        if self._scripted:  # The script's next lines are not this command's input.
            while node.waiting:
                print(node.monitor().replace("\r\n", "\n"), end="", flush=True)
            return
        try:
            self.waitForNode(node)
        finally:
            subprocess.run(["stty", "sane"], check=False)

    def do_dpctl(self, line: str) -> None:
        """dpctl COMMAND [ARGUMENT ...]: run ovs-ofctl on each switch, or each xTR that is built."""
        for router in self.mn.switches:
            if not router.xtr or router.has_site():
                answer = router.dpctl(*line.split()).replace("\r\n", "\n")
                output(f"*** {router.xtr or router} {'-' * 72}\n{answer}")

    def do_switch(self, line: str) -> None:
        """switch AS start|stop: the same as node AS up|down."""
        name, action = line.split()
        if self.mn[name] not in self.mn.switches:
            raise BadInput(f"{name} is not a switch; use the name of its AS")
        getattr(self.mn[name], action)()

    def do_xterm(self, line: str) -> None:
        """xterm NODE ...: open a terminal on each node; with no display, a window in tmux."""
        output(self.mn.terminals.open([self.mn[name] for name in line.split()]))

    def do_gterm(self, line: str) -> None:
        """gterm: not available; use xterm."""
        self._check_arguments("gterm", line)

    def do_x(self, line: str) -> None:
        """x NODE COMMAND: start a graphical program on a node."""
        name, *command = line.split()
        self.mn.terminals.run_graphical(self.mn[name], command)


@contextmanager
def _mininet_output() -> Iterator[None]:
    """Mininet logs what it has to say. Send that to standard output, and raise its errors."""
    errors = []

    def is_no_error(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            errors.append(record.getMessage().strip("* \n"))
        return record.levelno < logging.ERROR

    streams = [(handler, handler.stream) for handler in lg.handlers]
    for handler in lg.handlers:
        handler.stream = sys.stdout
    lg.addFilter(is_no_error)
    try:
        with python_errors():
            yield
    finally:
        lg.removeFilter(is_no_error)
        for handler, stream in streams:
            handler.stream = stream
    if errors:
        raise BadInput(errors[0])
