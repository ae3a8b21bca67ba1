"""A mistake in a user's protocol ends the run with one sentence, which both engines word alike."""

import re
import signal
import subprocess
from pathlib import Path
from random import Random
from textwrap import dedent, indent

import pytest

from controllers import PROTOCOLS, NoParameters, Protocol, Role, agent
from controllers.agent import SITE, Adjacency, Branch, Channel, Context
from controllers.protocol import DataPlane
from testbed import Testbed
from testbed.engine.actions import ActionCheck, WrongAction
from testbed.engine.loops import find_cycle
from testbed.engine.threads import start_thread
from testbed.errors import RunFailed
from tests.support.runs import CHECKOUT, RUN, eventually, flow, results_in

RP = Path(__file__).with_name("protocols") / "rp.py"
ENGINES = ["simulate", pytest.param("emulate", marks=pytest.mark.root)]
TEMPLATE = """\
from controllers import NoParameters, Protocol, Role
from controllers.agent import *
from controllers.protocol import DataPlane
STREAM, TREE = Channel("10.0.2.130", "232.1.1.1"), Channel("10.0.1.1", "239.255.0.1")
class Router(Agent):
    def __init__(self, context, parameters):
        self.c = context
    def handle(self, event, now):
{}
PROTOCOL = Protocol("mine", NoParameters, {{Role.ROUTER: Router}}, 7000, data_plane=DataPlane.{})
"""
"""The body of `handle` begins at line 9."""
FLOOD_ALL_LINKS = """
    if isinstance(event, Started):
        yield ForwardShared(TREE, (SITE, *self.c.neighbours))
        yield MapGroup("232.1.1.1", TREE, True)
"""


@pytest.fixture
def running(tmp_path):
    """Makes a `Testbed` whose routers have the given body for `handle`."""

    def make(body, plane="CHANNELS", engine="simulate", topology="tiny", addition="", **options):
        text = indent(dedent(body).strip(), " " * 8)
        (file := tmp_path / "mine.py").write_text(TEMPLATE.format(text, plane) + addition)
        options = {"source": "as2", "receivers": [], "rate": "100k", **options}
        return Testbed(topology, protocol=str(file), engine=engine, out=tmp_path / "run", **options)

    return make


def ending_of(t, seconds=60):
    """The sentence that ends the run, which its results must have too."""
    with pytest.raises(RunFailed) as raised, t:
        t.wait(seconds)
    assert results_in(t.folder)["error"] == str(raised.value)
    return str(raised.value)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        ("{}[4]", "KeyError: 4"),
        (
            "yield ForwardShared(1, (SITE,))",
            "ForwardShared's tree must be a Channel of two IPv4 addresses, not 1",
        ),
    ],
)
def test_a_mistake_is_named_with_its_as_time_event_and_line(running, engine, mistake, cause):
    body = f"""
        if isinstance(event, Started) and self.c.node == 3:
            yield SetTimer("later", 0.5)
        elif isinstance(event, TimerFired):
            {mistake}
    """
    sentence = ending_of(running(body, "SHARED_TREES", engine))
    at_s = re.search(r" at ([\d.]+) s", sentence)[1]
    where = f"at {at_s} s, on TimerFired(key='later'): mine.py, line 12"
    assert sentence == f"as3's router agent failed {where}: {cause}"
    assert float(at_s) == 0.5 if engine == "simulate" else float(at_s) > 0.5


@pytest.mark.parametrize(
    ("body", "ending"),
    [
        ("pass", "line 8: handle must yield actions or return a list, not None"),
        ("return [7]", "line 8: 7 is not an action"),
        ("raise SystemExit(3)", "line 9: SystemExit: 3"),
        ("import json\njson.loads('')", "line 10: JSONDecodeError: Expecting value"),
        ("def inner():\n    yield Exit()\nyield from inner()", "line 10: Exit is only for a PEER"),
        ("while True: yield CancelTimer(1)", "line 9: it yields over 100,140 actions for one"),
    ],
)
def test_the_line_is_the_users_own(running, body, ending):
    assert f"on Started(): mine.py, {ending}" in ending_of(running(body))


@pytest.mark.parametrize(
    ("addition", "ending"),
    [
        ("Router.__init__ = lambda *_: 1 / 0", "as it was made: mine.py, line 11: ZeroDivision"),
        ("Router.state = lambda self: [1]", "in state(): mine.py, line 11: it must return sizes"),
    ],
)
def test_an_agents_other_methods_are_checked_too(running, addition, ending):
    t = running("return []", addition=addition)
    with pytest.raises(RunFailed, match=re.escape(ending)), t:
        t.state()


