"""Who may import whom, and that the engines know no protocol."""

from __future__ import annotations

import ast
import re
from collections.abc import Iterator
from functools import cache
from importlib.util import resolve_name
from pathlib import Path

import networkx as nx
import pytest

from controllers import PROTOCOLS
from testbed import compat

CHECKOUT = Path(__file__).parents[1]

MAY_IMPORT = {
    "topologies": set(),
    "traffic": {"topologies", "controllers"},
    "controllers": {"topologies"},
    "testbed": {"topologies", "traffic", "controllers"},
}
FLOORS = [
    {"version", "errors", "bootstrap", "compat"},
    {"storage", "config"},
    {"engine"},
    {"emulator", "simulator"},
    {"dataplanes", "measure"},
    {"workloads"},
    {"results"},
    {"report"},
    {"api"},
    {"prompt"},
    {"web", "sweeps"},
    {"experiments"},
    {"compat_control_only"},
    {"cli", "compat_experiments"},
    {"run", "__main__", "__init__"},
]
"""The parts of `testbed`, from the bottom. Each may import only itself and lower floors."""
OURS = {*MAY_IMPORT, "scripts", "tests"}
FRAMEWORKS = {"ryu", "os_ken", "eventlet"}
INPUT_AND_OUTPUT = {"socket", "select", "selectors", "asyncio", "subprocess", "time", "threading"}
ENGINES = "testbed.emulator", "testbed.simulator"
PROTOCOL_PACKAGES = {".".join(module.split(".")[:2]) for module in PROTOCOLS.values()}

Sources = dict[Path, str]


@cache
def sources(*packages: str) -> Sources:
    folders = (CHECKOUT / package.replace(".", "/") for package in packages)
    files = [file for folder in folders for file in folder.rglob("*.py")]
    assert files
    return {file.relative_to(CHECKOUT): file.read_text() for file in files}


@cache
def parsed(source: str) -> ast.AST:
    return ast.parse(source)


