"""The runs that are more than a script: those of `each`, and those of a sweep's own `measure`."""

from __future__ import annotations

import json
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from testbed.api.testbed import Testbed
from testbed.prompt.choice import prompt_for
from testbed.prompt.script import Script
from testbed.report.record import Record
from testbed.storage.files import make_folder, write_file
from testbed.sweeps import each
from testbed.sweeps.folder.measured import MEASURED, caveat_fields, own_fields, usual_fields
from testbed.sweeps.own_python import OwnPython, Row, SweepRun, python_name, typed


def perform(task: Mapping[str, Any], keywords: Row, script: str) -> None:
    """Make a run in this process, and leave what it measured in its folder."""
    given, folder = task["given"], Path(keywords["out"])
    if "each" not in given:
        fields = _measure_own(given, keywords, folder, task["arguments"])
    elif task["failures"]:
        fields = _measure_failures(task["failures"], keywords, script)
    else:
        with Testbed(**keywords) as t, _after(script, t):
            planned = each.plan(t, given["each"], given.get("on", "map"))
        fields = usual_fields(Record.read(folder)) | {"planned": planned}
    make_folder(folder)
    write_file(folder / MEASURED, json.dumps(fields))


def keep_only_figures(folder: Path) -> None:
    """Replace a finished run's folder by what the sweep takes from it."""
    if (measured := folder / MEASURED).exists():
        text = measured.read_text()
    else:
        text = json.dumps(usual_fields(Record.read(folder)))
    shutil.rmtree(folder)
    make_folder(folder)
    write_file(measured, text)


def _measure_own(
    given: Mapping[str, str], keywords: Row, folder: Path, arguments: list[str]
) -> Row:
    values = {python_name(key): typed(value) for key, value in given.items()}
    run = SweepRun(values | {"seed": keywords["seed"]}, folder, keywords, arguments=arguments)
    row = OwnPython(given["code"]).measure(run)
    said = [caveat_fields(r) for t in run.made if t.folder and (r := t.results())]
    fields = said[-1] if said else {}
    fields["notes"] = list(dict.fromkeys(note for t in run.made for note in t.notes))
    return fields | own_fields(row, [text for one in said for text in one["warnings"]])


def _measure_failures(commands: list[str], keywords: Row, script: str) -> Row:
    """Only an emulated run is recorded. A simulated one can be had again from its seed."""
    rows: list[Row] = []
    warnings: list[str] = []
    problems: list[str] = []
    for command in commands:
        t = Testbed(**keywords)
        with t.unrecorded() if t.experiment.is_simulated else t, _after(script, t):
            rows.append(each.measure(t, each.Failure.parse(command)))
            found = t.engine.fidelity()["warnings"] if t.experiment.is_simulated else []
        if t.experiment.is_simulated:
            shutil.rmtree(keywords["out"])
        else:
            found = t.results()["fidelity"]["warnings"]
            problems += (f"{command}: {text}" for text in t.results()["warnings"])
        rows[-1]["fidelity_ok"] = not found
        warnings += found
    return {
        "failures": rows,
        "warnings": list(dict.fromkeys(warnings)),
        "problems": problems,
        "slow": t.experiment.settings.slow_factor,
    }


@contextmanager
def _after(script: str, t: Testbed) -> Iterator[None]:
    if t.experiment.trace:
        t.start_replay()
    commands: list[str] = []
    (lines := Script.from_file(script)).check(commands.append)
    prompt_for(t).run_script(lines)
    if any(command.split()[0] not in ("wait", "at") for command in commands):
        t.wait_recovered()  # Or the failure would be blamed for what the commands did.
        t.wait_steady()
    yield
