"""What the prompt prints: plain text from the measurements."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from statistics import fmean
from typing import Any

from testbed.measure.outages import some_of
from testbed.measure.trees import Tree
from topologies.names import printable
from traffic.gaps import Cause

Json = Mapping[str, Any]
Labeller = Callable[[str], str]
"""A function that adds the user's names to the ASes in a text."""
_MOST_CHANNELS, _MOST_WARNINGS = 3, 8
"""Up to so many get a line each at the end of a run."""


def milliseconds(value: float | None) -> str:
    return "-" if value is None else f"{value:.1f} ms"


def method(settings: Json) -> str:
    """Say how a run's figures were made, as in `emulated, slowed 8 times`."""
    family = {"6": ["IPv6"], "6-over-4": ["IPv6 over IPv4"]}.get(str(settings.get("ip")), [])
    if settings["engine"] != "emulate":
        return ", ".join([f"{settings['engine']}d", *family])
    routing = ["with modelled BGP"] * (settings.get("bgp") == "model")
    return ", ".join(["emulated", *family, *routing, *_slowed(settings)])


def _slowed(settings: Json) -> list[str]:
    return [f"slowed {slow} times"] if (slow := settings.get("slow") or 1) > 1 else []


def table(rows: Sequence[Sequence[object]]) -> str:
    """Return rows as a table, with the first column aligned left and the others right."""
    widths = [max(len(str(cell)) for cell in column) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(f"{cell!s:{'>' if i else '<'}{widths[i]}}" for i, cell in enumerate(row)).rstrip()
        for row in rows
    )


def served(receivers: Mapping[str, Json]) -> str:
    members = [receiver for receiver in receivers.values() if receiver["joined"]]
    if any(member["served"] is None for member in members):
        return f"{len(members)} receivers joined, and no stream is sent"
    return f"{sum(member['served'] for member in members)} of {len(members)} receivers served"


def status(receivers: Mapping[str, Json]) -> str:
    def row(name: str, r: Json) -> list[object]:
        state = "served" if r["served"] else "no stream" if r["joined"] else "left"
        state = "joined" if r["joined"] and r["served"] is None else state
        latencies = map(milliseconds, (r["latency_ms"], r["unicast_latency_ms"]))
        shown = f"{name} ({printable(r['label'])})" if "label" in r else name
        return [
            shown,
            state,
            *("-" if r.get(key) is None else r[key] for key in counts),
            *latencies,
        ]

    counts = "received", "lost", "missed", "duplicates"
    heading = ["receiver", "state", *counts, "latency", "unicast"]
    return f"{table([heading, *(row(*item) for item in receivers.items())])}\n{served(receivers)}"


def flow_title(flow: Json, with_labels: Labeller = str) -> str:
    return f"{flow['name']} from {with_labels(flow['source'])} to {flow['destination']}"


def flows(entries: Sequence[Json], with_labels: Labeller = str) -> str:
    """Return a headline for each flow, and a table of its receivers."""

    def row(flow: Json, name: str, r: Json) -> dict[str, object]:
        state = "served" if r["served"] else "no stream" if r["joined"] else "left"
        rtp, ts = r["rtp"], r["mpeg_ts"]
        cells = {
            "  receiver": f"  {with_labels(name)}",
            "state": state if flow["sending"] else "ended",
            **{key: r[key] for key in ("received", "lost", "missed", "duplicates")},
            "gaps": len(r["gaps"]),
            "latency": milliseconds(r["latency_ms"]),
        }
        if rtp:
            cells["RTP jitter"] = milliseconds(rtp["jitter_ms"])
        if ts:
            cells["continuity errors"] = "-" if "withheld" in ts else ts["continuity_errors"]
            cells["key frame"] = milliseconds(ts["key_frame_ms"])
        return cells

    def lines(flow: Json) -> Iterator[str]:
        links = "" if flow["link_bytes"] is None else f", {flow['link_bytes']:,} bytes on links"
        sent = f"{flow['sent']:,} packet{'s' * (flow['sent'] != 1)} sent"
        yield f"{flow_title(flow, with_labels)} ({flow['protocol']}): {sent}{links}"
        rows = [row(flow, *item) for item in flow["receivers"].items()]
        yield table([list(rows[0]), *(list(r.values()) for r in rows)]) if rows else "  no receiver"
        if flow["latency_withheld"]:
            yield f"  no latency, since {flow['latency_withheld']}"

    nothing = "no flow yet: send multicast from a host, or `watch` two hosts"
    return "\n".join(line for flow in entries for line in lines(flow)) or nothing


