"""Store what a release offers and writes, for `tests/test_released.py` to hold later code to.

    python tests/released/record.py CHECKOUT_OF_THE_RELEASE tests/released/NAME

Everything is made by the release's own code. Do not edit it afterwards. Of its Python names, only
those that `__all__` declares are stored, so the rest stay free to change.
"""

import ast
import dataclasses
import inspect
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

PACKAGES = "controllers", "testbed", "topologies", "traffic"
COMMANDS = "-m testbed.run", "-m testbed.report", "-m traffic.trace"
COMMANDS += tuple(f"-m topologies {action}" for action in ("info", "export", "steiner"))
SAMPLES = (
    "-m topologies export tiny topology.json",
    "-m traffic.trace tai --topology tiny --clients 12 --out trace.csv",
    "-m testbed.run tiny --engine simulate --protocol gcmr --source as2 --receivers as3,as7"
    " --out run",
)
SCRIPT = "link as1 as6 down\nwait recovered\n"


def listed(package):
    """Return the `__all__` of a package's folder."""
    for node in ast.parse((package / "__init__.py").read_text()).body:
        match node:
            case ast.Assign([target]) | ast.AnnAssign(target) if ast.unparse(target) == "__all__":
                return ast.literal_eval(node.value)
    raise LookupError(f"{package} has no __all__")


def defined_names(file):
    names = set()
    for node in ast.parse(file.read_text()).body:
        match node:
            case ast.FunctionDef(name) | ast.ClassDef(name):
                names.add(name)
            case ast.AnnAssign(target) | ast.Assign([target]):
                names.update(part.id for part in ast.walk(target) if isinstance(part, ast.Name))
    return sorted(name for name in names if not name.startswith("_"))


def modules(release):
    """Yield the public API: each package's `__all__`, and the names of the modules in that."""
    for file in sorted(f for name in PACKAGES for f in (release / name).rglob("__init__.py")):
        folder, names = file.parent, []
        package = ".".join(folder.relative_to(release).parts)
        for name in listed(folder):
            if (module := folder / f"{name}.py").exists():
                yield f"{package}.{name}", defined_names(module)
            elif not (folder / name / "__init__.py").exists():
                names.append(name)
        if names:
            yield package, sorted(names)


def python(release, folder, arguments, script=""):
    options = {"env": os.environ | {"PYTHONPATH": str(release)}, "cwd": folder, "input": script}
    return subprocess.check_output([sys.executable, "-B", *arguments.split()], text=True, **options)


def flags(usage):
    return sorted(set(re.findall(r"^  (?:-\w, )?(--[\w-]+)", usage, re.MULTILINE)))


def interface(release):
    sys.path.insert(0, str(release))
    from testbed.settings import Settings

    from controllers import PROTOCOLS, find_protocol
    from testbed import Testbed, commands, prompt

    def fields(kind):
        return [field.name for field in dataclasses.fields(kind)]

    def arguments(member):
        return list(inspect.signature(member).parameters) if inspect.isfunction(member) else []

    scripts = sorted(f"scripts/{file.name}" for file in release.glob("scripts/[a-z]*.py"))
    members = (member for member in inspect.getmembers(Testbed) if not member[0].startswith("_"))
    return {
        "modules": dict(modules(release)),
        "members": {name: arguments(member) for name, member in members},
        "keywords": {"Testbed": fields(Settings)},
        "parameters": {name: fields(find_protocol(name).parameters) for name in PROTOCOLS},
        "flags": {c: flags(python(release, release, f"{c} --help")) for c in [*COMMANDS, *scripts]},
        "prompt": {
            "any": [*commands.NAMES, *prompt.Prompt.others],
            "emulated": list(prompt.FROM_MININET),
        },
    }


def as_json(tables):
    """With a line for each row."""

    def rows(table):
        return ",\n".join(f"  {json.dumps(key)}: {json.dumps(row)}" for key, row in table.items())

    parts = (f' "{name}": {{\n{rows(table)}\n }}' for name, table in tables.items())
    return "{\n" + ",\n".join(parts) + "\n}\n"


def record(release, out):
    with TemporaryDirectory() as scratch:
        for command in SAMPLES:
            python(release, scratch, command, SCRIPT)
        shutil.copytree(scratch, out, ignore=shutil.ignore_patterns("*.html", "logs", ".*"))
    (out / "interface.json").write_text(as_json(interface(release)))


if __name__ == "__main__":
    record(*(Path(argument).resolve() for argument in sys.argv[1:]))
