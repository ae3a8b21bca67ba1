"""The exercises, and the page on debugging, print what they show."""

import re
import signal
import sys
from textwrap import indent

import pytest

from testbed.cli.main import main
from tests.support.runs import CHECKOUT

HOW_TO = CHECKOUT / "docs/how-to"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (HOW_TO / page).read_text(), re.S)


def solution():
    """Return the example protocol with the third exercise's two additions."""
    case, branch = blocks("exercises.md", "python")
    code = (CHECKOUT / "examples/my_protocol.py").read_text()
    join, after_update = " " * 12 + "case agent.NeighbourMessageReceived", "\n    def state"
    code = code.replace(join, indent(case, " " * 12) + join)
    return code.replace(after_update, indent(branch, " " * 8) + after_update)


@pytest.mark.parametrize("page", ["exercises.md", "debugging.md"])
def test_each_command_prints_the_lines_shown(tmp_path, capfd, monkeypatch, page):
    monkeypatch.setattr(signal, "signal", lambda number, handler: None)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "pruning.py").write_text(solution())
    sessions = re.split(r"^\$ testbed ", "".join(blocks(page, "console")), flags=re.M)[1:]
    assert sessions
    for number, session in enumerate(sessions):
        line, shown = session.split("\n", 1)
        if line.startswith("run "):
            (tmp_path / "typed").write_text("".join(re.findall(r"^testbed> (.*\n)", shown, re.M)))
            line += f" --script typed --out run{number}"
        with pytest.raises(SystemExit) as ending:
            sys.exit(main(line.split()))
        printed = "".join(capfd.readouterr())
        assert not ending.value.code, printed
        for part in shown.split("...\n"):
            assert part in printed, line
            printed = printed.partition(part)[2] if part else printed