CHANNEL = Channel("10.0.2.130", "232.1.1.1")


def check(action, role=Role.ROUTER, plane=DataPlane.CHANNELS):
    context = Context(1, "10.0.1.1", "", "", b"", Random(0), {2: Adjacency("", "")})
    protocol = Protocol("mine", NoParameters, {}, data_plane=plane)
    return ActionCheck(protocol, role, context, NoParameters()).checked(action)


@pytest.mark.parametrize(
    ("action", "options", "cause"),
    [
        (agent.SendToNeighbour(3, b"", "k"), {}, "SITE or one of the neighbours [2], not 3"),
        (agent.SendToNeighbour(2, "join", "k"), {}, "payload must be bytes, not 'join'"),
        (agent.SendToNeighbour(2, bytes(70_000), "k"), {}, "at most 65507 bytes, not 70000"),
        (agent.SendDatagram("10.0.2.1", b"", "k"), {}, "needs a Protocol with a udp_port"),
        (agent.SetTimer([1], 1), {}, "key must be hashable"),
        (agent.SetTimer(1, float("nan")), {}, "a number of seconds, not nan"),
        (agent.WatchRoute("as4"), {}, "an IPv4 address as text, not 'as4'"),
        (agent.WatchRoute("10.0.4.1"), {"role": Role.XTR}, "only for a ROUTER agent"),
        (agent.Forward(CHANNEL, SITE, 2), {}, "downstream must be a tuple, not 2"),
        (agent.Forward(CHANNEL, SITE, (9,)), {}, "a tuple in which each is SITE or one of"),
        (agent.Merge(CHANNEL), {}, "needs a Protocol that `protects`"),
        (agent.MapGroup("232.1.1.1"), {}, "data_plane=DataPlane.SHARED_TREES"),
        (agent.AdvertiseBfrId(0), {"plane": DataPlane.BIT_STRINGS}, "from 1 to 65535, not 0"),
        (agent.Relay(CHANNEL, (7,)), {"role": Role.PEER}, "each is an IPv4 address as text"),
        (
            agent.ForwardLabelled(CHANNEL, 0, SITE, (Branch(2, 0, 0.5),)),
            {"plane": DataPlane.LABELS},
            "a whole number from 0 to 65535, not 0.5",
        ),
    ],
)
def test_an_action_that_an_engine_could_not_carry_out_is_refused(action, options, cause):
    with pytest.raises(WrongAction, match=re.escape(cause)):
        check(action, **options)


def test_any_collection_stands_for_a_tuple():
    for neighbours in [2], {2}, iter([2]):
        assert check(agent.Forward(CHANNEL, SITE, neighbours)) == agent.Forward(CHANNEL, SITE, (2,))


@pytest.mark.parametrize("name", PROTOCOLS)
def test_a_built_in_protocol_passes_the_checks_and_acts_the_same(simulated, tmp_path, name):
    (file := tmp_path / "copy.py").write_text(f"from {PROTOCOLS[name]} import PROTOCOL")
    seen = []
    for protocol in name, str(file):
        with simulated(protocol=protocol, source="as2", receivers=["as3", "as7"]).unrecorded() as t:
            t.link("as1", "as6", "down")
            t.node("as4", "down")
            t.node("as4", "up")
            t.wait(5)
            t.leave("as3")
            t.wait(1)
            seen.append((t.messages(), t.state(), t.status()))
    assert seen[0] == seen[1]


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("action", ['SetTimer("t", 0)', 'WatchRoute("10.0.1.1")'])
def test_requests_that_let_no_time_pass_are_named(running, engine, action):
    sentence = ending_of(running(f"yield {action}", engine=engine))
    assert re.search(rf"mine.py, line 9: {action[:8]}.* so no time passes$", sentence)


