"""What a run found, in one sentence and in a few figures."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from testbed.report.record import Json, Record
from testbed.report.wording import number
from topologies.names import counted


class KeyFigure(NamedTuple):
    heading: str
    value: str
    unit: str = ""
    is_bad: bool = False


def finding(record: Record) -> str:
    """Return a sentence that says how the run was made, what happened, and any doubt about it."""
    results = record.results
    kind = "emulated" if results["settings"]["engine"] == "emulate" else "simulated"
    run = f"{kind} run" + f", slowed {record.slow} times" * (record.slow > 1)
    if record.was_killed:
        return f"This {run}{',' * (record.slow > 1)} was killed, so its figures are incomplete."
    if results.get("error"):
        run += ", which ended early"
    summary = record.summary()
    clauses = "; ".join([*_clauses(record, summary), *_of_flows(summary)])
    doubt = "" if results["fidelity"]["ok"] else "; a fidelity warning puts these figures in doubt"
    return record.with_labels(f"In this {run}, {clauses}{doubt}.")


def _clauses(record: Record, summary: Json) -> Iterator[str]:
    failures, members = record.results["failures"], [each for *_, each in record.members()]
    if not members:
        yield "no receiver joined"
        return
    if not record.has_packets:
        yield "no stream was sent, so the tree and its figures come from the forwarding tables"
        return
    joined = [each for each in members if each.get("joined")]
    unserved = sum(not each["served"] for each in joined)
    never = sum(not each.get("received") for each in members)
    lost = f"{_packets(summary['lost'])} lost"
    if failures:
        yield _of_failures(record, failures)
        if costly := record.costly_repairs:
            yield _of_repairs(costly)
        if summary["lost"] and not any(each["affected"] for each in record.incidents):
            yield f"{lost} to other causes"
        out = {name for _, name, r in record.members() if r.get("joined") and not r["served"]}
        if out - _unrecovered(failures):
            yield f"{counted(unserved, 'receiver')} had no stream at the end"
    elif joined:
        who = _all_of(len(joined)) if not unserved else f"{len(joined) - unserved} of {_of(joined)}"
        left = " still joined" * (len(joined) < len(members))
        yield f"with no failure, {who}{left} had the stream at the end, and {lost}"
    else:
        yield f"with no failure, {_of(members)} joined and left, and {lost}"
    if never:
        yield f"{counted(never, 'receiver')} never had a packet"


def _of_flows(summary: Json) -> Iterator[str]:
    if count := summary.get("flows"):
        subject = f"your programs sent {counted(count, 'flow')}"
        lost = summary["flow lost"]
        yield (
            f"{subject} to no receiver"
            if lost is None
            else f"{subject}, of which {_packets(lost)} lost"
        )


def _of_failures(record: Record, failures: list[Json]) -> str:
    is_one = len(failures) == 1
    what = _in_words(failures[0]["event"], record) if is_one else f"{len(failures):,} failures"
    affected = {name for each in failures for name in each["affected"]}
    withheld = [each for each in failures if each["recovery_ms"] is None]
    reason = next(filter(None, (each.get("recovery_withheld") for each in withheld)), None)
    unknown = "no recovery time" + (f", since {reason}" if reason else "")
    if not affected:
        if withheld:
            return f"{what} has {unknown}" if is_one else f"{_some(withheld, what)} {unknown}"
        return f"{what} cost no receiver a packet"
    hits = sum(bool(each["affected"]) for each in failures)
    hit = f"{what if hits == len(failures) else f'{hits:,} of {what}'} took the stream from"
    hit += f" {counted(len(affected), 'receiver')}"
    if out := _unrecovered(failures):
        who = "which" if out == affected else f"of which {len(out):,}"
        return f"{hit}, {who} did not get it back"
    if (worst_ms := record.worst("recovery_ms")) is None:
        return f"{hit}, but there is {unknown}"
    worst = next(each for each in failures if each["recovery_ms"] == worst_ms)
    took = "recovery" if is_one and len(affected) == 1 else "the slowest recovery"
    waited = ", ending only after a repair" * record.ended_after_repair(worst)
    return f"{hit}, and {took} took {_ms(worst_ms)}{waited}"


def _of_repairs(repairs: list[Json]) -> str:
    what = "a repair" if len(repairs) == 1 else f"{len(repairs):,} repairs"
    known_ms = [each["outage_ms"] for each in repairs if each.get("outage_ms") is not None]
    length = f" for up to {_ms(max(known_ms))}" if len(known_ms) == len(repairs) else ""
    return f"{what} interrupted the stream{length}"


def _unrecovered(failures: list[Json]) -> set[str]:
    return {name for each in failures for name in each["unrecovered"]}


def _in_words(event: str, record: Record) -> str:
    """Return a failure as a noun, such as `the silent failure of the link as1-as6`."""
    kind, _, rest = event.partition(" ")
    subject, _, state = rest.rpartition(" ")
    the = "the silent" if state == "drop" else "the"
    if kind == "link" and (count := subject.count(",") + 1) > 1:
        return f"{the} failure of {count:,} links at once"
    if kind == "link":
        return f"{the} failure of the link between {subject.replace(' ', ' and ')}"
    if kind == "host":
        return f"the crash of the client {subject}"
    if kind == "relay":
        return f"the failure of the relay in {subject}"
    role = "the source " * (subject == record.results["source"])
    return f"{the} crash of {role}{subject.replace('domain:', 'AS ')}"


def _some(failures: list[Json], what: str) -> str:
    return f"{len(failures):,} of {what} {'has' if len(failures) == 1 else 'have'}"


def _of(receivers: list[Json]) -> str:
    return counted(len(receivers), "receiver")


def _all_of(count: int) -> str:
    return {1: "the one receiver", 2: "both receivers"}.get(count, f"all {count:,} receivers")


def _packets(count: int) -> str:
    return {0: "no packet was", 1: "1 packet was"}.get(count, f"{count:,} packets were")


def _ms(time_ms: float) -> str:
    return f"{number(time_ms)}\N{NO-BREAK SPACE}ms"


def key_figures(record: Record) -> Iterator[KeyFigure]:
    """Yield up to five figures. One that a reader would look for and is not known says so."""
    summary, members = record.summary(), [each for *_, each in record.members()]
    if record.was_killed or not members:
        return
    if record.has_packets and (joined := sum(bool(each.get("joined")) for each in members)):
        served = summary["served at the end"]
        yield KeyFigure("Served at the end", number(served), f"of {joined:,}", served < joined)
    if summary["failures"]:
        if out := len(_unrecovered(record.results["failures"])):
            yield KeyFigure("Not recovered", number(out), "receiver" + "s" * (out > 1), True)
        elif summary["worst recovery_ms"] is None:
            yield KeyFigure("Worst recovery", "unknown")
        for figure in "recovery", "outage":
            if (time_ms := summary[f"worst {figure}_ms"]) is not None:
                yield KeyFigure(f"Worst {figure}", number(time_ms), "ms")
    yield KeyFigure("Packets lost", number(summary["lost"]))
    if not summary["failures"]:
        if (latency_ms := record.mean_latency_ms) is not None:
            yield KeyFigure("Mean latency", number(latency_ms), "ms")
        if isinstance(summary["stretch"], int | float):
            yield KeyFigure("Tree stretch", number(summary["stretch"]))
    if (rate := summary["control messages per s"]) is not None:
        yield KeyFigure("Control messages", number(rate), "/s")
