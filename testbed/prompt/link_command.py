"""Parsing the words of the `link` command, which has several forms."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

from testbed.api.links import check_flap
from testbed.api.testbed import Testbed
from testbed.config import link_values
from testbed.errors import BadInput

STATES = "down", "drop", "up"
VERBS = *STATES, *link_values.NAMES, "flap"
_ONE_WAY = "one-way"

Pairs = list[tuple[int, int]]


def parse_link(testbed: Testbed, words: Sequence[str]) -> Callable[[], None]:
    """Parse the `link` command, and return the function that carries it out.

    `words` are at least two ASes and one word more.
    """
    ends, is_host = (words[0], words[1].removesuffix(",")), testbed.topology.names.is_host
    if any(map(is_host, ends)) and testbed.find(ends[0]) == testbed.find(ends[1]):
        return _host_link(testbed, *ends, words[2:])
    pairs, (verb, *rest) = _pairs(testbed, words)
    if verb in STATES:
        if rest:
            hint = "; for one direction, use loss 100% one-way" if _ONE_WAY in rest else ""
            raise BadInput(f"expected nothing after {verb}, not {rest[0]!r}{hint}")
        if len(pairs) == 1:
            return partial(testbed.link, *pairs[0], verb)
        return partial(testbed.links, pairs, verb)
    if verb == "flap":
        return _flap(testbed, pairs, rest)
    return _change(testbed, pairs, [verb, *rest])


def _host_link(testbed: Testbed, a: str, b: str, words: Sequence[str]) -> Callable[[], None]:
    """Parse Mininet's `link h1 s1 down`."""
    if list(words) not in (["down"], ["up"]):
        raise BadInput(
            "a host's link can only go down or up, on a line of its own; give it its delay, loss"
            " and bw in the topology"
        )
    if testbed.experiment.is_simulated:
        raise BadInput(f"setting a host's link {words[0]} needs --engine emulate")
    return lambda: testbed.net.configLinkStatus(a, b, words[0])


def _pairs(testbed: Testbed, words: Sequence[str]) -> tuple[Pairs, Sequence[str]]:
    """The links, between which a comma may stand, and the words after them."""
    pairs: Pairs = []
    words = [word for word in words if word != ","]
    while not pairs or not words or words[0] not in VERBS:
        if len(words) < 2 or (pairs and not words[1].endswith(",") and not _has_verb(words[2:])):
            found = repr(words[0]) if words else "nothing"
            raise BadInput(f"expected {', '.join(VERBS[:-1])} or {VERBS[-1]}, not {found}")
        pairs.append((testbed.find(words[0]), testbed.find(words[1].removesuffix(","))))
        testbed.topology.link(*pairs[-1])
        words = words[2:]
    return pairs, words


def _has_verb(words: Sequence[str]) -> bool:
    return any(word in VERBS for word in words[::2])


def _flap(testbed: Testbed, pairs: Pairs, words: Sequence[str]) -> Callable[[], None]:
    if pairs[1:]:
        raise BadInput("flap takes one link; give each link a line of its own")
    try:
        period, times, *how = words
        (state,) = how or ["down"]
        is_ms = period.endswith("ms")
        period_s = float(period[:-2]) / 1000 if is_ms else float(period.removesuffix("s"))
        count = int(times)
    except ValueError:
        raise BadInput("usage: link AS AS flap PERIOD COUNT [drop], as in flap 2s 5") from None
    check_flap(period_s, count, state)
    return partial(testbed.flap, *pairs[0], period_s, count, state)


def _change(testbed: Testbed, pairs: Pairs, words: Sequence[str]) -> Callable[[], None]:
    one_way, words = _ONE_WAY in words, [word for word in words if word != _ONE_WAY]
    names = words[::2]
    for name in names:
        if name not in link_values.NAMES:
            raise BadInput(f"expected {', '.join(link_values.NAMES)} or {_ONE_WAY}, not {name!r}")
        if names.count(name) > 1:
            raise BadInput(f"{name} is given twice")
    if len(words) % 2:
        raise BadInput(f"{words[-1]} needs a value")
    texts = dict(zip(names, words[1::2], strict=True))
    link_values.parse(texts)

    def step() -> None:
        for a, b in pairs:
            testbed.link(a, b, None, one_way=one_way, **texts)

    return step