def test_a_timer_of_zero_in_each_period_is_no_storm(running):
    body = """
        if not isinstance(event, TimerFired) or event.key == "tick":
            yield from (SetTimer("tick", 0.001), SetTimer("flush", 0))
        elif now > 2.9 and self.c.node == 1:
            yield Report("flushed")
    """
    with running(body) as t:
        t.wait(3)
        assert t.engine.counts()["reports"]["flushed"] >= 99


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("body", "what"),
    [
        (
            'for far in self.c.neighbours: yield SendToNeighbour(far, b"", "flood")',
            "messages, chiefly of the kind 'flood'",
        ),
        ("for _ in 1, 2: yield SetTimer(self.c.random.random(), 0.001)", "timers, such as 0."),
    ],
)
def test_a_storm_is_named(running, monkeypatch, engine, body, what):
    monkeypatch.setattr("testbed.simulator.storms._MOST_EVENTS", 30_000)
    assert f": a storm of {what}" in ending_of(running(body, engine=engine))


@pytest.mark.parametrize("topology", ["tiny", "topo207"])
def test_a_loop_is_noted_at_once_and_ends_the_run_if_it_stays(running, topology):
    t = running(FLOOD_ALL_LINKS, "SHARED_TREES", topology=topology, receivers=["as7"])
    sentence, _, routers = ending_of(t, 6).partition(": ")
    assert sentence == "the stream has gone round a forwarding loop for 5 s"
    assert any(note.endswith(f"forwarding loop: {routers}") for note in t.notes)
    first, *others, last = (int(name[2:]) for name in routers.split(" > "))
    assert (first, len(others)) == (last, 2)
    assert all(t.topology.link(*ends) for ends in [(first, others[0]), others, (others[1], last)])


FORKED_LABELS = """
    me, onward = self.c.node, {1: 2, 2: 3, 3: 1}.get(self.c.node)
    if isinstance(event, Started) and onward:
        fork = [Branch(onward, label, WHOLE_SHARE) for label in (1, 2)]
        for label in 1, 2:
            yield ForwardLabelled(STREAM, label, {2: 1, 3: 2, 1: 3}[me], fork)
        if me == 2:
            yield ForwardLabelled(STREAM, 0, SITE, fork)
"""


def test_a_loop_of_labels_is_named(running):
    assert ending_of(running(FORKED_LABELS, "LABELS")).endswith(": as1 > as2 > as3 > as1")


@pytest.mark.root
def test_an_emulated_loop_is_named(running):
    body = FLOOD_ALL_LINKS.replace("self.c.neighbours", "{1, 2, 3} & set(self.c.neighbours)")
    sentence = ending_of(running(body, "SHARED_TREES", "emulate"))
    assert re.search(r"forwarding loop for \d+ s: as1 > (as2 > as3|as3 > as2) > as1$", sentence)


BRIEF_LOOPS = """
    tree = {(1, 2), (1, 3), (1, 4), (4, 5), (5, 6), (6, 7)}
    links = [n for n in self.c.neighbours if (min(n, self.c.node), max(n, self.c.node)) in tree]
    if isinstance(event, ParametersChanged):
        yield ForwardShared(TREE, (SITE, *self.c.neighbours))
        yield SetTimer("mend", SECONDS + self.c.node / 100)
    else:
        yield ForwardShared(TREE, (SITE, *links))
        yield MapGroup("232.1.1.1", TREE, True)
"""


@pytest.mark.parametrize(("seconds", "fails_a_link"), [(1, False), (8, True)])
def test_loops_that_a_protocol_mends_end_nothing_and_lose_nothing(running, seconds, fails_a_link):
    body = BRIEF_LOOPS.replace("SECONDS", str(seconds))
    with running(body, "SHARED_TREES", receivers=["as3", "as7"]) as t:
        if fails_a_link:
            t.link("as2", "as3", "down")
        t.set()
        t.wait(seconds + 3)
        before = t.status()
        t.wait(10)
        for name, after in t.status().items():
            assert after["received"] > before[name]["received"] + 90
            assert (after["lost"], after["duplicates"]) == (0, before[name]["duplicates"])
            assert after["duplicates"] > 0
    assert sum("forwarding loop" in note for note in t.notes) == 1
    is_undercounted = "too few duplicates" in "".join(t.results()["fidelity"]["warnings"])
    assert is_undercounted != fails_a_link  # One loop alone is followed until its TTL runs out.


