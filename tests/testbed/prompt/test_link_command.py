from unittest.mock import call, create_autospec

import pytest

from testbed.api.testbed import Testbed
from testbed.errors import BadInput
from testbed.prompt.commands import Commands


@pytest.fixture(scope="module")
def tiny():
    return Testbed("tiny")


@pytest.mark.parametrize(
    ("words", "calls"),
    [
        (
            "as1 as6 loss 1% delay 5ms",
            [call.link(1, 6, None, one_way=False, loss="1%", delay="5ms")],
        ),
        ("as6 as1 bandwidth none one-way", [call.link(6, 1, None, one_way=True, bandwidth="none")]),
        ("as1 as6, as4 as5 down", [call.links([(1, 6), (4, 5)], "down")]),
        ("as1 as6 as4 as5 , as1 as2 up", [call.links([(1, 6), (4, 5), (1, 2)], "up")]),
        (
            "1 6, 4 5 jitter 1ms",
            [call.link(*e, None, one_way=False, jitter="1ms") for e in ((1, 6), (4, 5))],
        ),
        ("as1 as6 flap 2s 5", [call.flap(1, 6, 2, 5, "down")]),
        ("as1 as6 flap 500ms 1 drop", [call.flap(1, 6, 0.5, 1, "drop")]),
    ],
)
def test_each_form_calls_the_testbed(tiny, words, calls):
    testbed = create_autospec(Testbed, instance=True)
    testbed.topology, testbed.find = tiny.topology, tiny.find
    step = Commands(testbed).parse("link", words)
    assert not testbed.method_calls
    step()
    assert testbed.method_calls == calls


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("as1 as6", "usage: link AS AS down"),
        ("as1 as6 off", "expected down, drop, up, delay, .* or flap, not 'off'"),
        ("as1 as6 latency 5ms", "or flap, not 'latency'"),
        ("as1 as6 latency 5ms loss 1%", "latency"),
        ("as1 as6, as4 as5,", "or flap, not nothing"),
        ("as1 as6, as4 as7 down", "no link between as4 and as7"),
        ("as1 as6 down one-way", "use loss 100% one-way"),
        ("as1 as6 delay", "delay needs a value"),
        ("as1 as6 delay 50", "with its unit"),
        ("as1 as6 delay -1ms", "with its unit"),
        ("as1 as6 jitter 61s", "up to 60s"),
        ("as1 as6 loss 5", "from 0% to 100%"),
        ("as1 as6 loss nan", "from 0% to 100%"),
        ("as1 as6 bandwidth 10MB", "in bit/s"),
        ("as1 as6 delay 1ms delay 2ms", "delay is given twice"),
        ("as1 as6 delay 1ms down", "or one-way, not 'down'"),
        ("as1 as6 flap 2s", "usage: link AS AS flap"),
        ("as1 as6 flap 0 5", "period must be"),
        ("as1 as6 flap 1 0", "at least once"),
        ("as1 as6 flap 1 2 up", "down or to drop"),
        ("as1 as6, as4 as5 flap 1 2", "one link"),
    ],
)
def test_a_mistake_is_named_without_a_network(tiny, words, message):
    with pytest.raises(BadInput, match=message):
        Commands(tiny).parse("link", words)
