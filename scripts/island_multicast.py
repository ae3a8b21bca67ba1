"""Island Multicast against ALMI and Subnet Multicast: link stress and relative delay penalty.

    sudo python scripts/island_multicast.py [--quick] [--out DIR]

Hosts are placed on random stub routers. The same command resumes an interrupted sweep.
"""

from __future__ import annotations

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from testbed.bootstrap import use_checkout_venv

use_checkout_venv(__name__)

import argparse
from collections.abc import Sequence
from functools import partial
from itertools import product
from random import Random

from scripts.experiments import figures
from scripts.experiments.figures import Estimate, markdown
from scripts.experiments.sweep import Row, Sweep, exit_with
from testbed import Testbed
from traffic.trace import Session, Trace

NAMES = {"im": "IM", "almi": "ALMI", "sm": "SM", "sm-mst": "SM (MST)"}
SHARE = 0.4
"""The paper's share of multicast-capable domains."""
LABELS = {"stress": "Link stress, mean", "rdp": "Relative delay penalty, mean"}


def measure(topology: str, seconds: float, case: Row, folder: Path) -> Row:
    """Hosts join in the first fifth of `seconds`. The figures are those of the last sample."""
    plain, random = Testbed(topology, seed=case["seed"]).experiment, Random(case["seed"])
    others = [node for node in plain.topology.nodes.values() if node.id != plain.source]
    stubs = [node for node in others if node.domain is not None] or others
    sessions = tuple(
        Session(f"host{n}", random.choice(stubs).id, seconds / 5 * n / case["hosts"], None)
        for n in range(case["hosts"])
    )
    options = {"protocol": case["protocol"], "multicast_share": case["share"], "seed": case["seed"]}
    t = Testbed(topology, trace=Trace(sessions, seconds, ()), out=folder, **options)
    events: list[Row] = []
    t.listeners.append(events.append)
    with t:
        t.wait_replayed()
    last = [event["sample"] for event in events if event["event"] == "sample"][-1]
    kept = {key: last[key] for key in ("stress", "max_stress", "rdp", "ases", "ases_reached")}
    return kept | {"fidelity_ok": t.results()["fidelity"]["ok"]}


def report(
    rows: Sequence[Row], sizes: list[int], shares: list[float], stem: Path, title: str
) -> str:
    def estimate(protocol: str, hosts: int, share: float, key: str) -> Estimate:
        wanted = {"protocol": protocol, "hosts": hosts, "share": share}
        return Estimate.of(row[key] for row in rows if wanted.items() <= row.items())

    figure, axes = figures.panels(4, title)
    for place, (key, label) in enumerate(LABELS.items()):
        by_size = {NAMES[p]: {float(n): estimate(p, n, SHARE, key) for n in sizes} for p in NAMES}
        figures.lines(axes[place], by_size, "Hosts", label)
        by_share = {100 * share: estimate("im", sizes[-1], share, key) for share in shares}
        x_label = f"Multicast-capable domains (%), IM with {sizes[-1]} hosts"
        figures.lines(axes[2 + place], {"IM": by_share}, x_label, label)
    axes[0].legend()
    figures.save(figure, stem)
    body = [
        (NAMES[p], n, f"{share:.0%}", *(f"{estimate(p, n, share, key):.2f}" for key in LABELS))
        for p, n, share in dict.fromkeys((r["protocol"], r["hosts"], r["share"]) for r in rows)
    ]
    return f"{title}\n\n{markdown([('System', 'Hosts', 'Capable', *LABELS.values()), *body])}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="one seed, two sizes: a few minutes")
    parser.add_argument("--topology", default="transit-stub")
    parser.add_argument("--runs", type=int, default=5, help="seeds (5)")
    parser.add_argument("--out", type=Path, help="the sweep's folder (runs/island-multicast)")
    options = parser.parse_args()
    sizes, shares, runs, seconds = (
        [25, 50, 100, 200],
        [0, 0.2, SHARE, 0.6, 0.8, 1],
        options.runs,
        40,
    )
    if options.quick:
        sizes, shares, runs, seconds = [15, 40], [0, SHARE, 1], 1, 12

    folder = options.out or Path("runs", "island-multicast" + "-quick" * options.quick)
    sweep = Sweep(folder, {"topology": options.topology, "seconds": seconds})
    points = [*product(NAMES, sizes, [SHARE]), *product(["im"], sizes[-1:], shares)]
    cases = [
        {"protocol": protocol, "hosts": hosts, "share": share, "seed": seed}
        for seed, (protocol, hosts, share) in product(
            range(1, max(1, runs) + 1), dict.fromkeys(points)
        )
    ]
    rows = sweep.run(cases, partial(measure, options.topology, seconds))
    sweep.write_csv("runs.csv", rows)
    title = f"Island Multicast on {Path(options.topology).name} (emulated)"
    sweep.finish([report(rows, sizes, shares, folder / "islands", title)], rows)


if __name__ == "__main__":
    exit_with(main)