@cache
def imports(source: str, package: str) -> list[str]:
    """The full name of all that `source`, a module of `package`, imports anywhere."""
    names = []
    for node in ast.walk(parsed(source)):
        if isinstance(node, ast.Import):
            names += (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            names += (f"{module}.{alias.name}" for alias in node.names)
    return names


def imported(files: Sources) -> Iterator[tuple[Path, str]]:
    for file, source in files.items():
        yield from ((file, name) for name in imports(source, ".".join(file.parent.parts)))


def offences(files: Sources, forbidden: set[str], but: str | None = None) -> list[str]:
    """The imports of `forbidden` modules, leaving out the file or folder `but`."""
    return [
        f"{file} imports {name}"
        for file, name in imported(files)
        if not (but and file.is_relative_to(but))
        and any(f"{name}.".startswith(f"{module}.") for module in forbidden)
    ]


def import_graph(files: Sources) -> nx.DiGraph:
    """Every import counts: inside a function and under `TYPE_CHECKING` too."""
    module_of = {f: ".".join(f.with_suffix("").parts).removesuffix(".__init__") for f in files}
    graph = nx.DiGraph()
    graph.add_nodes_from(module_of.values())
    for file, name in imported(files):
        if (module := name if name in graph else name.rpartition(".")[0]) in graph:
            graph.add_edge(module_of[file], module)
    return graph


def cycles(files: Sources) -> list[set[str]]:
    groups = nx.strongly_connected_components(import_graph(files))
    return [group for group in groups if len(group) > 1]


def upward_imports(files: Sources) -> list[str]:
    def part(module: str) -> str:
        return "__main__" if module.endswith("__main__") else [*module.split("."), "__init__"][1]

    floor = {name: number for number, names in enumerate(FLOORS) for name in names}
    return [
        f"{upper} imports {lower}"
        for upper, lower in import_graph(files).edges
        if part(upper) != part(lower) and floor[part(lower)] >= floor[part(upper)]
    ]


def special_cases(files: Sources) -> list[str]:
    """Where a protocol's name is compared, matched, or a key of a table."""

    def tested(node: ast.AST) -> list[ast.AST | None]:
        match node:
            case ast.Compare() | ast.MatchValue():
                return list(ast.walk(node))
            case ast.Dict(keys):
                return list(keys)
            case ast.Call(ast.Attribute(attr="startswith" | "endswith")):
                return list(ast.walk(node))
            case ast.Set(items) | ast.Tuple(items) | ast.List(items):
                return list(items)
        return []

    found = (
        f"{file}:{part.lineno} singles out {part.value}"
        for file, source in files.items()
        for node in ast.walk(parsed(source))
        for part in tested(node)
        if isinstance(part, ast.Constant) and part.value in PROTOCOLS
    )
    return sorted(set(found))


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_a_package_imports_only_the_layers_below_it(package: str) -> None:
    assert offences(sources(package), OURS - MAY_IMPORT[package] - {package}) == []


def test_agents_have_no_socket_clock_thread_or_framework() -> None:
    forbidden = INPUT_AND_OUTPUT | FRAMEWORKS | {"mininet", "controllers.openflow"}
    found = offences(sources("controllers"), forbidden, but="controllers/openflow")
    spelling = "AF_INET", "AF_INET6", "AddressFamily", "inet_ntop", "inet_pton"
    assert found == [f"controllers/wire/family.py imports socket.{name}" for name in spelling]


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_only_the_shim_imports_a_framework(package: str) -> None:
    files = dict(sources(package))
    files.pop(Path("controllers/openflow/multicast.py"), None)  # It is written as a user's app is.
    assert offences(files, FRAMEWORKS, but="controllers/openflow/framework.py") == []


def test_nested_and_relative_imports_are_seen() -> None:
    source = "def f():\n  import time as t\nfrom .. import openflow\nfrom socket import AF_INET"
    found = set(imports(source, "controllers.lcast"))
    assert found == {"time", "controllers.openflow", "socket.AF_INET"}


def test_no_modules_import_each_other() -> None:
    assert cycles(sources(*MAY_IMPORT, "scripts")) == []


def test_each_floor_of_the_testbed_imports_only_lower_ones() -> None:
    assert upward_imports(sources("testbed")) == []


@pytest.mark.parametrize(
    "line",
    [
        "from testbed.api.testbed import Testbed",
        "def late():\n    from testbed import Testbed",
        "if TYPE_CHECKING:\n    import testbed.emulator.engine",
    ],
)
def test_a_back_edge_is_seen_however_it_is_hidden(line: str) -> None:
    files, settings = sources("testbed"), Path("testbed/config/settings.py")
    spoiled = files | {settings: f"{files[settings]}\n{line}\n"}
    assert any("testbed.config.settings" in group for group in cycles(spoiled))
    assert len(upward_imports(spoiled)) == 1


def test_traffic_takes_only_wire_formats_from_the_controllers() -> None:
    taken = {name for _, name in imported(sources("traffic")) if name.startswith("controllers")}
    assert {name.split(".")[1] for name in taken} == {"wire"}


def test_the_project_itself_uses_no_old_name() -> None:
    files = sources(*MAY_IMPORT, "scripts", "examples")
    gone = {old for old in compat.MODULES if old not in import_graph(files)}
    assert offences(files, gone) == []


def test_no_engine_asks_which_data_plane_it_has() -> None:
    asking = re.compile(
        r"protocol\.(has_peers|has_xtrs|data_plane)|DataPlane|is_coded|dataplanes\."
    )
    assert [file for file, source in sources(*ENGINES).items() if asking.search(source)] == []


@pytest.mark.parametrize(("engine", "other"), [ENGINES, ENGINES[::-1]])
def test_an_engine_does_not_import_the_other(engine: str, other: str) -> None:
    assert offences(sources(engine), {other}) == []
    nosy = Path(*engine.split("."), "nosy.py")
    assert offences({nosy: f"from .. import {other.rpartition('.')[2]}"}, {other})


def test_only_workloads_and_experiments_import_a_protocol() -> None:
    files = sources("testbed").items()
    others = {file: text for file, text in files if not file.is_relative_to("testbed/experiments")}
    assert offences(others, PROTOCOL_PACKAGES, but="testbed/workloads") == []
    assert offences({Path("nosy.py"): "from controllers.im import sm"}, PROTOCOL_PACKAGES)


def test_no_engine_singles_out_a_protocol_by_name() -> None:
    assert special_cases(sources(*ENGINES)) == []


@pytest.mark.parametrize(
    "source",
    [
        "protocol.name == 'pim'",
        "names = ('cim', 'im')",
        "match name:\n  case 'bier': pass",
        "{'beam': plane}[name]",
        "name.startswith('sm')",
    ],
)
def test_a_special_case_is_seen(source: str) -> None:
    assert special_cases({Path("engine.py"): source})