def viewers(seen: Mapping[str, Json], with_labels: Labeller = str) -> str:
    """Return a table of what viewers saw over the run, or in one failure, which has no start-up."""

    def row(name: str, v: Json) -> list[object]:
        startup = [milliseconds(v["startup_ms"])] if has_startup else []
        frozen = milliseconds(v["freeze_ms"]) + " so far" * bool(v["frozen"])
        freezes, late = ("-" if v[key] is None else v[key] for key in ("freezes", "late"))
        rate = "-" if v["media_loss_rate"] is None else f"{v['media_loss_rate']}/s"
        longest, factor = map(milliseconds, (v["longest_freeze_ms"], v["delay_factor_ms"]))
        return [with_labels(name), *startup, freezes, frozen, longest, late, factor, rate]

    has_startup = any("startup_ms" in v for v in seen.values())
    heading = ["receiver", *["start-up"] * has_startup, "freezes", "frozen", "longest", "late"]
    rows: list[list[object]] = [
        [*heading, "delay factor", "media loss"],
        *(row(*item) for item in seen.items()),
    ]
    reasons = {v[key]: 0 for v in seen.values() for key in ("mdi_withheld", "withheld") if key in v}
    return "\n".join([table(rows), *reasons])


def _freezes(viewers: Sequence[Json], where: str, results: Json) -> Iterator[str]:
    if frozen_ms := [viewer["freeze_ms"] for viewer in viewers if viewer["freezes"]]:
        yield (
            f"{len(frozen_ms)} of {len(viewers)} viewers{where} saw a freeze with a buffer of"
            f" {results['settings']['buffer_ms']:g} ms;"
            f" the worst was frozen for {milliseconds(max(frozen_ms))}"
        )


def _viewing(results: Json) -> Iterator[str]:
    """The freezes, if there were any, and the recordings' scores."""
    channels = [
        {name: r["viewer"] for name, r in channel["receivers"].items() if r.get("viewer")}
        for channel in (results, *results.get("other_channels", ()))
    ]
    if are_many := len(channels) > _MOST_CHANNELS:
        everyone = [viewer for seen in channels for viewer in seen.values()]
        yield from _freezes(everyone, f" on {len(channels)} channels", results)
    for number, seen in enumerate(channels, 1):
        where = f" on channel {number}" * (number > 1)
        if not are_many:
            yield from _freezes(list(seen.values()), where, results)
        for name, video in ((name, v["video"]) for name, v in seen.items() if "video" in v):
            if "withheld" in video:
                yield f"{name}{where}: no PSNR or SSIM: {video['withheld']}"
            else:
                yield (
                    f"{name}{where}: {video['damaged_frames']} of {video['frames']} frames damaged,"
                    f" PSNR {video['psnr_db']:.1f} dB, SSIM {video['ssim']:.4f}"
                    + f", latency {milliseconds(video.get('latency_ms'))}"
                    * ("latency_ms" in video)
                )
    if reason := (results.get("video") or {}).get("withheld"):
        yield f"no PSNR or SSIM: {reason}"


def hosts(clients: Mapping[str, Json]) -> str:
    columns = list(dict.fromkeys(key for client in clients.values() for key in client))
    rows = [[name, *(client.get(key, "-") for key in columns)] for name, client in clients.items()]
    return table([["host", *columns], *rows]) if rows else "no client has joined"


