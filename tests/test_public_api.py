"""Each package declares what is public, and the manual and the examples use nothing else."""

import re

from tests.released import record
from tests.support.runs import CHECKOUT
from tests.test_released import missing

IMPORT = re.compile(rf"from ((?:{'|'.join(record.PACKAGES)})[\w.]*) import ([\w, ]+)")


def undeclared(text):
    public = dict(record.modules(CHECKOUT))
    return [
        f"{module}.{name}"
        for module, names in IMPORT.findall(text)
        for name in names.replace(",", " ").split()
        if name not in public.get(module, ()) and f"{module}.{name}" not in public
    ]


def test_each_package_has_an_all_whose_names_exist():
    assert missing(dict(record.modules(CHECKOUT))) == []


def test_the_manual_and_the_examples_import_only_what_is_public():
    patterns = "README.md", "docs/**/*.md", "examples/*.py", "examples/*.ipynb"
    text = "\n".join(file.read_text() for pattern in patterns for file in CHECKOUT.glob(pattern))
    assert IMPORT.search(text)
    assert undeclared(text) == []


def test_an_internal_name_is_not_public_and_so_is_never_frozen():
    text = "from testbed.api.journal import Journal\nfrom controllers import Role, protocols_that"
    assert undeclared(text) == ["testbed.api.journal.Journal", "controllers.protocols_that"]
