"""A router with no controller, in both engines."""

from dataclasses import replace

import pytest

from testbed import Testbed
from testbed.api import prepare
from testbed.config.controllers import Controller


@pytest.mark.parametrize("engine", ["simulate", pytest.param("emulate", marks=pytest.mark.root)])
def test_a_router_with_no_controller_forwards_only_unicast(tmp_path, monkeypatch, engine):
    def resolve(*arguments):
        return replace(prepare.resolve(*arguments), controllers={2: Controller.NONE})

    monkeypatch.setattr("testbed.api.testbed.resolve", resolve)
    (file := tmp_path / "line.txt").write_text("4 1\n1 2\n2 3\n")
    options = {"source": "as1", "receivers": ["as4"], "rate": "200k", "out": tmp_path / "run"}
    with Testbed(file, protocol="pim", engine=engine, **options) as t:
        assert t.join("as3", timeout_s=0.5) is None
        assert t.engine.next_hop(3, 1) == 2
        assert t.tree().reached == ("as4",)
        assert "as2" not in t.state()
