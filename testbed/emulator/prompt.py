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
from mininet.log import lg

from testbed.errors import BadInput
from testbed.prompt import FROM_MININET, NODE, Prompt, python_errors
from testbed.settings import blaming_the_user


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
        if not (node := NODE.fullmatch(first)):
            super()._check_other(first, rest)
            return
        with blaming_the_user():
            self._testbed.topology.find(int(node[1]))
        if not rest.strip():
            raise BadInput(f"usage: {first} COMMAND")

    def _names(self) -> Iterable[str]:
        return list(self.mn)

    def getLocals(self) -> dict[str, Any]:
        self.locals.update(self.mn.items(), net=self.mn)
        return self.locals

    def default(self, line: str) -> None:
        """Run a command on a node, with other nodes' names replaced by their addresses."""
        name, command = line.split(maxsplit=1)
        words = [self.mn[word].IP() if word in self.mn else word for word in command.split(" ")]
        node = self.mn[name]
        node.sendCmd(" ".join(words))
        if self._scripted:  # The script's next lines are not this command's input.
            while node.waiting:
                print(node.monitor().replace("\r\n", "\n"), end="", flush=True)
            return
        try:
            self.waitForNode(node)
        finally:
            subprocess.run(["stty", "sane"], check=False)


@contextmanager
def _mininet_output() -> Iterator[None]:
    """Mininet logs what it has to say. Send that to standard output, and raise its errors."""
    errors = []

    def is_no_error(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            errors.append(record.getMessage().strip("* \n"))
        return record.levelno < logging.ERROR

    for handler in lg.handlers:
        handler.setStream(sys.stdout)
    lg.addFilter(is_no_error)
    try:
        with python_errors():
            yield
    finally:
        lg.removeFilter(is_no_error)
    if errors:
        raise BadInput(errors[0])
