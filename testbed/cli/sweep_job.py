"""The process in which a sweep's worker makes or checks a run. See `user_sweep/job.py`."""

from __future__ import annotations

import json
import os
import shutil
import sys
import threading
from collections.abc import Sequence
from pathlib import Path

from testbed.api.prepare import engine_for
from testbed.api.testbed import Testbed
from testbed.cli import options, run
from testbed.cli.console import Console
from testbed.cli.main import exit_after
from testbed.errors import BadInput
from testbed.experiments.pool import kill_own_group


def main() -> int:
    order = json.loads(Path("job.json").read_text())
    _end_with_worker(Path(order["inputs"]).parent)
    os.chdir(order["inputs"])
    sys.path[:] = [*order["search_path"], *sys.path, order["inputs"]]
    if not order["checks"]:
        return run.main(order["run"])
    for number, (name, arguments) in enumerate(order["checks"]):
        try:
            _check(arguments, with_machine=not number)
        except BadInput as error:
            print(f"error: {name}: {error}", file=sys.stderr)
            return 2
    return 0


def _check(arguments: Sequence[str], with_machine: bool) -> None:
    """All that `testbed run` does before it builds a network."""
    given = vars(options.parser().parse_args(arguments))
    script = given.pop("script")
    given["parameters"] = dict(given.get("parameters", ()))
    testbed = Testbed(**given)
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


if __name__ == "__main__":
    exit_after(main)
