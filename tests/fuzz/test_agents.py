"""Live agents of every protocol get mutations of their own run's messages."""

import struct
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from random import Random
from typing import NamedTuple

import pytest
from scapy.utils import checksum

from controllers import PROTOCOLS, agent, find_protocol
from controllers.beam import messages as beam
from controllers.cdn import messages as cdn
from controllers.cim import messages as cim
from controllers.gcmr import messages as gcmr
from controllers.im import wire as im
from controllers.lcast import layout
from controllers.mrt import messages as mrt
from controllers.multipath import messages as multipath
from controllers.relaying import AmtReceived
from controllers.wire import MalformedMessage, amt, lisp, pim
from controllers.wire.family import IPV4
from controllers.wire.lisp.authentication import Algorithm, sign
from testbed import Testbed
from testbed.report.record import Record
from tests.fuzz.mutations import mutated, refilled, seeded

MESSAGES = agent.DatagramReceived, agent.NeighbourMessageReceived, agent.IslandMessageReceived
MUTANTS_OF_A_KIND = 20
SECRET = b"the same in every run"
CHANNEL = agent.Channel("10.0.2.130", "232.1.1.1")
SETTINGS = {
    "amt": [{}, {"gateway": "host"}],
    "gcmr": [{"hosts": "gcmr", "source_ball": 2, "improve_s": 1}, {}],
    "beam": [{"bootstrap": True, "switch_on_trees": True, "grow_trees": False}, {}],
    "lcast": [
        {"strategy": "lat", "fanout": 2, "offers": 3, "rtrs": "as1", "leave": "unreachable"},
        {"strategy": "hybrid", "fanout": 2, "offers": 3, "rtrs": "as1,as6", "view": "global"},
        *({"strategy": name, "fanout": 2} for name in ("lat", "hybrid", "bgp", "rnd")),
    ],
    "cim": [{"spread": True, "measure_scale_s": 6}, {}],
    "im": [{"bridges": "cp-measured", "data_heartbeats": True, "senders": "any"}, {}],
    "pim": [{}, {"protect": "mofrr"}],
    "multipath": [{"model": name} for name in ("NM-III", "NM-I", "NM-IIb")],
}
"""Seeds take these in turn."""


class Codec(NamedTuple):
    decode: Callable
    encode: Callable
    seal: Callable = bytes
    """Mends a checksum or a MAC, so that the damage reaches what lies behind."""
    refusals: tuple = (["malformed"],)
    messages: tuple = MESSAGES


def decode_bier(payload):
    if len(payload) != 11:
        raise MalformedMessage
    return struct.unpack("!BIIH", payload)


def seal_pim(data):
    return data[:2] + checksum(data[:2] + data[4:]).to_bytes(2, "big") + data[4:]


def seal_lisp(data):
    if len(data) < 32 or data[0] >> 4 not in (3, 4):
        return data
    return sign(data[:16] + bytes(16) + data[32:], Algorithm.HMAC_SHA_256_128, SECRET)


LCAST = Codec(
    lambda payload: layout.read(lisp.decode(payload, key=None)),
    lambda message: lisp.encode(layout.write(message)[0], SECRET),
    seal_lisp,
    (["malformed"], ["unauthentic"]),  # The MAC is checked before the records' meaning.
)
CODECS = {
    "amt": Codec(amt.decode, amt.encode, messages=(AmtReceived,)),
    "beam": Codec(beam.decode, lambda parts: beam.encode(*parts)),
    "bier": Codec(decode_bier, lambda parts: struct.pack("!BIIH", *parts)),
    "cdn": Codec(lambda data: cdn.decode(data, IPV4), lambda message: message.to("").payload),
    "cim": Codec(cim.decode, cim.encode),
    "gcmr": Codec(gcmr.decode, lambda parts: gcmr.encode(*parts)),
    "im": Codec(im.decode, im.encode),
    "lcast": LCAST,
    "mrt": Codec(mrt.decode, mrt.encode),
    "multipath": Codec(multipath.decode, lambda parts: multipath.encode(*parts)),
    "pim": Codec(pim.decode, pim.encode, seal_pim),
    "unicast": LCAST,
}
WITH_MESSAGES = [name for name in PROTOCOLS if not find_protocol(name).has_switches]
"""A controller of switches gets frames instead, and tests/controllers/sdn mutates those."""


