"""Simulated runs over IPv6, which must go as those over IPv4 do."""

import json
import re
from functools import cache

import pytest

from controllers import PROTOCOLS
from testbed import BadInput, Testbed
from tests.support.runs import CHECKOUT
from tests.testbed.simulator.both_ways import history

ABLE = "lcast", "unicast", "cdn", "gcmr", "pim", "amt", "mrt"
TRACE = CHECKOUT / "tests/released/111928d/trace.csv"
MAP = "internet:20"
"""Its ASes' addresses sort differently as IPv4's text and as IPv6's."""


@cache
def seen(name, ip):
    return history(name, 3, False, steps=4, topology=MAP, ip=ip)


@pytest.mark.parametrize(
    ("name", "ip"),
    [
        *((name, "6") for name in (*ABLE, "pim+mofrr", "gcmr+hosts", "lcast+lat", "lcast+merge")),
        *((name, "6-over-4") for name in ("lcast", "unicast", "lcast+merge")),
    ],
)
def test_a_history_of_faults_is_the_same_as_over_ipv4(name, ip):
    assert all(received for _, received, _ in seen(name, ip)["packets"])
    assert seen(name, ip) == seen(name, "4")


@pytest.mark.parametrize("protocol", ["pim", "lcast"])
def test_a_replay_is_the_same_as_over_ipv4_and_names_no_ipv4_address(protocol, tmp_path):
    def replayed(ip):
        options = {"protocol": protocol, "engine": "simulate", "trace": TRACE, "ip": ip}
        with Testbed("tiny", out=tmp_path / str(ip), **options) as t:
            t.wait_replayed()
        return json.loads((tmp_path / str(ip) / "results.json").read_text())

    old, new = replayed(4), replayed(6)
    assert (old["settings"]["ip"], new["settings"]["ip"]) == ("4", "6")
    assert new["receivers"]
    for section in "receivers", "replay", "control":
        assert new[section] == old[section]
    assert not re.search(r"\b(10|232|240)(\.\d+){3}", (tmp_path / "6/events.jsonl").read_text())


def test_clients_and_channels_have_the_documented_addresses(tmp_path):
    options = {"protocol": "pim", "engine": "simulate", "source": "as2", "receivers": "as7"}
    with Testbed("tiny", ip=6, hosts=2, out=tmp_path, **options) as t:
        assert str(t.streams[0].channel) == "(2001:db8:2:1::2,ff3e::8000:1)"
        addresses = [host["address"] for host in t.hosts().values()]
        assert addresses == ["2001:db8:7:2::100:1", "2001:db8:7:2::100:2"]


@pytest.mark.parametrize("protocol", sorted(PROTOCOLS.keys() - ABLE))
def test_any_other_protocol_is_refused_with_those_that_work(protocol):
    refusal = (
        f"^{protocol} does not support --ip 6; lcast, unicast, cdn, gcmr, pim, amt and mrt do$"
    )
    with pytest.raises(BadInput, match=refusal):
        Testbed("tiny", protocol=protocol, engine="simulate", ip=6)


def test_only_tunnels_cross_an_ipv4_core():
    with pytest.raises(BadInput, match="--ip 6-over-4; lcast and unicast do"):
        Testbed("tiny", protocol="pim", engine="simulate", ip="6-over-4")


def own_protocol(folder, changes, *edits):
    text = (CHECKOUT / "examples/my_protocol.py").read_text()
    for old, new in edits:
        text = text.replace(old, new)
    text += "from dataclasses import replace\nfrom controllers.protocol import DataPlane\n"
    (folder / "own.py").write_text(f"{text}PROTOCOL = replace(PROTOCOL, {changes})\n")
    return {"protocol": str(folder / "own.py"), "engine": "simulate", "out": folder / "run"}


def test_a_users_protocol_runs_once_it_says_so_however_it_spells_an_address(tmp_path):
    forwards = (
        "agent.Forward(channel,",
        "agent.Forward(Channel(channel.source, channel.group.upper()),",
    )
    with Testbed("tiny", ip=6, **own_protocol(tmp_path, "ip=(4, 6)", forwards)) as t:
        t.wait(1)
        assert [r.received > 0 for r in t.streams[0].receptions.values()] == [True] * 6


@pytest.mark.parametrize(
    ("changes", "ip", "refusal"),
    [
        ("", "6", "whose `ip` lists '6'"),
        ("ip='6'", "4", "does not support --ip 4"),
        ("ip=['6-over-4']", "6-over-4", "needs xTRs"),
        ("ip='6', data_plane=DataPlane.LABELS", "6", "only by Forward, Merge and Replicate"),
    ],
)
def test_a_users_protocol_is_refused_what_it_cannot_do(changes, ip, refusal, tmp_path):
    with pytest.raises(BadInput, match=refusal):
        Testbed("tiny", ip=ip, **own_protocol(tmp_path, changes))