def replay(replayed: Json, metrics: Json) -> str:
    def figure(name: str) -> str:
        return "-" if metrics[name] is None else f"{metrics[name]:.3g}"

    def typical(times: Json) -> str:
        return f"{milliseconds(times['mean'])} on average, at worst {milliseconds(times['max'])}"

    zapping = []
    served, unserved = (metrics.get(key) for key in ("zap_ms", "unserved_zaps_ms"))
    if served and unserved and (zaps := served["count"] + unserved["count"]):
        line = f"{served['count']} of {zaps} changes of channel had a {metrics['zap_until']}"
        zapping = [line + f", after {typical(served)}" * bool(served["count"])]
    return "\n".join(
        [
            f"{replayed['events']} events replayed, late by {typical(replayed['lateness_ms'])}",
            metrics.get("withheld")
            or f"an AS had the stream after {typical(metrics['join_latency_ms'])};"
            f" loss {figure('loss')}",
            *zapping,
            f"latency stretch {figure('latency_stretch')}, hop stretch {figure('hop_stretch')},"
            f" tree cost {figure('tree_cost')}",
        ]
    )


def outcome(incident: Json, with_labels: Labeller = str) -> str:
    """Return an entry of `failures` as a headline and its receivers, and so each flow it hit."""
    event = with_labels(incident["event"])
    # Under --stream, the first lines are of the user's flows already.
    told = incident["receivers"].items()
    others = (f for f in incident.get("flows") or () if not f["receivers"].items() <= told)
    hit = ((f"{event}, {flow_title(f, with_labels)}", f) for f in others)
    return "\n".join(_outcome(*each, with_labels) for each in ((event, incident), *hit))


def _outcome(event: str, incident: Json, with_labels: Labeller) -> str:
    affected, unrecovered = incident["affected"], incident["unrecovered"]
    reason, without = incident.get("recovery_withheld"), incident.get("no_stream")
    end = f"no recovery time, since {with_labels(reason or '')}"
    if any(_is_out(incident["receivers"][name]) for name in unrecovered):
        end = f"{len(unrecovered)} not recovered"
    elif not reason:
        end = ", ".join(filter(None, [f"recovery {_recovery(incident)}", _outage(incident)]))
        end = end if affected else "no receiver lost a packet"
    if without and not (reason and without[0] in reason.replace(",", "").split()):
        end += f"; {with_labels(some_of(without))} had no stream to lose"
    if not affected:
        return f"{event}: {end}"
    rows = [
        (
            f"  {with_labels(name)}",
            _recovery(o),
            f"{o['lost']} packet{'s' * (o['lost'] != 1)} lost",
            _outage(o),
        )
        for name, o in incident["receivers"].items()
    ]
    return f"{event}: {len(affected)} lost the stream, {end}\n{table(rows)}"


def _is_out(figures: Json) -> bool:
    return figures["recovery_ms"] is None and figures.get("left_ms") is None


def _recovery(figures: Json) -> str:
    if figures.get("left_ms") is not None:
        return f"left after {milliseconds(figures['left_ms'])}"
    return "still out" if _is_out(figures) else milliseconds(figures["recovery_ms"])


def _outage(figures: Json) -> str:
    """The time without the stream, where that says more than the recovery does."""
    outage = milliseconds(figures.get("outage_ms"))
    return "" if outage in ("-", _recovery(figures)) else f"outage {outage}"


def stretch(tree: Json, receivers: Iterable[Json] = ()) -> str:
    if not tree["reached"]:
        if any(receiver["served"] for receiver in receivers):
            return "the packet that was followed was lost, so the tree is unknown"
        return "the stream reaches no receiver"
    best = "the Steiner optimum" if tree["optimum_exact"] else "a lower bound on the optimum"
    costs = f"tree cost {tree['cost']:g}, {best} {tree['optimum']:g}"
    if reason := tree.get("stretch_withheld"):
        return f"{costs}; no stretch, since {reason}"
    if missed := tree.get("missed"):
        costs += f" (without {len(missed)} that the packet missed)"
    return costs if tree["stretch"] is None else f"{costs}, stretch {tree['stretch']:.3f}"


