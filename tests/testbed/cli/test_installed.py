"""The wheel is enough: its command runs the main job and an experiment, away from the checkout."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from tests.support.runs import CHECKOUT

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A folder into which pip has installed a wheel, whose source is then deleted."""
    folder = tmp_path_factory.mktemp("installed")
    source, site = folder / "source", folder / "site"
    ignored = shutil.ignore_patterns(".*", "runs", "build", "*.egg-info", "__pycache__")
    shutil.copytree(CHECKOUT, source, ignore=ignored)
    pip = [sys.executable, "-m", "pip", "-q"]
    subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", folder, source], check=True)
    [wheel] = folder.glob("*.whl")
    subprocess.run([*pip, "install", "--no-deps", "--target", site, wheel], check=True)
    shutil.rmtree(source)
    return site


@pytest.fixture
def installed(site, tmp_path):
    def run(*words, script=""):
        done = subprocess.run(
            [site / "bin/testbed", *words],
            input=script,
            env=os.environ | {"PYTHONPATH": str(site)},
            cwd=tmp_path,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


@pytest.mark.parametrize("engine", ["simulate", pytest.param("emulate", marks=pytest.mark.root)])
def test_a_run_from_the_installed_package(installed, site, tmp_path, engine):
    script = "py __import__('testbed').__file__\n"
    output = installed("run", "tiny", "--receivers", "1", "--engine", engine, script=script)
    assert str(site / "testbed") in output
    (results,) = tmp_path.glob("runs/*/results.json")
    assert json.loads(results.read_text())["tree"]["stretch"] == 1


def test_an_experiment_from_the_installed_package(installed, tmp_path):
    installed(
        "experiment", "gcmr-scale", "internet:100", "--quick", "--leaves", "20", "--jobs", "2"
    )
    folder = tmp_path / "runs/gcmr-scale-quick"
    assert "Paper" in (folder / "table.md").read_text()
    assert (folder / "internet-100.png").stat().st_size > 10_000


def test_the_wheel_has_every_module_and_needs_no_script(site):
    def modules(root):
        return {file.relative_to(root) for file in (root / "testbed").rglob("*.py")}

    examples = {"testbed" / p.relative_to(CHECKOUT) for p in CHECKOUT.glob("examples/*.py")}
    assert modules(site) == modules(CHECKOUT) | examples
    assert not (site / "scripts").exists()


def test_examples_are_copied_from_the_installed_package(installed, tmp_path):
    for name in "geant", "gcmr-repair":
        installed("example", name)
    assert {p.name for p in tmp_path.iterdir()} == {
        "geant.ini",
        "gcmr-repair.ini",
        "gcmr_repair.py",
    }
