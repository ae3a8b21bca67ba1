"""A run as its folder tells it. Of a killed run, `events.jsonl` tells what it can."""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import topologies
from testbed.errors import BadInput
from testbed.report import layout
from testbed.results.schema import SCHEMA, Shapes, check
from topologies import Topology, as_name

Json = dict[str, Any]
_NOISE = b'"event": "progress"', b'"event": "report"'
_SHORTEST_S = 1e-6


class Span(NamedTuple):
    from_s: float
    to_s: float


@dataclass(frozen=True)
class Record:
    name: str
    results: Json
    events: list[Json]
    topology: Topology
    folder: Path = Path()

    @classmethod
    def read(cls, folder: Path, topology: Topology | None = None) -> Record:
        """A run that reads its own folder gives its `topology`, and its files are not checked."""
        try:
            lines = dict(_events(folder / "events.jsonl"))
            events = list(lines.values())
            if not (events and isinstance(events[0], dict) and events[0].get("event") == "started"):
                raise BadInput(f"{folder} holds no run: events.jsonl does not begin with one")
            if isinstance(schema := events[0].get("schema"), int) and schema > SCHEMA:
                raise BadInput(f"{folder} is from a newer version of the testbed")
            final = folder / "results.json"
            results = _results(final) if final.exists() else None
            if topology is None:
                topology = topologies.load(str(folder / "topology.json"))
                Shapes(topology).check_run(lines, results)
        except OSError as error:
            raise BadInput(f"cannot read {error.filename}: {error.strerror}") from None
        except ValueError as error:
            raise BadInput(f"{folder} holds a damaged run: {error}") from None
        return cls(folder.resolve().name, results or _salvaged(events), events, topology, folder)

    @property
    def title(self) -> str:
        settings = self.results["settings"]
        protocol = Path(settings["protocol"]).name
        is_modelled = (settings["engine"], settings.get("bgp")) == ("emulate", "model")
        routing = ", with modelled BGP" if is_modelled else ""
        return f"{protocol} on {self.results['topology']['name']} ({settings['engine']}d{routing})"

    @property
    def duration_s(self) -> float:
        end_s = max(self.results["duration_s"], *(event["at_s"] for event in self.events))
        return float(end_s) if end_s >= _SHORTEST_S else 1.0

    @property
    def detection_ms(self) -> tuple[float, float] | None:
        """BGP's and the protocol's, which is BGP's if it has none. Old runs did not record them."""
        times = self.results["settings"].get("detection_ms")
        return (times["bgp"], times["protocol"] or times["bgp"]) if times else None

    def label(self, name: str) -> str | None:
        return self.topology.names.label(self.topology.find(name))

    def with_labels(self, text: str) -> str:
        return self.topology.names.with_labels(text)

    def of_kind(self, *kinds: str) -> list[Json]:
        """Those of the first channel, in order of time."""
        chosen = (e for e in self.events if e["event"] in kinds and e.get("channel", 1) == 1)
        return sorted(chosen, key=lambda event: event["at_s"])

    @cached_property
    def trees(self) -> list[Json]:
        """Each time that a packet was followed: `at_s`, `links` and `parent`."""
        return self.of_kind("tree")

    @cached_property
    def stays(self) -> dict[str, list[Span]]:
        """When each receiver was joined. One whose clients came from a trace counts throughout."""
        stays, end_s = defaultdict(list), self.duration_s
        for event in self.of_kind("join", "leave"):
            if event["event"] == "join":
                stays[event["node"]].append(Span(event["at_s"], end_s))
            elif stays[event["node"]]:
                stays[event["node"]][-1] = stays[event["node"]][-1]._replace(to_s=event["at_s"])
        return {name: stays[name] or [Span(0, end_s)] for name in self.results["receivers"]}

    @cached_property
    def outages(self) -> dict[str, list[Span]]:
        return {
            name: [Span(gap["from_s"], gap["to_s"] or self.duration_s) for gap in receiver["gaps"]]
            for name, receiver in self.results["receivers"].items()
        }

    @cached_property
    def viewers(self) -> dict[str, Json]:
        """Old runs, and killed ones, have none."""
        receivers = self.results["receivers"].items()
        return {name: figures["viewer"] for name, figures in receivers if figures.get("viewer")}

    @cached_property
    def drawn(self) -> tuple[Topology, dict[str, layout.Point]]:
        find = self.topology.find
        ends = {end for tree in self.trees for link in tree["links"] for end in link}
        source = find(self.results["source"])
        part = layout.excerpt(self.topology, sorted({source, *map(find, ends)}))
        return part, {as_name(n): point for n, point in layout.positions(part, source).items()}

    def broken_links(self) -> list[list[str]]:
        """At the end."""
        commands = (event["command"].split() for event in self.of_kind("failure", "repair"))
        latest = {frozenset(words[1:3]): words for words in commands if words[0] == "link"}
        return [words[1:3] for words in latest.values() if words[3] != "up"]

    def summary(self) -> Json:
        """The figures that runs are compared by."""
        results, receivers = self.results, self.results["receivers"].values()
        recoveries = [failure["recovery_ms"] for failure in results["failures"]]
        outages = [failure.get("outage_ms") for failure in results["failures"]]
        overlay = {k: v for k, v in (results.get("overlay") or {}).items() if k != "parent"}
        is_whole = "control" in results
        return {
            "receivers": len(receivers),
            "served at the end": sum(r["served"] for r in receivers) if is_whole else None,
            "lost": sum(receiver["lost"] for receiver in receivers),
            "failures": len(recoveries),
            "failures not recovered from": recoveries.count(None),
            "worst recovery_ms": max(filter(None, recoveries), default=None),
            "worst outage_ms": max(filter(None, outages), default=None),
            "worst freeze_ms": max((v["freeze_ms"] for v in self.viewers.values()), default=None),
            **{key: (results.get("tree") or {}).get(key) for key in ("cost", "optimum", "stretch")},
            "protected_cost_bound": (results.get("protection") or {}).get("lower_bound"),
            **overlay,
            "control messages": results["control"]["messages"] if is_whole else None,
            "of them computed": sum(results.get("control", {}).get("computed", {}).values())
            or None,
            **dict(flattened(results.get("metrics") or {})),
            "fidelity ok": results["fidelity"]["ok"],
        }


