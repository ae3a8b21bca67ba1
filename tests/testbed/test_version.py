"""The version and the commit that a run records."""

import subprocess
from pathlib import Path

from testbed import Testbed
from testbed.version import VERSION, commit


def test_a_run_and_the_citation_name_the_packages_version(tmp_path):
    with Testbed("tiny", engine="simulate", out=tmp_path / "run") as t:
        versions = t.results()["settings"]["versions"]
    assert (versions["testbed"], versions["commit"]) == (VERSION, commit())
    assert f"\nversion: {VERSION}\n" in (Path(__file__).parents[2] / "CITATION.cff").read_text()


def test_an_edited_checkout_does_not_pass_for_its_commit(tmp_path):
    def git(*words):
        user = "-c", "user.name=test", "-c", "user.email=test@example.com"
        return subprocess.check_output(["git", *user, *words], cwd=tmp_path, text=True)

    look = commit.__wrapped__
    assert look(tmp_path) is None
    git("init", "-q")
    (tmp_path / "file").write_text("one")
    git("add", "file")
    git("commit", "-qm", "One")
    assert look(tmp_path) == (head := git("rev-parse", "HEAD")[:12])
    (tmp_path / "file").write_text("other")
    assert look(tmp_path) == f"{head}-dirty"
