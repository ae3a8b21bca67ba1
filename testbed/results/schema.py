"""What a report needs of `results.json` and of each event. Whatever else they hold is let be.

A shape is a `Value`; a list of one shape, for any number of those; a tuple, for just those; or a
dict. There, a key that ends in `?` may be absent or null, and a `Value` stands for every key.
"""

from __future__ import annotations

import reprlib
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from topologies import Topology, as_name

SCHEMA = 1
"""The version of the layout of `results.json`."""


class Value(NamedTuple):
    expected: str
    accepts: Callable[[Any], object]


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and abs(value) < 1e18


def _is_command(value: Any) -> bool:
    words = value.split() if isinstance(value, str) else []
    return bool(words) and (words[0] != "link" or len(words) == 4)


_ANY = Value("anything", lambda value: True)
_TEXT = Value("text", lambda value: isinstance(value, str))
_NUMBER = Value("a number", _is_number)
_NUMBER_OR_NULL = Value("a number or null", lambda value: value is None or _is_number(value))
_POSITIVE = Value("a number above 0", lambda value: _is_number(value) and value > 0)
_COMMAND = Value("a command", _is_command)


class Shapes:
    """The shapes that the events and results of a run on one topology must have."""

    def __init__(self, topology: Topology) -> None:
        names = set(map(as_name, topology.nodes))
        node = Value("an AS of topology.json", lambda name: isinstance(name, str) and name in names)
        detection = {"bgp": _NUMBER, "protocol": _NUMBER_OR_NULL}
        settings = {"protocol": _TEXT, "engine": _TEXT, "detection_ms?": detection}
        settings["slow?"] = _POSITIVE
        viewed = "freezes freeze_ms longest_freeze_ms late delay_factor_ms media_loss_rate"
        seen = dict.fromkeys(viewed.split(), _NUMBER_OR_NULL)
        still = dict.fromkeys(("event", "moment", "file"), _TEXT)
        viewer = {**seen, "video?": {"stills?": [still]}}
        failure: dict[str, Any] = {
            "viewer?": {**seen, "receivers": {node: seen}},
            "event": _TEXT,
            "at_s": _NUMBER,
            "affected": [node],
            "unrecovered": [node],
            "recovery_ms": _NUMBER_OR_NULL,
            "outage_ms?": _NUMBER,
            "settled_ms?": _NUMBER,
            "recovery_withheld?": _TEXT,
            "no_stream?": [node],
            "receivers": {
                node: {"recovery_ms": _NUMBER_OR_NULL, "lost": _NUMBER, "left_ms?": _NUMBER}
            },
        }
        named = {"name": _TEXT, "source": node, "destination": _TEXT}
        outcome = {k: shape for k, shape in failure.items() if k not in ("event", "at_s")}
        failure["flows?"] = [named | outcome]
        gap = {"from_s": _NUMBER, "to_s": _NUMBER_OR_NULL, "left_s?": _NUMBER, "lost?": _NUMBER}
        stay = {"joined_s": _NUMBER, "first_s": _NUMBER_OR_NULL, "left_s": _NUMBER_OR_NULL}
        counts = {"lost": _NUMBER, "missed?": _NUMBER, "lost_to?": {_TEXT: _NUMBER}}
        counts |= dict.fromkeys(("received?", "join_ms?", "mean_latency_ms?"), _NUMBER)
        receivers = {node: {**counts, "served": _NUMBER, "gaps": [gap], "viewer?": viewer}}
        account = {**counts, "received": _NUMBER, "missed": _NUMBER, "duplicates": _NUMBER}
        account |= {"mpeg_ts?": {"continuity_errors?": _NUMBER, "key_frame_ms?": _NUMBER}}
        flow = {**named, "sent": _NUMBER, "link_bytes": _NUMBER_OR_NULL}
        protection = {
            **{key: [(node, node)] for key in ("first_copies", "second_copies")},
            **{key: [(node, node)] for key in ("unprotected_links", "bridges")},
            "unprotected_ases": [node],
        }
        program = {"role": _TEXT, "node": node, "started_s": _NUMBER}
        program |= dict.fromkeys(("ended_s", "status"), _NUMBER_OR_NULL)
        self._results = {
            "settings": settings,
            "topology": {"name": _TEXT, "capable?": [node], "relays?": [node]},
            "source": node,
            "duration_s": _NUMBER,
            "receivers": receivers,
            "other_channels?": [{"receivers": receivers}],
            "flows?": [{**flow, "receivers": {node: account}}],
            "video?": {"file?": _TEXT},
            "programs?": [program],
            "stays?": {node: [stay]},
            "failures": [failure],
            "repairs?": [failure],
            "ready_s?": _NUMBER,
            "notes?": [_TEXT],
            "warnings?": [_TEXT],
            "fidelity": {"ok": _ANY, "warnings": [_ANY]},
            "control": {
                "messages": _NUMBER,
                "computed?": {_TEXT: _NUMBER},
                **dict.fromkeys(("setup_messages?", "messages_per_s?"), _NUMBER),
            },
            **{f"{part}?": {} for part in ("tree", "overlay", "metrics")},
            "protection?": protection,
        }
        channel = {"receivers": {node: {"viewer": viewer}}}
        self._unscored = {
            "settings": {"buffer_ms": _NUMBER},
            "other_channels": [channel],
            **channel,
        }
        self._events: dict[str, dict[str, Any]] = {
            "started": {"settings": {**settings, "source": node}, "topology": {"name": _TEXT}},
            "tree": {"links": [(node, node)], "parent": {node: node}, "protection?": protection},
            "outcome": {"outcome": failure},
            "link-change": {"command": _TEXT},
            "set": {"parameters": {}},
            **{kind: {"node": node, "ms?": _NUMBER} for kind in ("join", "leave")},
            **{kind: {"command": _COMMAND} for kind in ("failure", "repair")},
        }

    def check_run(self, lines: Mapping[int, Any], results: Any) -> None:
        """Check a run's events and results against their shapes.

        `lines` has the events by line number. A killed run has no `results`.
        """
        for number, event in lines.items():
            where = f"events.jsonl: line {number}: event"
            check(event, {"event": _TEXT, "at_s": _NUMBER}, where)
            check(event, self._events.get(event["event"], {}), where)
        if results is not None:
            check(results, self._results, "results.json")
            if (results.get("video") or {}).get("pending"):
                check(results, self._unscored, "results.json")
                if not results["settings"].get("stream"):
                    check(results, {"settings": {"rate_bps": _POSITIVE}}, "results.json")


