"""`--daemon`, with smcroute and with Debian's pimd, as docs/how-to/own-daemon.md runs them."""

import pytest

from testbed import RunFailed, Testbed
from tests.support.runs import CHECKOUT, flow

pytestmark = [pytest.mark.root, pytest.mark.stock_kernel]


def fork(folder, **options):
    (file := folder / "fork.txt").write_text("1 2\n2 3\n2 4\n")
    return Testbed(
        file, source="as1", receivers=["as3"], rate="100k", out=folder / "run", **options
    )


def test_smcroute_forwards_by_the_examples_template_and_again_after_a_crash(tmp_path):
    template = CHECKOUT / "examples/smcroute.j2"
    with fork(tmp_path, daemon="smcrouted -n -N -f $CONFIG; true", daemon_config=template) as t:
        assert set(t.tree().links) == {("as1", "as2"), ("as2", "as3")}
        t.node("as2", "down")
        assert "as2" not in t.state()
        t.node("as2", "up")
        flow(t, 5)
        assert t.messages() == {}
    assert "mroute from to-as1 " in (tmp_path / "run/logs/daemon-as2.conf").read_text()


def test_debians_pimd_builds_a_tree_and_its_messages_are_counted(tmp_path):
    with fork(tmp_path, daemon="pimd -f -c $CONFIG") as t:
        assert t.join("as4", timeout_s=90)
        flow(t, 5)
        assert t.tree().reached == ("as3", "as4")
        assert t.messages()["hello"] >= 6
        assert t.messages()["join"] >= 3


def test_a_command_that_ends_is_named_with_its_log(tmp_path):
    with (
        pytest.raises(RunFailed, match=r"daemon-as\d exited with status 3; its log is "),
        fork(tmp_path, daemon="""echo "$ROUTER's"; exit 3""", bgp="model"),
    ):
        pass
    assert (tmp_path / "run/logs/daemon-as1.log").read_text() == "as1's\n"
