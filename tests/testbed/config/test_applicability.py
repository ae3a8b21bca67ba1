"""Every option acts, or the run says that it does not."""

import json
from dataclasses import fields
from functools import cache
from tempfile import TemporaryDirectory

import pytest

from controllers import PROTOCOLS
from testbed import Testbed
from testbed.config import applicability, options
from testbed.config.settings import Settings
from testbed.errors import BadInput
from tests.support.runs import CHECKOUT
from topologies import Link, Node, Relationship, Topology
from traffic import ffmpeg

TRACE = CHECKOUT / "tests/released/111928d/trace.csv"
NAMES = [field.name for field in fields(Settings)]

TRIED = {
    "source": "as3",
    "receivers": "as4,as6",
    "seed": 2,
    "sample": 5,
    "rate": "300k",
    "video": "demo",
    "stream": "iperf -c $GROUP -u",
    "player": "iperf -s -u -B $GROUP",
    "no_delay": True,
    "loss": "2%",
    "bandwidth": "50M",
    "link": "tc,delay=7ms",
    "policy": "valley-free",
    "ties": "random",
    "bgp": "bird",
    "announce": "all",
    "timers": "paper",
    "apps": ["examples/my_ryu_app.py"],
    "observe_links": True,
    "controller": "none",
    "controller_delay": "5ms",
    "framework": "ryu",
    "igmp_version": 2,
    "xtr": "kernel",
    "hosts": 2,
    "multicast_share": 1,
    "capable": "as2,as3,as6,as7",
    "relays": "as4",
    "trace": TRACE,
    "speed": 2,
    "columns": "as=ISP",
    "map_unknown": True,
    "file": CHECKOUT / "README.md",
    "bgp_hold": 9,
    "links": "delay-line",
    "detect_ms": 300,
    "encoding": "latin-1",
    "matrix": "rtt",
    "delay_unit": "us",
    "date_format": "ms",
    "custom": CHECKOUT / "examples/my_topo.py",
    "topo": "linear,3",
    "rest": True,
    "rest_port": 8080,
    "buffer_ms": 0,
    "let_sleep": True,
    "slow": 4,
    "every_message": True,
    "control_only": True,
    "access_ms": 2.0,
    "join_together": True,
    "immediate_leave": True,
    "domains": "one",
    "ip": "6",
    "mtu": 9000,
    "pim_daemon": "frr",
    "daemon": "smcrouted -n",
    "daemon_config": CHECKOUT / "examples/smcroute.j2",
}
"""For each option, a value that asks for something."""

CHOOSE_THE_RUN = {"topology", "protocol", "engine", "out", "parameters", "log_agents"}

PEERS = {"cim", "im", "almi", "sm", "sm-mst"}
EMULATED_UNDER = {
    "multicast_share": {"cim", "im"},
    "xtr": {"lcast", "unicast", "cdn"},
    "framework": {"lcast", "unicast", "cdn", "mrt", "openflow", *PEERS},
    "igmp_version": PROTOCOLS.keys() - PEERS,
    "every_message": {"gcmr"},
    **dict.fromkeys(["controller", "controller_delay"], frozenset({"openflow"})),
    **dict.fromkeys(["bgp", "announce", "slow"], PROTOCOLS.keys() - {"openflow"}),
    **dict.fromkeys(["links", "mtu", "let_sleep", "join_together"], PROTOCOLS.keys()),
}


def network():
    """as1 provides for all. The link as4-as5 is between peers, and as2 and as3 share a domain."""
    pairs = [(1, 2), (1, 3), (2, 3), (2, 4), (3, 5), (5, 6), (3, 6), (1, 7), (6, 7)]
    links = [Link(a, b, a + b, relationship=Relationship.PROVIDER) for a, b in pairs]
    nodes = [Node(n, domain=1 if n in (3, 5, 6) else None) for n in range(1, 8)]
    return Topology("net", nodes, [*links, Link(4, 5, 3, relationship=Relationship.PEER)])


def observed(protocol, **chosen):
    """Return all that a simulated run measured or holds, and its notes."""
    usual = {"source": "as4", "receivers": "as5,as6,as7"}
    with TemporaryDirectory() as out:
        t = Testbed(network(), protocol=protocol, engine="simulate", out=out, **usual | chosen)
        with t.unrecorded():
            if t.streams[0].has_member(7):
                t.leave(7)
                t.wait(0.5)
                t.join(7)
            t.wait(12)
            t.link(4, 5, "drop")
            t.wait(4)
            results = t.results()
            state = [t.experiment.origins, t.streams[0].clients, t.experiment.bgp_timers]
    figures = {key: results[key] for key in results.keys() - {"settings", "notes"}}
    return json.dumps([figures, repr(state)], sort_keys=True), results


@cache
def usual(protocol):
    return observed(protocol, seed=1)[0]


def flag_of(option):
    return "--app" if option == "apps" else f"--{option.replace('_', '-')}"


def test_every_option_is_declared_and_tried():
    assert applicability.NEEDS.keys() == set(NAMES) == TRIED.keys() | CHOOSE_THE_RUN
    kept = {action.dest for action in options.parser()._actions if action.dest in NAMES}
    assert kept == set(NAMES)


@pytest.mark.parametrize("protocol", ["pim", "lcast", "cim", "almi", "multipath"])
@pytest.mark.parametrize("option", sorted(TRIED.keys() & set(NAMES)))
def test_in_a_simulation_an_option_acts_or_is_noted_or_is_refused(option, protocol):
    if option == "video" and not ffmpeg.is_installed():
        pytest.skip("the clip is made by ffmpeg")
    try:
        figures, results = observed(protocol, **{option: TRIED[option]})
    except BadInput as refusal:
        assert option.rstrip("s") in str(refusal).replace("-", "_")
        return
    is_noted = any(
        note.startswith(f"{flag_of(option)} changes nothing") for note in results["notes"]
    )
    assert (figures == usual(protocol)) == is_noted
    assert (results["settings"][option] in (None, "none")) == is_noted
    assert list(results["settings"]["ignored"]) == [option] * is_noted


@pytest.mark.parametrize("option", EMULATED_UNDER)
def test_in_an_emulation_an_option_is_noted_under_each_protocol_that_has_no_use_for_it(option):
    def is_noted(protocol):
        try:
            notes = Testbed(network(), protocol=protocol, **{option: TRIED[option]}).notes
        except BadInput:
            return True
        return any(note.startswith(f"{flag_of(option)} changes nothing") for note in notes)

    protocols = PROTOCOLS.keys() - {"multipath"}  # Not every platform has its code's library.
    assert {p for p in protocols if not is_noted(p)} == EMULATED_UNDER[option] & protocols


def test_a_share_of_domains_is_noted_on_a_map_that_has_none():
    [note] = Testbed("tiny", protocol="cim", engine="simulate", multicast_share=0.4).notes
    assert note.startswith("--multicast-share changes nothing here: tiny has no stub domains")
