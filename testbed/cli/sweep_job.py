"""The process in which a sweep's worker makes or checks a run. See `sweeps/execution/job.py`."""

from __future__ import annotations

import json
import os
import shutil
import signal
import sys
import threading
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

from testbed.api.prepare import engine_for
from testbed.api.testbed import Testbed
from testbed.cli import run
from testbed.cli.console import Console
from testbed.cli.main import exit_after
from testbed.config import options
from testbed.errors import BadInput
from testbed.sweeps.execution import task
from testbed.sweeps.execution.pool import kill_own_group


def main() -> int:
    order = json.loads(Path("job.json").read_text())
    _end_with_worker(Path(order["inputs"]).parent)
    os.chdir(order["inputs"])
    sys.path[:] = [*order["search_path"], *sys.path, order["inputs"]]
    if not order["checks"]:
        return _make(order)
    for number, (name, arguments) in enumerate(order["checks"]):
        try:
            _check(arguments, with_machine=not number)
        except BadInput as error:
            print(f"error: {name}: {error}", file=sys.stderr)
            return 2
    return 0


def _make(order: Mapping[str, Any]) -> int:
    keywords, script = _keywords(order["run"])
    if order["task"]:
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        status = run.reporting(partial(task.perform, order["task"], keywords, script))
    else:
        status = run.main(order["run"])
    if not (status or order["keeps_folder"]):
        task.keep_only_figures(Path(keywords["out"]))
    return status


def _keywords(arguments: Sequence[str]) -> tuple[dict[str, Any], str]:
    """Return the keywords of a `Testbed`, and the path of its script."""
    given = vars(options.parser().parse_args(arguments))
    script = given.pop("script")
    return given | {"parameters": dict(given.get("parameters", ()))}, script


def _check(arguments: Sequence[str], with_machine: bool) -> None:
    """Do all that `testbed run` does before it builds a network."""
    keywords, script = _keywords(arguments)
    testbed = Testbed(**keywords)
    Console(testbed, script)
    if with_machine:
        engine_for(testbed.experiment).check(testbed.experiment)


def _end_with_worker(scratch: Path) -> None:
    """Only the worker holds our standard input open. The run's commands get an empty one."""
    pipe = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    def watch() -> None:
        os.read(pipe, 1)
        shutil.rmtree(scratch, ignore_errors=True)
        kill_own_group()

    threading.Thread(target=watch, name="worker", daemon=True).start()


def start() -> NoReturn:
    exit_after(main)


if __name__ == "__main__":
    start()
