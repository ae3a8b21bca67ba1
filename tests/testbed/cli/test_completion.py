"""What Tab offers, through the code that `testbed completion bash` gives to a real bash."""

import os
import subprocess
import sys

import pytest

from tests.support.runs import CHECKOUT

PRESS_TAB = """
eval "$(testbed completion bash)"
COMP_LINE=$1 COMP_POINT=${#1} COMP_TYPE=9
function=$(complete -p testbed | sed 's/.*-F \\([^ ]*\\).*/\\1/')
$function testbed 2>/dev/null
echo "${COMPREPLY[@]}"
"""


@pytest.mark.parametrize(
    ("line", "offered"),
    [
        ("testbed ex", "example experiment"),
        ("testbed run t", "tiny topo207 two.csv"),
        ("testbed run tiny --protocol g", "gcmr"),
        ("testbed run tiny --protocol gcmr --set rep", "repair= repair_wait_s="),
        ("testbed run tiny --protocol mine.py --set r", ""),
        ("testbed experiment gcmr-s", "gcmr-scale"),
        ("testbed topology steiner --we", "--weight"),
    ],
)
def test_tab_offers(tmp_path, line, offered):
    (tmp_path / "two.csv").touch()
    (tmp_path / "mine.py").write_text("open('ran', 'w')")
    (command := tmp_path / "bin/testbed").parent.mkdir()
    command.write_text(f"#!{sys.executable}\nfrom testbed.cli.main import start\nstart()\n")
    command.chmod(0o755)
    paths = {"PATH": f"{command.parent}:{os.environ['PATH']}", "PYTHONPATH": str(CHECKOUT)}
    printed = subprocess.check_output(
        ["bash", "-c", PRESS_TAB, "bash", line], cwd=tmp_path, env=os.environ | paths, text=True
    )
    assert sorted(printed.split()) == offered.split()
    assert not (tmp_path / "ran").exists()