def test_a_cycle_is_found_only_where_there_is_one():
    onward = {0: [1, 2], 1: [3], 2: [3], 3: [], 4: [5], 5: [6, 3], 6: [7], 7: [5]}.get
    assert find_cycle([0], onward) == []
    assert find_cycle([4], onward) in ([5, 6, 7], [6, 7, 5], [7, 5, 6])


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("wait", ["wait 10", ""], ids=["in a command", "while the run ends"])
def test_a_signal_ends_a_simulation_whose_agent_never_returns(running, tmp_path, number, wait):
    body = f"""
        if isinstance(event, LinkChanged):
            yield SetTimer("t", 0.5)
        elif isinstance(event, TimerFired):
            open({str(tmp_path / "stuck")!r}, "w").close()
            while True: pass
        elif isinstance(event, Started) and self.c.node in (2, 3):
            yield Forward(STREAM, *((SITE, [3]) if self.c.node == 2 else (2, [SITE])))
    """
    running(body)
    (script := tmp_path / "script.txt").write_text(f"link as1 as6 down\n{wait}")
    options = "--protocol", tmp_path / "mine.py", "--script", script, "--out", tmp_path / "run"
    options += "--source", "as2", "--receivers", "as3", "--engine", "simulate"
    with subprocess.Popen(
        [*RUN, "tiny", *options], stderr=subprocess.PIPE, cwd=CHECKOUT
    ) as process:
        try:
            eventually((tmp_path / "stuck").exists)
            process.send_signal(number)
            errors = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert (process.returncode, errors.decode()) == (1, f"error: interrupted by {number.name}\n")
    assert results_in(tmp_path / "run")["error"] == f"interrupted by {number.name}"


@pytest.mark.root
@pytest.mark.parametrize("bgp", ["bird", "frr", "model"])
def test_a_route_that_an_agent_watches_is_announced(tmp_path, bgp):
    options = {"source": "as2", "receivers": ["as3", "as7"], "parameters": {"rp": 4}, "bgp": bgp}
    with Testbed("tiny", protocol=str(RP), rate="500k", out=tmp_path, **options) as t:
        flow(t)
        assert t.engine.next_hop(1, 4) == 4


@pytest.mark.root
def test_an_as_that_an_agent_sends_to_is_announced(running):
    body = """
        if isinstance(event, DatagramReceived):
            yield Report("heard")
        elif self.c.node == 7:
            yield from (SendDatagram("10.0.4.1", b"", "hello"), SetTimer("again", 0.1))
    """
    with running(body, engine="emulate") as t:
        assert t.wait_until(lambda: t.engine.counts()["reports"]["heard"])
        assert any("--announce all" in note for note in t.notes)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("links = []", "as7 has no link on any shared tree"),
        ("links = [7] if self.c.node == 6 else links", "as6, which has no link back to as5"),
        ("links = [n for n in links if n + self.c.node != 11]", "lead to as6, as7, none of which"),
        ("links = [1] if self.c.node == 4 else links", "as2 > as1 > as4, which has no link to as5"),
        ("yield MapGroup('232.1.1.1', TREE)", "as6 > as7, which does not pass it to its site"),
    ],
)
def test_why_follows_a_shared_tree(running, change, cause):
    body = f"""
        tree = {{(1, 2), (1, 4), (4, 5), (5, 6), (6, 7)}}
        links = [n for n in self.c.neighbours if (min(n, self.c.node), max(n, self.c.node)) in tree]
        yield MapGroup("232.1.1.1", TREE, True)
        {change}
        yield ForwardShared(TREE, links)
    """
    with running(body, "SHARED_TREES") as t:
        assert t.join("as7", timeout_s=1) is None
        assert cause in t.why("as7")


@pytest.mark.root
def test_an_emulated_agent_that_never_returns_is_named(running):
    hasten = "import testbed.emulator.agents.runaway as runaway; runaway._LONGEST_EVENT_S = 1"
    t = running("while True: pass\nyield", engine="emulate", addition=hasten)
    ending = "mine.py, line 9: TimeoutError: it has computed for 1 s without returning"
    assert ending_of(t).endswith(f"on Started(): {ending}")


def test_an_agent_that_never_returns_is_interrupted_in_the_pages_thread(running, tmp_path):
    body = f"""
        yield SetTimer("t", 1)
        if now:
            open({str(tmp_path / "stuck")!r}, "w").close()
        while now: pass
    """
    with pytest.raises(RunFailed, match="interrupted by SIGTERM"), running(body) as t:
        pace = start_thread("page", lambda: t.wait(10), t.engine.fail)
        eventually((tmp_path / "stuck").exists)
        t.engine.interrupt("interrupted by SIGTERM")
        pace.join()
