"""A run as its folder tells it. Of a killed run, `events.jsonl` tells what it can."""

from __future__ import annotations

import json
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

import topologies
from testbed.errors import BadInput
from testbed.report import layout
from testbed.report.display import method
from testbed.results.schema import SCHEMA, Shapes, check
from topologies import Topology, as_name
from topologies.names import counted

Json = dict[str, Any]
_NOISE = b'"event": "progress"', b'"event": "report"', b'"event": "agent"'
_SHORTEST_S = 1e-6


class Span(NamedTuple):
    from_s: float
    to_s: float


class Stay(NamedTuple):
    """A receiver's stay, from a join to a leave.

    An old run may not have dated the first packet, if there was one.
    """

    joined_s: float
    first_s: float | None
    left_s: float | None
    is_dated: bool = True


@dataclass(frozen=True)
class Record:
    name: str
    results: Json
    events: list[Json]
    topology: Topology
    folder: Path = Path()

    @classmethod
    def read(cls, folder: Path, topology: Topology | None = None) -> Record:
        """Read a run folder.

        A run that reads its own folder gives its `topology`, and its files are not checked.
        """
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
        return cls(folder.resolve().name, results or _from_events(events), events, topology, folder)

    @property
    def title(self) -> str:
        return f"{self.protocol} on {self.results['topology']['name']} ({self.method})"

    @property
    def protocol(self) -> str:
        return Path(self.results["settings"]["protocol"]).name

    @property
    def method(self) -> str:
        return method(self.results["settings"])

    @property
    def size(self) -> str:
        return f"{self.topology.size_in_words}, {counted(len(self.topology.links), 'link')}"

    @property
    def was_killed(self) -> bool:
        return "control" not in self.results

    @property
    def has_packets(self) -> bool:
        """Return whether a stream was sent. If not, the receivers' figures are null."""
        return not self.results["settings"].get("control_only")

    @cached_property
    def known_until_s(self) -> float:
        """Return the time of a killed run's first failure or repair with no recorded outcome."""
        told = {round(e["outcome"]["at_s"], 6) for e in self.of_kind("outcome")}
        last_s = max((e["at_s"] for e in self.of_kind("outcome")), default=-math.inf)
        untold = (
            e["at_s"]
            for e in self.of_kind("failure", "repair")
            if round(e["at_s"], 6) not in told and (e["event"] == "failure" or e["at_s"] > last_s)
        )
        return next(untold, math.inf) if self.was_killed else math.inf

    @property
    def slow(self) -> int:
        return int(self.results["settings"].get("slow") or 1)

    @cached_property
    def duration_s(self) -> float:
        end_s = max(self.results["duration_s"], *(event["at_s"] for event in self.events))
        return float(end_s) if end_s >= _SHORTEST_S else 1.0

    @property
    def detection_ms(self) -> tuple[float, float] | None:
        """Return BGP's time to notice a failure and the protocol's, which is BGP's if it has none.

        Old runs did not record them.
        """
        times = self.results["settings"].get("detection_ms")
        return (times["bgp"], times["protocol"] or times["bgp"]) if times else None

    def label(self, name: str) -> str | None:
        return self.topology.names.label(self.topology.find(name))

    def asn(self, name: str) -> int:
        return self.topology.asn(self.topology.find(name))

    def with_labels(self, text: str) -> str:
        return self.topology.names.with_labels(text)

    def of_kind(self, *kinds: str) -> list[Json]:
        """Return the first channel's events of these kinds, in order of time."""
        chosen = (e for e in self.events if e["event"] in kinds and e.get("channel", 1) == 1)
        return sorted(chosen, key=lambda event: event["at_s"])

    @cached_property
    def trees(self) -> list[Json]:
        """Return the `at_s`, `links` and `parent` of each packet that was followed."""
        return self.of_kind("tree")

    @cached_property
    def known_stays(self) -> dict[str, list[Stay]]:
        """Return each receiver's stays. An old run has only those that its commands began."""
        if recorded := self.results.get("stays"):
            return {
                name: [Stay(each["joined_s"], each["first_s"], each["left_s"]) for each in stays]
                for name, stays in recorded.items()
            }
        found: defaultdict[str, list[Stay]] = defaultdict(list)
        for event in self.of_kind("join", "leave"):
            stays, at_s, wait_ms = found[event["node"]], event["at_s"], event.get("ms")
            if event["event"] == "join":
                first_s = None if wait_ms is None else at_s + wait_ms / 1000
                stays.append(Stay(at_s, first_s, None, is_dated=first_s is not None))
            elif stays:
                stays[-1] = stays[-1]._replace(left_s=at_s)
        for name, figures in self.results["receivers"].items():
            if found[name] and "join_ms" in figures:  # It dates the latest stay's first packet.
                last, wait_ms = found[name][-1], figures["join_ms"]
                first_s = last.first_s if wait_ms is None else last.joined_s + wait_ms / 1000
                found[name][-1] = last._replace(first_s=first_s, is_dated=True)
                if last.left_s is None and not figures.get("joined"):  # Its last client ended.
                    del found[name]
        return {name: stays for name, stays in found.items() if stays}

    @cached_property
    def stays(self) -> dict[str, list[Span]]:
        """Return when each receiver was joined. One whose stays are not known counts throughout."""
        end_s, throughout = self.duration_s, [Stay(0, None, None)]
        return {
            name: [
                Span(stay.joined_s, end_s if stay.left_s is None else stay.left_s)
                for stay in self.known_stays.get(name, throughout)
            ]
            for name in self.results["receivers"]
        }

    @cached_property
    def outages(self) -> dict[str, list[Span]]:
        """Return when each receiver was joined and in a gap, or never had a packet."""

        def span(gap: Json) -> Span:
            return Span(gap["from_s"], gap["to_s"] or gap.get("left_s") or self.duration_s)

        receivers = self.results["receivers"].items()
        spans = {name: list(map(span, r["gaps"] or ())) for name, r in receivers}
        for name, receiver in receivers:
            if receiver.get("missed") and not receiver.get("received"):
                spans[name] = self.stays[name]
        return spans

    @cached_property
    def with_unlisted_gaps(self) -> set[str]:
        """Return the receivers that had more gaps than `results.json` lists."""
        return {
            name
            for name, r in self.results["receivers"].items()
            if self.has_packets
            and not self.was_killed
            and sum(gap.get("lost") or 0 for gap in r["gaps"]) < r["lost"]
        }

    @cached_property
    def viewers(self) -> dict[str, Json]:
        """Return each receiver's viewer's figures. Old runs, and killed ones, have none."""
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
        """Return the links that are still failed when the run ends."""
        commands = (event["command"].split() for event in self.of_kind("failure", "repair"))
        latest = {frozenset(words[1:3]): words for words in commands if words[0] == "link"}
        return [words[1:3] for words in latest.values() if words[3] != "up"]

    @property
    def repairs(self) -> list[Json]:
        return self.results.get("repairs") or []

    @property
    def costly_repairs(self) -> list[Json]:
        """Return the repairs in which some receiver lost a packet."""
        return [repair for repair in self.repairs if repair["affected"]]

    @property
    def incidents(self) -> list[Json]:
        """Return the failures and the repairs, in order of time."""
        return sorted([*self.results["failures"], *self.repairs], key=lambda each: each["at_s"])

    def ended_after_repair(self, failure: Json) -> bool:
        """Say whether something was repaired before a failure's recovery was over."""
        end_s = failure["at_s"] + (failure["recovery_ms"] or 0) / 1000
        return any(failure["at_s"] < repair["at_s"] < end_s for repair in self.repairs)

    @property
    def mean_latency_ms(self) -> float | None:
        """Return the mean latency over the receivers that had a packet."""
        every_ms = (figures.get("mean_latency_ms") for *_, figures in self.members())
        known_ms = [latency_ms for latency_ms in every_ms if latency_ms is not None]
        return fmean(known_ms) if known_ms else None

    def members(self) -> Iterator[tuple[int, str, Json]]:
        """Yield the channel's number, the name and the figures of every channel's receivers."""
        others = self.results.get("other_channels") or ()
        for number, channel in enumerate([self.results, *others], 1):
            yield from ((number, *receiver) for receiver in channel["receivers"].items())

    def worst(self, figure: str) -> float | None:
        """Return the largest `recovery_ms` or `outage_ms` of any failure, if that is known.

        A failure with no figure does not matter if its receivers settled within another's recovery.
        """
        failures = self.results["failures"]
        known = [each for each in failures if each["recovery_ms"] is not None]
        longest_ms = max((each["recovery_ms"] for each in known), default=-1)
        for each in failures:
            is_settled = each.get("settled_ms") is not None and each["settled_ms"] <= longest_ms
            if each["recovery_ms"] is None and (each["unrecovered"] or not is_settled):
                return None
        figures = [each.get(figure) for each in known]
        return None if None in figures else max(figures, default=None)

    @property
    def flows(self) -> list[Json]:
        return self.results.get("flows") or []

    def flow_figures(self) -> Json:
        """Return the totals of the users' flows, which a run without any does not have."""
        if not self.flows:
            return {}
        receivers = [each for flow in self.flows for each in flow["receivers"].values()]
        hit = [flow for failure in self.results["failures"] for flow in failure.get("flows") or ()]
        timed = [each for each in receivers if each.get("mean_latency_ms") is not None]
        analysed = [each["mpeg_ts"] for each in receivers if each.get("mpeg_ts")]

        def over(entries: list[Json], key: str, reduce: Any = sum) -> Any:
            values = [entry.get(key) for entry in entries]
            return round(reduce(values), 3) if values and None not in values else None

        def worst(key: str) -> float | None:
            return over(hit, key, max) if hit or not self.results["failures"] else 0

        return {
            "flows": len(self.flows),
            **{f"flow {key}": over(self.flows, key) for key in ("sent", "link_bytes")},
            **{
                f"flow {k}": over(receivers, k)
                for k in ("received", "lost", "missed", "duplicates")
            },
            "flow latency_ms": over(timed, "mean_latency_ms", fmean),
            **{f"flow {key}": worst(key) for key in ("recovery_ms", "outage_ms")},
            "flow continuity_errors": over(analysed, "continuity_errors"),
        }

    def summary(self) -> Json:
        """Return the figures that runs are compared by. Those that are not known are `None`.

        The receivers are those of all channels, and the tree is the first channel's.
        """
        results, receivers = self.results, [figures for *_, figures in self.members()]
        failures, control = results["failures"], results.get("control", {})
        overlay = {k: v for k, v in (results.get("overlay") or {}).items() if k != "parent"}
        tree = results.get("tree") or {}
        tree = {} if tree.get("missed") and not tree.get("reached") else tree  # It serves nobody.
        waiting = any(r.get("joined") and r.get("received") == 0 for r in receivers)
        viewers = (r["viewer"] for r in receivers if r.get("viewer"))
        freezes_ms = [v["freeze_ms"] for v in viewers if v["freeze_ms"] is not None]

        def total(counts: Iterable[int | None]) -> int | None:
            """A killed run has not counted them all, and an old one may not have had the figure."""
            listed = list(counts)
            return sum(filter(None, listed)) if control and None not in listed else None

        return {
            "receivers": len(receivers),
            "served at the end": total(r.get("served") for r in receivers),
            "lost": total(r["lost"] for r in receivers),
            "missed": total(r.get("missed") for r in receivers),
            "unexplained": total((r.get("lost_to") or {}).get("unexplained") for r in receivers),
            "failures": len(failures),
            "failures not recovered from": sum(bool(each["unrecovered"]) for each in failures),
            "failures with no figure": sum(each["recovery_ms"] is None for each in failures),
            "worst recovery_ms": self.worst("recovery_ms"),
            "worst outage_ms": self.worst("outage_ms"),
            "worst freeze_ms": None if waiting else max(freezes_ms, default=None),
            **{key: tree.get(key) for key in ("cost", "optimum", "stretch")},
            "protected_cost_bound": (results.get("protection") or {}).get("lower_bound"),
            **overlay,
            "control messages": control.get("messages"),
            "setup control messages": control.get("setup_messages"),
            "control messages per s": control.get("messages_per_s"),
            "of them computed": total((control.get("computed") or {}).values()),
            **dict(flattened(results.get("metrics") or {})),
            **self.flow_figures(),
            "slowed by": self.slow if self.slow > 1 else None,
            "fidelity ok": results["fidelity"]["ok"],
        }