def check(value: Any, shape: Any, where: str) -> None:
    """Raise a `ValueError` that says where `value` first departs from `shape`."""
    if isinstance(shape, Value):
        _expect(shape.accepts(value), shape.expected, value, where)
    elif isinstance(shape, dict):
        _expect(isinstance(value, dict), "an object", value, where)
        for key, inner in shape.items():
            _check_entries(value, key, inner, where)
    else:
        _expect(isinstance(value, list), "a list", value, where)
        items = shape * len(value) if isinstance(shape, list) else shape
        _expect(len(value) == len(items), f"a list of {len(items)}", value, where)
        for number, (item, inner) in enumerate(zip(value, items, strict=True)):
            check(item, inner, f"{where}[{number}]")


def _check_entries(value: dict[str, Any], key: Value | str, shape: Any, where: str) -> None:
    if isinstance(key, Value):
        for name, item in value.items():
            check(name, key, f"a key in {where}")
            check(item, shape, f"{where}[{name!r}]")
    elif key.endswith("?"):
        if value.get(key[:-1]) is not None:
            _check_entries(value, key[:-1], shape, where)
    elif key in value:
        check(value[key], shape, f"{where}[{key!r}]")
    else:
        raise ValueError(f"{where} has no {key!r}")


def _expect(holds: object, expected: str, value: Any, where: str) -> None:
    if not holds:
        raise ValueError(f"{where} should be {expected}, not {reprlib.repr(value)}")