def with_viewer(figures: Json) -> Json:
    """A receiver's or a failure's figures, with its viewer's single values beside them."""
    seen = figures.get("viewer") or {}
    video = {
        f"video_{k}" if k == "withheld" else k: v for k, v in (seen.get("video") or {}).items()
    }
    added = {k: v for k, v in (seen | video).items() if not isinstance(v, dict | list)}
    return {key: value for key, value in figures.items() if key != "viewer"} | added


def flattened(values: Json, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in values.items():
        if isinstance(value, dict):
            yield from flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, ", ".join(map(str, value)) if isinstance(value, list) else value


def _events(path: Path) -> Iterator[tuple[int, Json]]:
    """Each with the number of its line."""
    with path.open("rb") as lines:
        for number, line in enumerate(lines, 1):
            if not any(noise in line for noise in _NOISE):
                # A kill, or a full disk, may have cut a line short.
                with suppress(ValueError, RecursionError):
                    yield number, json.loads(line)


def _results(path: Path) -> Json:
    try:
        results: Json = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path.name} is not JSON: {error}") from None
    check(results, {}, path.name)
    return results


def _salvaged(events: list[Json]) -> Json:
    """Outages are known only where a failure's outcome had been told."""
    started = events[0]
    told = {e["outcome"]["at_s"]: e["outcome"] for e in events if e["event"] == "outcome"}
    joined = (e["node"] for e in events if e["event"] == "join" and e.get("channel", 1) == 1)
    receivers: dict[str, Json] = {name: {"lost": 0, "gaps": []} for name in joined}
    for at_s, outcome in told.items():
        for name, outage in outcome["receivers"].items():
            to_s = None if outage["recovery_ms"] is None else at_s + outage["recovery_ms"] / 1000
            receiver = receivers.setdefault(name, {"lost": 0, "gaps": []})
            receiver["gaps"].append({"from_s": at_s, "to_s": to_s})
            receiver["lost"] += outage["lost"]
    warning = "the run was killed before it wrote results.json, so this is from its events alone"
    return {
        **{key: started[key] for key in ("settings", "topology")},
        "source": started["settings"]["source"],
        "receivers": receivers,
        "failures": [outcome for outcome in told.values() if not outcome["event"].endswith(" up")],
        "fidelity": {"ok": False, "warnings": [warning]},
        "duration_s": events[-1]["at_s"],
    }
