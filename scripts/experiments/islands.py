"""Island Multicast against its baselines, in either engine: one run, and the paper's figures."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from random import Random

from scripts.experiments import figures
from scripts.experiments.figures import Estimate, markdown
from scripts.experiments.sweep import Row
from testbed import Testbed
from testbed.trees import link_stress, links_of, measure_overlay
from traffic.trace import Session, Trace

NAMES = {"im": "IM", "almi": "ALMI", "sm": "SM", "sm-mst": "SM (MST)"}
SHARE, HOSTS = 0.4, 200
"""The paper's share of multicast-capable domains, and its group, where it varies neither."""
LABELS = {"stress": "Link stress, mean", "rdp": "Relative delay penalty, mean"}
_MOST_STRESS = 10


def measure(common: Row, case: Row, folder: Path) -> Row:
    """Hosts join in the first fifth of the run's `seconds`, and are measured at its end."""
    plain, random = Testbed(common["topology"], seed=case["seed"]).experiment, Random(case["seed"])
    sites, seconds = sorted(plain.topology.host_sites - {plain.source}), common["seconds"]
    sessions = tuple(
        Session(f"host{n}", random.choice(sites), seconds / 5 * n / case["hosts"], None)
        for n in range(case["hosts"])
    )
    with Testbed(
        plain.topology,
        protocol=case["protocol"],
        multicast_share=case["share"],
        seed=case["seed"],
        trace=Trace(sessions, seconds, ()),
        out=folder,
        **common["options"],
    ) as t:
        t.wait_replayed(seconds)
        stream = t.streams[0]
        trace = t.engine.trace(stream)
        copies = Counter(Counter(map(frozenset, links_of(trace))).values())
        row = {
            **link_stress(trace),
            "rdp": measure_overlay(trace, stream, t.engine)["latency_stretch"],
            "ases": len(stream.members),
            "ases_reached": len(trace.reached),
            "stress_shares": [copies[n + 1] / max(1, copies.total()) for n in range(_MOST_STRESS)],
        }
    return row | {"fidelity_ok": t.results()["fidelity"]["ok"]}


def report(rows: Sequence[Row], group: int, stem: Path, title: str) -> list[str]:
    """Figures 4 to 7, and their tables. `group` is the size at which the share was varied."""
    sizes, shares = (sorted({row[key] for row in rows}) for key in ("hosts", "share"))

    def runs(protocol: str) -> list[Row]:
        wanted = {"protocol": protocol, "hosts": group, "share": SHARE}
        return [row for row in rows if wanted.items() <= row.items()]

    def mean(key: str, protocol: str, hosts: int = group, share: float = SHARE) -> Estimate:
        return Estimate.over(rows, key, protocol=protocol, hosts=hosts, share=share)

    figure, (*by_size, spread, by_share) = figures.panels(4, title)
    for panel, (key, label) in zip(by_size, LABELS.items(), strict=True):
        series = {NAMES[p]: {float(n): mean(key, p, n) for n in sizes} for p in NAMES}
        figures.lines(panel, series, "Hosts", label)
        panel.set_xscale("log")
        panel.set_xticks(sizes, list(map(str, sizes)))
        panel.set_xticks([], minor=True)
    stresses = {
        name: {
            n + 1.0: Estimate.of(100 * row["stress_shares"][n] for row in runs(protocol))
            for n in range(_MOST_STRESS)
        }
        for protocol, name in NAMES.items()
    }
    figures.lines(spread, stresses, f"Link stress, with {group} hosts", "Share of links in use (%)")
    penalties = {"IM": {100 * share: mean("rdp", "im", share=share) for share in shares}}
    figures.lines(by_share, penalties, "Multicast-capable domains (%)", LABELS["rdp"])
    by_size[0].legend()
    figures.save(figure, stem)

    def against_almi(key: str) -> str:
        changes = [mean(key, "im", n).mean / mean(key, "almi", n).mean - 1 for n in sizes]
        return f"{min(changes):+.0%} to {max(changes):+.0%}"

    ends = (f"{mean('rdp', 'im', share=share).mean:.2f}" for share in (shares[0], shares[-1]))
    claims = [
        ("", "Ours", "Paper"),
        ("IM's stress against ALMI's, over group sizes", against_almi("stress"), "-14% to -7%"),
        ("IM's RDP against ALMI's", against_almi("rdp"), "up to +5%"),
        (f"ALMI's stress, {group} hosts", f"{mean('stress', 'almi'):.2f}", "about 1.6"),
        ("SM's RDP", f"{mean('rdp', 'sm'):.2f}", "about 1"),
        ("SM's highest stress", f"{mean('max_stress', 'sm'):.0f}", "200"),
        ("IM's highest stress", f"{mean('max_stress', 'im'):.0f}", "9"),
        ("IM's RDP, from no capable domain to all", " to ".join(ends), "falls"),
    ]
    body = [
        (NAMES[p], n, f"{share:.0%}", *(f"{mean(key, p, n, share):.2f}" for key in LABELS))
        for p, n, share in dict.fromkeys((r["protocol"], r["hosts"], r["share"]) for r in rows)
    ]
    unserved = sum(row["ases_reached"] < row["ases"] for row in rows)
    return [
        f"{title}. In {unserved} of {len(rows)} runs, the packet missed an AS.",
        markdown(claims),
        markdown([("System", "Hosts", "Capable", *LABELS.values()), *body]),
    ]