def with_viewer(figures: Json) -> Json:
    """Return a receiver's or a failure's figures, with its viewer's single values beside them."""
    seen = figures.get("viewer") or {}
    video = {
        f"video_{k}" if k == "withheld" else k: v for k, v in (seen.get("video") or {}).items()
    }
    added = {k: v for k, v in (seen | video).items() if not isinstance(v, dict | list)}
    added |= {f"lost_to_{cause}": count for cause, count in (figures.get("lost_to") or {}).items()}
    return {k: value for k, value in figures.items() if k not in ("viewer", "lost_to")} | added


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


def _from_events(events: list[Json]) -> Json:
    """Outages are known only where a failure's outcome had been told."""
    started = events[0]
    told = {e["outcome"]["at_s"]: e["outcome"] for e in events if e["event"] == "outcome"}
    joined = (e["node"] for e in events if e["event"] == "join" and e.get("channel", 1) == 1)
    receivers: dict[str, Json] = {name: {"lost": 0, "gaps": []} for name in joined}
    for at_s, outcome in told.items():
        for name, outage in outcome["receivers"].items():
            to_s = None if outage["recovery_ms"] is None else at_s + outage["recovery_ms"] / 1000
            receiver = receivers.setdefault(name, {"lost": 0, "gaps": []})
            left_s = None if outage.get("left_ms") is None else at_s + outage["left_ms"] / 1000
            receiver["gaps"].append({"from_s": at_s, "to_s": to_s, "left_s": left_s})
            receiver["lost"] += outage["lost"]
    warning = "the run was killed before it wrote results.json, so this is from its events alone"
    return {
        **{key: started[key] for key in ("settings", "topology")},
        "source": started["settings"]["source"],
        "receivers": receivers,
        "failures": [outcome for outcome in told.values() if not outcome["event"].endswith(" up")],
        "repairs": [outcome for outcome in told.values() if outcome["event"].endswith(" up")],
        "fidelity": {"ok": False, "warnings": [warning]},
        "duration_s": events[-1]["at_s"],
    }
