"""Our OpenFlow app on Open vSwitch, on a map with loops: as a user's copy, and in their manager."""

import shutil

import pytest

from testbed import Testbed
from tests.support.runs import CHECKOUT, eventually, flow
from tests.testbed.emulator.test_switches import free_port, needs_ryu, ryu

pytestmark = pytest.mark.root
APP = CHECKOUT / "controllers/openflow/multicast.py"
TINY = {"topology": "tiny", "source": "as2", "receivers": "as3,as7", "rate": "300k"}


def serves_by(t, *links):
    """Wait until the stream reaches as7 by these links from as1."""
    eventually(lambda: set(t.follow().links) == {(2, 3), (2, 1), *links, (6, 7)}, 60)
    flow(t, 10)


@pytest.fixture(scope="class")
def t(tmp_path_factory):
    folder = tmp_path_factory.mktemp("app")
    options = {"parameters": {"protect": "fast-failover"}, "detect_ms": 1500}
    copy = shutil.copy(APP, folder / "mine.py")
    with Testbed(protocol="openflow", apps=[copy], out=folder / "out", **options, **TINY) as t:
        yield t
    assert "refused" not in (folder / "out/logs/controller.log").read_text()


class TestAsAUsersCopy:
    def test_hosts_ping_each_other_with_no_storm(self, t):
        serves_by(t, (1, 6))
        assert t.net.ping([t.net[name] for name in ("h2", "h3", "h7")]) == 0
        assert not any("storm" in warning for warning in t.engine.fidelity()["warnings"])

    @pytest.mark.parametrize("state", ["down", "drop"])
    def test_the_stream_takes_another_way_and_comes_back(self, t, state):
        serves_by(t, (1, 6))
        assert any("type=ff" in rule for rule in t.engine.plane.switch_rules(1))
        t.link("as1", "as6", state)
        serves_by(t, (1, 4), (4, 5), (5, 6))
        t.link("as1", "as6", "up")
        serves_by(t, (1, 6))
        assert not any(receiver["duplicates"] for receiver in t.status().values())


@needs_ryu
def test_it_runs_under_a_ryu_manager_of_the_users(tmp_path, monkeypatch):
    monkeypatch.setenv("TESTBED_SET", "protect=fast-failover")
    port = free_port()
    with (
        ryu(port, "-m", "controllers.openflow.manager", APP),
        Testbed(controller=f"remote,port={port}", out=tmp_path, **TINY) as t,
    ):
        serves_by(t, (1, 6))
        assert any("type=ff" in rule for rule in t.engine.plane.switch_rules(1))
        t.link("as1", "as6", "down")
        serves_by(t, (1, 4), (4, 5), (5, 6))
