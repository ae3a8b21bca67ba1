import pytest

from testbed.cli.example import examples
from testbed.cli.main import main
from testbed.sweeps.planning.plan import Plan
from tests.support.runs import CHECKOUT


def test_every_file_among_the_examples_is_listed(capsys):
    assert main(["example"]) == 0
    assert "my_protocol" in capsys.readouterr().out
    listed = {file.resolve() for example in examples().values() for file in example.files}
    assert set(filter(lambda path: path.is_file(), CHECKOUT.glob("examples/*"))) <= listed


@pytest.mark.parametrize("name", [name for name, e in examples().items() if e.kind == "sweep"])
def test_a_copied_sweep_can_be_planned_with_its_own_code(tmp_path, name):
    assert main(["example", name, "--out", str(tmp_path)]) == 0
    plan = Plan(tmp_path / f"{name}.ini")
    assert plan.runs
    assert not plan.python or (tmp_path / plan.python.name).is_file()


def test_no_file_is_overwritten_and_a_wrong_name_gets_a_hint(tmp_path, capsys):
    (mine := tmp_path / "my_plane.bpf.c").write_text("mine")
    assert main(["example", "my_plane.py", "--out", str(tmp_path)]) == 2
    assert (list(tmp_path.iterdir()), mine.read_text()) == ([mine], "mine")
    assert main(["example", "gaent"]) == 2
    assert "did you mean geant?" in capsys.readouterr().err