def tree(observed: Tree, receivers: Iterable[Json] = (), with_labels: Labeller = str) -> str:
    """Return a tree as text: an overlay by its sites, and any other tree by its routers."""
    first = observed.protection["first_copies"] if observed.protection else observed.links
    edges = [(parent, child) for child, parent in observed.parent.items()] or first
    children = defaultdict(list)
    for parent, child in *(observed.links_to_relays or ()), *edges:
        children[parent].append(child)

    def draw(node: str, indent: str) -> Iterator[str]:
        below = children.pop(node, [])
        for place, child in enumerate(below, 1):
            last = place == len(below)
            relay = "" if child in observed.reached else " (transit)"
            if observed.links_to_relays is not None and observed.parent.get(child) == node:
                relay += " (by tunnel)"
            yield f"{indent}{'`- ' if last else '|- '}{with_labels(child)}{relay}"
            yield from draw(child, indent + ("   " if last else "|  "))

    drawing = [f"{with_labels(observed.source)} (source)", *draw(observed.source, "")]
    if observed.protection and not observed.parent:
        copies = ", ".join(f"{a} > {b}" for a, b in observed.protection["second_copies"])
        drawing.append(with_labels(f"second copies: {copies or 'none'}"))
    lines = [*drawing, stretch(observed.as_json(), receivers)]
    if observed.router_hops != observed.as_hops:
        routers, ases = (fmean(h.values()) for h in (observed.router_hops, observed.as_hops))
        lines.append(
            f"on average, a receiver is {routers:.1f} router hops and {ases:.1f} AS hops away"
        )
    return "\n".join(lines + protection(observed.protection, with_labels))


def protection(figures: Json | None, with_labels: Labeller = str) -> list[str]:
    if not (figures and figures["cost"]):
        return []
    safe, exposed, bridges = (
        len(figures[key]) for key in ("protected_links", "unprotected_links", "bridges")
    )
    lines = [
        f"links: {safe} protected, {exposed} unprotected, {bridges} with no way around;"
        f" protecting all that can be would cost at least {figures['lower_bound']:g}"
    ]
    parts = [*map("-".join, figures["unprotected_links"]), *figures["unprotected_ases"]]
    return lines + [with_labels(f"unprotected: {', '.join(parts)}")] * bool(parts)


def summary(results: Json) -> str:
    """Return the summary that is printed at the end of a run."""
    lines = [served(results["receivers"])]
    if results.get("replay"):
        lines = [replay(results["replay"], results["metrics"])]
    elif results["tree"]:
        lines[0] += f"; {stretch(results['tree'], results['receivers'].values())}"
    lines += [f"these figures are of a run {how}" for how in _slowed(results.get("settings", {}))]
    lines = [*_viewing(results), *protection(results.get("protection"))[:1], *lines]
    lines = [*([flows(results["flows"])] if results.get("flows") else ()), *lines]
    warnings = list(results.get("warnings", ()))
    if len(warnings) > _MOST_WARNINGS:
        warnings[_MOST_WARNINGS:] = [f"results.json has {len(warnings) - _MOST_WARNINGS} more"]
    warnings += results["fidelity"]["warnings"]
    return "\n".join([*_losses(results), *lines, *(f"warning: {text}" for text in warnings)])


def _losses(results: Json) -> Iterator[str]:
    """Yield the lost packets by cause, if the failures' own lines have not told of them all."""
    lost: Counter[str] = Counter()
    for channel in results, *results.get("other_channels", ()):
        for receiver in channel["receivers"].values():
            lost += Counter(receiver.get("lost_to"))
    if lost.keys() - {Cause.FAILURE.value, Cause.REPAIR.value}:
        causes = (f"{count:,} {cause.replace('_', ' ')}" for cause, count in lost.most_common())
        yield f"lost packets by cause: {', '.join(causes)}"
