"""When `XtrApp` counts a switch as ready, against a fake switch and a real one."""

import re
import socket
import struct

import pytest

from testbed import RunFailed, Testbed
from tests.controllers.openflow.test_framework import (
    BARRIER_REQUEST,
    HEADER,
    Controller,
    FakeSwitch,
    framework,  # noqa: F401  A fixture.
    python,
)
from tests.support.runs import flow, lost
from tests.testbed.emulator.test_restart import kill_ryu

ERROR, MULTIPART_REQUEST, MULTIPART_REPLY, BARRIER_REPLY, ANOTHER_APPS = 1, 18, 19, 21, 7
NO_GROUPS = struct.pack("!HH4x", 6, 0)
TABLE_FULL = struct.pack("!HH", 5, 1) + bytes(64)

CONTROLLER = """
from controllers.openflow.app import start

import sys, threading

app, _ = start([], sys.argv[1])
for name in "on_ready", "on_error", "on_refusal":
    setattr(app, name, lambda *words, name=name: print(name, *words, flush=True))
print("listening", flush=True)
threading.Event().wait()
"""

BAD_TABLES = """
from controllers.openflow import app
from controllers.openflow.framework import ofproto_v1_3 as of, ofproto_v1_3_parser as parser

class Mine(app.XtrApp):
    def _program(self, messages):
        messages = list(messages)
        absent = parser.OFPGroupMod(messages[0].datapath, of.OFPGC_MODIFY, of.OFPGT_ALL, 999)
        setup = parser.OFPGroupStatsRequest, parser.OFPBarrierRequest
        is_setup = isinstance(messages[-1], setup)
        super()._program([absent] * (is_setup == {at_setup}) + messages)
"""

OWN_TABLES = """
from ryu.base.app_manager import RyuApp
from ryu.controller.handler import CONFIG_DISPATCHER, set_ev_cls
from ryu.controller.ofp_event import EventOFPSwitchFeatures
from ryu.ofproto import ofproto_v1_3 as of, ofproto_v1_3_parser as parser

class Mine(RyuApp):
    @set_ev_cls(EventOFPSwitchFeatures, CONFIG_DISPATCHER)
    def connected(self, event):
        switch = event.msg.datapath
        use = parser.OFPInstructionActions(of.OFPIT_APPLY_ACTIONS, [parser.OFPActionGroup(1)])
        switch.send_msg(parser.OFPGroupMod(switch, of.OFPGC_ADD, of.OFPGT_ALL, 1))
        switch.send_msg(parser.OFPFlowMod(switch, priority=7, instructions=[use]))
"""


@pytest.fixture
def controller(framework, tmp_path_factory):  # noqa: F811
    path = tmp_path_factory.mktemp("of") / "socket"
    with python(framework, CONTROLLER, str(path)) as process:
        try:
            controller = Controller(process, path)
            assert controller.next_line() == "listening", process.communicate()
            yield controller
        finally:
            process.kill()


def read_tables(switch):
    """Return the transaction ids of the last message before the barrier, and of the barrier."""
    xids, kind = [], None
    while kind != BARRIER_REQUEST:
        _, kind, length, xid = HEADER.unpack(switch.recv(HEADER.size, socket.MSG_WAITALL))
        xids.append(xid)
        if length > HEADER.size:
            switch.recv(length - HEADER.size, socket.MSG_WAITALL)
        if kind == MULTIPART_REQUEST:
            switch.say(MULTIPART_REPLY, xid, NO_GROUPS)
    return xids[-2:]


def test_a_switch_is_ready_only_when_it_has_taken_our_own_tables(controller):
    with FakeSwitch(controller.path, 40) as switch:
        commit, barrier = read_tables(switch)
        switch.say(BARRIER_REPLY, ANOTHER_APPS)
        switch.say(ERROR, commit, TABLE_FULL)
        switch.say(BARRIER_REPLY, barrier)
        switch.say(ERROR, ANOTHER_APPS, TABLE_FULL)
        for name in "on_error", "on_refusal", "on_error":
            assert controller.next_line() == f"{name} 40 type 5, code 1"
    with FakeSwitch(controller.path, 40) as switch:
        _, barrier = read_tables(switch)
        switch.say(ERROR, ANOTHER_APPS, TABLE_FULL)
        switch.say(BARRIER_REPLY, barrier)
        assert controller.next_line().startswith("on_error")
        assert controller.next_line() == "on_ready 40"


def with_bad_tables(folder, at_setup):
    (app := folder / "mine.py").write_text(BAD_TABLES.format(at_setup=at_setup))
    return Testbed(
        "tiny", source="as2", receivers=["as7"], apps=[app], rate="100k", out=folder / "run"
    )


@pytest.mark.root
def test_a_run_does_not_start_with_a_switch_that_refused_its_tables(tmp_path):
    complaint = "the switch of as. refused its OpenFlow tables: type 6, code 8"
    with pytest.raises(RunFailed, match=complaint), with_bad_tables(tmp_path, at_setup=True):
        pass


@pytest.mark.root
def test_a_refused_change_is_a_fidelity_warning(tmp_path):
    with with_bad_tables(tmp_path, at_setup=False) as t:
        assert t.wait_until(lambda: t.engine.fidelity()["measured"]["refusing_switches"])
    assert any("refused a change" in text for text in t.results()["fidelity"]["warnings"])


@pytest.mark.root
def test_an_apps_flow_and_group_outlast_a_restart_and_the_testbeds_are_replaced(tmp_path):
    (app := tmp_path / "mine.py").write_text(OWN_TABLES)
    options = {"source": "as2", "receivers": ["as7"], "rate": "100k", "out": tmp_path / "run"}
    with Testbed("tiny", apps=[app], **options) as t:
        dpctl = t.net["as7"].dpctl
        assert "priority=7 actions=group:1" in dpctl("--no-stats", "dump-flows")
        for group in 2, 4_000_000_009:
            assert not dpctl("add-group", f"group_id={group},type=all")
        kill_ryu(t)
        assert t.wait_until(lambda: "4000000009" not in dpctl("dump-groups"))
        assert set(re.findall(r"group_id=(\d+)", dpctl("dump-groups"))) == {"1", "2", "4000000001"}
        flow(t, 5)
        assert lost(t) == {}
