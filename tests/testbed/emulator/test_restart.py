"""Killing the Ryu process."""

import os
import signal

import pytest

from testbed import RunFailed, Testbed
from tests.support.runs import flow, lost, pid_of, settled_tree

pytestmark = pytest.mark.root


def kill_ryu(t):
    killed = pid_of(t, "controller")
    os.kill(killed, signal.SIGKILL)
    assert t.wait_until(lambda: pid_of(t, "controller") not in (None, killed))


@pytest.mark.parametrize(
    ("protocol", "framework"),
    [("lcast", "os-ken"), ("lcast", "ryu"), ("cim", "os-ken"), ("mrt", "os-ken")],
)
def test_trees_keep_forwarding_and_a_new_controller_takes_over(tmp_path, protocol, framework):
    options = {"source": "as2", "receivers": ["as3", "as7", "as5"], "framework": framework}
    with Testbed("tiny", protocol=protocol, out=tmp_path, **options) as t:
        if protocol != "mrt":  # Its receivers have two upstreams for good.
            settled_tree(t)
        before, messages = lost(t), t.messages()
        kill_ryu(t)
        assert t.join("as4") is not None
        flow(t)
        assert lost(t) == before
        assert all(t.messages()[kind] >= count for kind, count in messages.items())

        t.leave("as7")
        assert t.wait_until(lambda: ("as6", "as7") not in t.tree().links)
    assert any("controller was killed" in w for w in t.results()["fidelity"]["warnings"])
    events = (tmp_path / "events.jsonl").read_text()
    assert events.count('"event": "restart"') == 1
    assert "openflow-error" not in events


def test_a_coordinator_that_raises_is_not_restarted(tmp_path):
    (file := tmp_path / "fragile.py").write_text(FRAGILE)
    with (
        pytest.raises(RunFailed, match=r"coordinator agent failed at .* line \d+: .*cannot cope"),
        Testbed("tiny", protocol=str(file), receivers=1, out=tmp_path / "run") as t,
    ):
        t.set(fanout=3)
    assert "cannot cope" in (tmp_path / "run/logs/controller.log").read_text()


FRAGILE = """
from dataclasses import replace
from controllers import Role, lcast

class Fragile(lcast.MapServer):
    def handle(self, event, now):
        if type(event).__name__ == "ParametersChanged":
            raise ValueError("cannot cope")
        return super().handle(event, now)

PROTOCOL = replace(lcast.PROTOCOL, agents={**lcast.PROTOCOL.agents, Role.COORDINATOR: Fragile})
"""
