"""The paper's Figures 4 to 7, and their tables, from whichever cases a sweep had."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path

from testbed.sweeps import Row
from testbed.sweeps.summary import figures
from testbed.sweeps.summary.figures import Estimate, markdown

NAMES = {"im": "IM", "almi": "ALMI", "sm": "SM", "sm-mst": "SM (MST)"}
SHARE, HOSTS = 0.4, 200
"""The paper's share of multicast-capable domains, and its group, where it varies neither."""
MOST_STRESS = 10
LABELS = {"stress": "Link stress, mean", "rdp": "Relative delay penalty, mean"}
_CURVES = {
    "": "IM, capable domains",
    "routers": "IM, capable routers",
    "coordinates": "IM by coordinates, capable domains",
}
_COLUMNS = LABELS | {"router_stress": "Stress between routers", "max_stress": "Highest stress"}
_PAPER = (
    "In the paper, ALMI's stress is about 1.6 and SM's RDP about 1. With 200 hosts, SM's highest"
    " stress is 200 and IM's is 9. IM's RDP falls as more domains are capable. As more routers are,"
    " it rises and then falls to 1."
)
_POINT = "protocol", "variant", "hosts", "share"
_PLAIN = {"variant": "", "change": ""}


def variant_run(variant: str, share: float) -> str:
    """Return the variant whose run stands for this one at a share of multicast.

    With no multicast between routers, the two ways of choosing them give the same network.
    """
    return variant if variant != "routers" or share else ""


def select(
    rows: Sequence[Row], protocol: str, hosts: int, share: float = SHARE, variant: str = ""
) -> list[Row]:
    point = protocol, variant_run(variant, share), hosts, share
    return [row for row in rows if tuple(row[key] for key in _POINT) == point]


def change_in(key: str, before: Sequence[Row], after: Sequence[Row]) -> Estimate:
    """Return the change in a figure, in per cent.

    Graphs differ far more than protocols do, so each is compared with itself.
    """
    bases = {row["seed"]: row[key] for row in before}
    pairs = ((bases.get(row["seed"]), row[key]) for row in after)
    return Estimate.of(100 * (new / old - 1) for old, new in pairs if old and new)


def against_almi(rows: Sequence[Row], key: str, protocol: str = "im") -> dict[int, Estimate]:
    """Return a protocol's change in a figure from ALMI's, for each size at which both ran."""
    changes = {
        hosts: change_in(key, select(rows, "almi", hosts), select(rows, protocol, hosts))
        for hosts in sorted({row["hosts"] for row in rows})
    }
    return {hosts: change for hosts, change in changes.items() if change.samples}


def report(rows: Sequence[Row], group: int, stem: Path, title: str) -> list[str]:
    """Return the report's tables, and draw its plots.

    `group` is the size at which the share was varied. Each change has a plot of its own.
    """
    rows, parts = [_PLAIN | row for row in rows], []
    for change in dict.fromkeys(row["change"] for row in rows):
        own = [row for row in rows if row["change"] == change]
        heading = f"{title}, with {change}" if change else title
        _plot(own, group, stem.with_name(f"{stem.name}-{change}") if change else stem, heading)
        parts += [f"{heading}. {_completeness(own)}", *_tables(own)]
    return [*parts, _PAPER]


def _completeness(rows: Sequence[Row]) -> str:
    unserved = sum(row["ases_reached"] < row["ases"] for row in rows)
    unsettled = sum(not row.get("is_settled") for row in rows)
    return (
        f"In {unserved} of {len(rows)} runs, the packet missed an AS."
        f" In {unsettled}, the overlay was not seen to have settled on the exact tree and bridges."
    )


def _tables(rows: Sequence[Row]) -> Iterator[str]:
    changes = {key: against_almi(rows, key) for key in ("stress", "router_stress", "rdp")}
    if sizes := changes["stress"]:
        heading = "Hosts", "IM's stress against ALMI's (%)", "Between routers (%)", "IM's RDP (%)"
        nothing = Estimate.of([])
        body = [(n, *(f"{c.get(n, nothing):.1f}" for c in changes.values())) for n in sizes]
        yield markdown([heading, *body, ("Paper", "-14 to -7", "", "up to 5")])
    lines: list[Sequence[object]] = [("System", "Hosts", "Capable", *_COLUMNS.values(), "Settled")]
    for protocol, variant, hosts, share in dict.fromkeys(
        tuple(row[key] for key in _POINT) for row in rows
    ):
        runs = select(rows, protocol, hosts, share, variant)
        means = (f"{Estimate.over(runs, key):.2f}" for key in _COLUMNS)
        settled = f"{sum(bool(run.get('is_settled')) for run in runs)} of {len(runs)}"
        name = _CURVES[variant] if variant else NAMES[protocol]
        lines.append((name, hosts, f"{share:.0%}", *means, settled))
    yield markdown(lines)


def _plot(rows: Sequence[Row], group: int, stem: Path, title: str) -> None:
    sizes, shares = (sorted({row[key] for row in rows}) for key in ("hosts", "share"))
    names = {protocol: name for protocol, name in NAMES.items() if select(rows, protocol, group)}
    figure, (stress, rdp, spread, by_share) = figures.panels(4, title)
    for panel, (key, label) in zip((stress, rdp), LABELS.items(), strict=True):
        series = {
            name: {float(n): Estimate.over(select(rows, protocol, n), key) for n in sizes}
            for protocol, name in names.items()
        }
        figures.lines(panel, series, "Hosts", label)
        panel.set_xscale("log")
        panel.set_xticks(sizes, list(map(str, sizes)))
        panel.set_xticks([], minor=True)
    if "sm" in names:  # Its stress would flatten the others.
        stress.set_yscale("log")
        stress.yaxis.set_major_formatter("{x:g}")
        stress.yaxis.set_minor_formatter("{x:g}")
    stresses = {
        name: {
            n + 1.0: Estimate.of(100 * r["stress_shares"][n] for r in select(rows, protocol, group))
            for n in range(MOST_STRESS)
        }
        for protocol, name in names.items()
    }
    figures.lines(spread, stresses, f"Link stress, with {group} hosts", "Share of links in use (%)")
    penalties = {
        name: {100 * s: Estimate.over(select(rows, "im", group, s, variant), "rdp") for s in shares}
        for variant, name in _CURVES.items()
        if select(rows, "im", group, SHARE, variant)
    }
    figures.lines(by_share, penalties, "Multicast-capable domains or routers (%)", LABELS["rdp"])
    for panel, curves in (spread, stresses), (by_share, penalties):
        if curves:
            panel.legend()
    figures.save(figure, stem)
