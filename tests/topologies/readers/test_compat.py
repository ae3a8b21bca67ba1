import subprocess
import sys

from tests.support.runs import CHECKOUT


def printed(code):
    return subprocess.check_output([sys.executable, "-c", code], text=True, cwd=CHECKOUT).strip()


def test_an_old_name_is_the_moved_module_without_the_testbed():
    code = """
import sys
from topologies.readers import compat, gml
from topologies.readers.rows import Rows
import topologies.readers.edge_list
moved = [__import__(old) and sys.modules[old].__name__ for old in compat.MODULES]
print(moved == [*compat.MODULES.values()], gml is topologies.readers.formats.gml)
print("testbed" in sys.modules)
"""
    assert printed(code).split() == ["True", "True", "False"]


def test_the_text_helpers_import_no_format():
    loaded = printed("import sys, topologies.readers.text; print(*sys.modules)")
    assert "readers.text" in loaded
    assert "readers.formats" not in loaded and "readers.tables" not in loaded
