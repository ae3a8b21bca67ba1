"""Who may import whom."""

from __future__ import annotations

import ast
from collections.abc import Iterator
from importlib.util import resolve_name
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).parents[1]

MAY_IMPORT = {
    "topologies": set(),
    "traffic": {"topologies"},
    "controllers": {"topologies"},
    "testbed": {"topologies", "traffic", "controllers"},
}
OURS = {*MAY_IMPORT, "scripts", "tests"}
FRAMEWORKS = {"ryu", "os_ken", "eventlet"}
INPUT_AND_OUTPUT = {"socket", "select", "selectors", "asyncio", "subprocess", "time", "threading"}


def imports(source: str, package: str) -> Iterator[str]:
    """The full name of all that `source`, a module of `package`, imports anywhere."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def offences(package: str, forbidden: set[str], but: str | None = None) -> list[str]:
    """The imports of `forbidden` modules in `package`, leaving out the file or folder `but`."""
    files = [file.relative_to(CHECKOUT) for file in (CHECKOUT / package).rglob("*.py")]
    assert files
    return [
        f"{file} imports {name}"
        for file in files
        if not (but and file.is_relative_to(but))
        for name in imports((CHECKOUT / file).read_text(), ".".join(file.parent.parts))
        if any(f"{name}.".startswith(f"{module}.") for module in forbidden)
    ]


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_a_package_imports_only_the_layers_below_it(package: str) -> None:
    assert offences(package, OURS - MAY_IMPORT[package] - {package}) == []


def test_agents_have_no_socket_clock_thread_or_framework() -> None:
    forbidden = INPUT_AND_OUTPUT | FRAMEWORKS | {"mininet", "controllers.openflow"}
    assert offences("controllers", forbidden, but="controllers/openflow") == []


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_only_the_shim_imports_a_framework(package: str) -> None:
    assert offences(package, FRAMEWORKS, but="controllers/openflow/framework.py") == []


def test_nested_and_relative_imports_are_seen() -> None:
    source = "def f():\n  import time as t\nfrom .. import openflow\nfrom socket import AF_INET"
    found = set(imports(source, "controllers.lcast"))
    assert found == {"time", "controllers.openflow", "socket.AF_INET"}
