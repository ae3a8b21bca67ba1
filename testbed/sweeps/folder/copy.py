"""The copy of its inputs that a sweep's folder holds, from which it can be made again."""

from __future__ import annotations

import json
import platform
import shutil
import sys
from dataclasses import asdict, replace
from importlib import metadata
from pathlib import Path

from testbed.errors import BadInput
from testbed.storage.files import write_file
from testbed.sweeps.execution.transfer import unpack
from testbed.sweeps.planning.file import SweepFile
from testbed.sweeps.planning.inputs import Inputs, gathered
from testbed.sweeps.planning.plan import Plan
from testbed.version import VERSION

INPUTS, _PLAN = "inputs", "plan.json"
_PACKAGES = "networkx", "numpy", "scipy", "topohub"


def versions() -> dict[str, str]:
    """Return the versions of what a figure depends on, beside the daemons that each run records."""
    packages = {name: metadata.version(name) for name in _PACKAGES}
    system = f"{platform.system()} {platform.release()} on {platform.machine()}"
    return {"testbed": VERSION, "python": platform.python_version(), **packages, "system": system}


def keep(plan: Plan, folder: Path) -> None:
    """Copy the plan and every input into a sweep's folder."""
    files, search_path = gathered(plan.inputs.by_role.values())
    shutil.rmtree(folder / INPUTS, ignore_errors=True)
    unpack(files, folder / INPUTS)
    file = plan.file
    if file.precision:  # Another run of it is to have the same seeds.
        file = replace(file, seeds=plan.seeds, precision=None)
    kept = {"name": plan.path.name, "file": asdict(file), "search_path": search_path}
    write_file(folder / _PLAN, json.dumps(kept | {"versions": versions()}, indent=1))


def read(folder: Path) -> tuple[Plan, dict[str, str]]:
    """Return the plan that a folder holds, on its own copies, and the versions that it ran with."""
    try:
        kept = json.loads((folder / _PLAN).read_bytes())
        name, file, then = (
            Path(kept["name"]).name,
            SweepFile.from_json(kept["file"]),
            kept["versions"],
        )
        sys.path[:0] = [str((folder / INPUTS / each).absolute()) for each in kept["search_path"]]
    except (FileNotFoundError, NotADirectoryError):
        raise BadInput(
            f"--again takes a sweep's folder that has a {_PLAN}, and {folder} has none. To repeat"
            " a sweep that has only its file, give that file and another --out"
        ) from None
    except (ValueError, TypeError, KeyError, AttributeError):
        raise BadInput(f"{folder / _PLAN} is damaged") from None
    return Plan(folder / name, None, file, Inputs(folder / INPUTS, is_copy=True)), dict(then)