class Run:
    """A short life of a protocol. `meddle` gets the mutants, and a way to hand them over."""

    def __init__(self, name, seed):
        self.codec, self.tried = CODECS[PROTOCOLS[name].split(".")[1]], 0
        self._name, self._seed, self._random = name, seed, Random(seed)
        self._transcript, self._heard, self._kinds, self._addresses = [], {}, Counter(), []

    def play(self, folder, meddle):
        """Every true event, with its agent's answer."""
        protocol, settings = find_protocol(self._name), SETTINGS.get(self._name, [{}])
        agents = {role: self._tapped(make, meddle) for role, make in protocol.agents.items()}
        options = {"source": "as2", "receivers": [], "seed": self._seed, "out": folder}
        options["parameters"] = settings[self._seed % len(settings)]
        options |= {"capable": "as1,as6"} if protocol.has_gateways else {}
        with pytest.MonkeyPatch.context() as patch:
            tapped = replace(protocol, agents=agents)
            patch.setattr(import_module(PROTOCOLS[self._name]), "PROTOCOL", tapped)
            with Testbed("tiny", engine="simulate", protocol=self._name, **options) as t:
                for node in "as7", "as3", "as5":
                    t.join(node, timeout_s=0)
                    t.wait(1)
                t.link("as1", "as6", "down")
                t.wait(3)
                t.leave("as3")
                t.link("as1", "as6", "up")
                t.wait(6 + 10 * (self._seed % 5))
        return self._transcript

    def _tapped(self, make, meddle):
        def made(context, parameters):
            inner = make(replace(context, secret=SECRET), parameters)
            handle = inner.handle
            self._addresses.append(context.address)

            def tapped(event, now):
                actions = list(handle(event, now))
                self._transcript.append((now, context.address, event, actions.copy()))
                is_message = isinstance(event, self.codec.messages)
                for mutant in self._mutants(event, context) if is_message else ():
                    actions += meddle(mutant, lambda event: list(handle(event, now)))
                return actions

            inner.handle = tapped
            return inner

        return made

    def _mutants(self, event, context):
        """Most are of the first of each kind, or else keepalives would crowd the others out."""
        codec, random, kind = self.codec, self._random, (context.address, event.payload[:1])
        self._heard[kind, len(event.payload)] = event.payload
        self._kinds[kind] += 1
        for _ in range(int(MUTANTS_OF_A_KIND / self._kinds[kind] ** 1.5 + random.random())):
            payload = mutated(event.payload, list(self._heard.values()), random)
            if random.random() < 0.4:
                with suppress(Exception):  # The encoder need not take every change.
                    message = codec.decode(event.payload)
                    payload = codec.encode(refilled(message, self._addresses, random))
            yield replace(event, payload=codec.seal(payload))

    def parses(self, payload):
        try:
            self.codec.decode(payload)
        except MalformedMessage:
            return False
        return True


@seeded
@pytest.mark.parametrize("name", WITH_MESSAGES)
def test_what_does_not_parse_is_reported_and_changes_nothing(tmp_path, name, seed):
    run = Run(name, seed)

    def meddle(mutant, handle):
        if not run.parses(mutant.payload):
            run.tried += 1
            answer = [getattr(action, "what", action) for action in handle(mutant)]
            assert answer in run.codec.refusals
        return []

    undisturbed = Run(name, seed).play(tmp_path / "clean", lambda *_: [])
    assert run.play(tmp_path / "fuzzed", meddle) == undisturbed
    assert run.tried > 20


@seeded
@pytest.mark.parametrize("name", WITH_MESSAGES)
def test_what_parses_breaks_no_agent_no_engine_and_no_report(tmp_path, name, seed):
    run = Run(name, seed)

    def meddle(mutant, handle):
        if not run.parses(mutant.payload):
            return []
        run.tried += 1
        return handle(mutant)

    run.play(tmp_path, meddle)
    assert run.tried > 20
    assert Record.read(tmp_path).results["error"] is None


@pytest.mark.parametrize(
    ("package", "message"),
    [
        ("cim", cim.Register(island=1, version=2**64 - 1)),
        ("cim", cim.Order(version=2**64 - 1)),
        ("cim", cim.Probe(is_answer=True, sent_s=-1.7e308)),
        ("cim", cim.Probe(is_answer=True, sent_s=3e38)),
        ("multipath", (CHANNEL, multipath.Measurement(period=1, cost=1.7e308))),
        ("multipath", (CHANNEL, multipath.Measurement(period=1, cost=5e-324))),
    ],
)
def test_a_number_that_would_overflow_in_an_agent_is_malformed(package, message):
    with pytest.raises(MalformedMessage):
        CODECS[package].decode(CODECS[package].encode(message))


def test_a_cim_order_that_has_lost_a_child_is_malformed():
    with pytest.raises(MalformedMessage, match="1 of 2 children"):
        cim.decode(cim.encode(cim.Order(1, True, ("10.0.1.130", "10.0.2.130")))[:-4])
