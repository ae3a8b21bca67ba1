import pytest

from testbed.sweeps.planning.inputs import Inputs

LIBRARY = {
    "lib/own_flat.py": "import own_ring",
    "lib/own_ring.py": "import own_flat",
    "lib/own_pack/__init__.py": "from . import first",
    "lib/own_pack/first.py": "",
    "lib/own_pack/deep/second.py": "from ..third import name",
    "lib/own_pack/third.py": "this is not Python",
    "lib/own_unused.py": "",
    "work/own_near.py": "",
}
PACK = {"_parent/lib/own_pack/__init__.py", "_parent/lib/own_pack/first.py"}
FLAT = {"_parent/lib/own_flat.py", "_parent/lib/own_ring.py"}


@pytest.fixture
def taken(tmp_path, monkeypatch):
    for name, text in LIBRARY.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.syspath_prepend(tmp_path / "lib")

    def take(source):
        (tmp_path / "work/mine.py").write_text(source)
        return Inputs(tmp_path / "work").take("protocol", "mine.py")

    return take


@pytest.mark.parametrize(
    ("source", "modules"),
    [
        ("import os, json, controllers.agent, absent\nfrom . import x", set()),
        ("def late():\n  import own_flat as f", FLAT),
        ("import importlib\nimportlib.import_module('own_flat')", FLAT),
        ("from own_pack import *", PACK),
        (
            "from own_pack.deep import second",
            PACK | {"_parent/lib/own_pack/deep/second.py", "_parent/lib/own_pack/third.py"},
        ),
        ("import own_near", {"own_near.py"}),
    ],
)
def test_the_users_modules_are_found_however_they_are_imported(taken, source, modules):
    found = taken(source)
    assert set(found.files) == {"mine.py", *modules}
    assert found.search_path == ["_parent/lib"] * any("lib" in name for name in modules)


def test_an_installed_package_counts_and_does_not_travel(taken):
    found = taken("import jinja2.utils")
    assert (set(found.files), set(found.digests)) == ({"mine.py"}, {"", "the package jinja2"})


def test_a_scripts_python_is_followed_too(taken, tmp_path):
    (tmp_path / "work/script").write_text("wait 1\npx import own_flat")
    script = (inputs := Inputs(tmp_path / "work")).take("script", "script")
    inputs.follow_script("script", script)
    assert set(script.files) == {"script", *FLAT}
