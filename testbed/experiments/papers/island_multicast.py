"""The claims of the Island Multicast paper's section III."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence

from testbed.experiments.island_multicast.report import HOSTS, NAMES, SHARE, select
from testbed.experiments.papers.effects import what_lowers
from testbed.experiments.papers.model import Check, Claim, Command, Paper, Runs
from testbed.experiments.papers.rules import (
    BySeed,
    all_of,
    by_seed,
    equals,
    estimate,
    minus,
    over,
    rises,
    rises_then_falls,
    within,
)
from testbed.sweeps import Row

SIZES, SHARES = (25, 200, 1600), (0, 0.4, 0.8, 1)
_PEAK = 0.8
"""The paper's text does not place the peak. Seeds 1 to 10, which no claim uses, have it here."""
_TREES = "im", "almi", "sm-mst"
_NEAR_ONE = 1.05
_NOTICEABLE = 0.035
"""Half of the least saving that the paper reports for IM."""
_SMALL_GROUP = 50

_SIMULATE = "island-multicast --engine simulate --first-seed 1001"
_SMALL = f"--protocols im almi --sizes {_SMALL_GROUP} --variants domains --shares 0.4 --runs 1"
COMMANDS = (
    Command(
        "island-multicast",
        f"{_SIMULATE} --sizes 25 200 1600 --shares 0 0.4 0.8 1",
        "This is the paper's experiment, on graphs of 1,890 routers.",
        {"islands": "Stress and RDP by the size of the group, and by the share that can multicast"},
    ),
    Command(
        "island-networks",
        f"{_SIMULATE} --protocols im almi --sizes 200 --variants domains --shares 0.4 --runs 5"
        " --changes host-links ten-domains",
        "This sweep gives the hosts' links the paper's delays, or puts the hosts in ten domains.",
    ),
    Command(
        "island-emulated",
        f"island-multicast --first-seed 1001 --seconds 30 {_SMALL}",
        "This check sends real packets over a graph of 104 routers.",
        is_emulated=True,
    ),
    Command(
        "island-small",
        f"{_SIMULATE} --topology transit-stub {_SMALL}",
        "This check simulates the same graph and hosts.",
    ),
)


def claims(runs: Runs) -> Iterator[Claim | Check]:
    rows = runs["island-multicast"]
    changed = {
        change: [row for row in runs["island-networks"] if row["change"] == change]
        for change in ("host-links", "ten-domains")
    }
    yield from _stress(rows, changed)
    yield from _delay(rows)
    yield from _distribution(rows)
    yield from _shares(rows)
    yield from _checks(rows, changed["host-links"])
    if "island-emulated" in runs:
        yield _engines(runs["island-emulated"], runs["island-small"])


def _of(
    rows: Sequence[Row],
    key: str,
    protocol: str = "im",
    hosts: int = HOSTS,
    share: float = SHARE,
    variant: str = "",
) -> BySeed:
    return by_seed(select(rows, protocol, hosts, share, variant), key)


def _against_almi(
    rows: Sequence[Row], key: str, protocol: str = "im", hosts: int = HOSTS
) -> BySeed:
    """Return the share by which a figure is above ALMI's, on the same graph and hosts."""
    ratios = over(_of(rows, key, protocol, hosts), _of(rows, key, "almi", hosts))
    return {seed: ratio - 1 for seed, ratio in ratios.items()}


def _each(figures: Iterable[BySeed], spec: str) -> str:
    return ", ".join(format(estimate(figure), spec) for figure in figures)


def _by_size(figures: Iterable[BySeed], spec: str) -> str:
    return f"{_each(figures, spec)} with {', '.join(map(str, SIZES))} hosts"


def _stress(rows: Sequence[Row], changed: Mapping[str, Sequence[Row]]) -> Iterator[Claim]:
    sm, almi = ([_of(rows, "stress", p, n) for n in SIZES] for p in ("sm", "almi"))
    highest = (
        rises(_of(rows, "stress", p, n), _of(rows, "stress", "sm", n))
        for p in _TREES
        for n in SIZES
    )
    says = "SM has the highest stress, and it grows with the group"
    yield Claim("Figure 4", says, _by_size(sm, ".2f"), all_of([rises(*sm), *highest]))
    holds = all_of(equals(stress, 1.6) for stress in almi)
    yield Claim("Figure 4", "ALMI's stress is about 1.6", _by_size(almi, ".2f"), holds)
    modified, im = ([_against_almi(rows, "stress", p, n) for n in SIZES] for p in ("sm-mst", "im"))
    yield Claim(
        "Figure 4",
        f"Modified SM saves no noticeable stress against ALMI (under {_NOTICEABLE:.1%})",
        _by_size(modified, ".1%"),
        all_of(within(change, lowest=-_NOTICEABLE) for change in modified),
    )
    tests = {
        "when they are all in ten of the 90 stub domains": changed["ten-domains"],
        "with the paper's delays on the hosts' links": changed["host-links"],
    }
    cause = what_lowers(
        f"With {HOSTS} hosts, IM's stress against ALMI's",
        _against_almi(rows, "stress"),
        {name: _against_almi(tested, "stress") for name, tested in tests.items()},
        ".1%",
    )
    yield Claim(
        "Figure 4",
        "IM's stress is 7% to 14% below ALMI's",
        _by_size(im, ".1%"),
        all_of(equals(change, -0.14, -0.07) for change in im),
        f"{cause} The paper spreads its hosts at random, as we do.",
    )


def _delay(rows: Sequence[Row]) -> Iterator[Claim]:
    sm = [_of(rows, "rdp", "sm", n) for n in SIZES]
    lowest = (
        rises(_of(rows, "rdp", "sm", n), _of(rows, "rdp", p, n)) for p in _TREES for n in SIZES
    )
    yield Claim(
        "Figure 5",
        f"SM's relative delay penalty (RDP) is the lowest, and very near 1 (under {_NEAR_ONE})",
        _by_size(sm, ".2f"),
        all_of([*lowest, *(within(rdp, highest=_NEAR_ONE) for rdp in sm)]),
    )
    changes = [_against_almi(rows, "rdp", "im", n) for n in SIZES]
    holds = all_of(within(change, highest=0.05) for change in changes)
    says = "IM's RDP is less than about 5% above ALMI's"
    yield Claim("Figure 5", says, _by_size(changes, ".1%"), holds)


def _distribution(rows: Sequence[Row]) -> Iterator[Claim]:
    sm = _of(rows, "max_stress", "sm")
    says = "With 200 hosts, SM's highest stress is 200"
    yield Claim("Figure 6", says, f"{estimate(sm):.0f}", equals(sm, 200))
    trees = [_of(rows, "max_stress", p) for p in _TREES]
    worst = {seed: max(tree[seed] for tree in trees) for seed in trees[0]}
    says = "The highest stress under IM, ALMI and modified SM is 9"
    ours = f"{estimate(worst):.1f} on a graph, and {max(worst.values()):.0f} on the worst one"
    yield Claim("Figure 6", says, ours, equals(worst, 9))
    im, *others = (_of(rows, "single_copy_share", p) for p in _TREES)
    yield Claim(
        "Figure 6",
        "IM has more links of low stress than ALMI and modified SM",
        f"{_each([im, *others], '.1%')} of the links in use carry one copy",
        all_of(rises(other, im) for other in others),
    )


def _shares(rows: Sequence[Row]) -> Iterator[Claim]:
    domains = [_of(rows, "rdp", share=share) for share in SHARES]
    yield Claim(
        "Figure 7",
        "IM's RDP falls as more stub domains can multicast",
        f"{_each(domains, '.2f')} with {', '.join(f'{share:.0%}' for share in SHARES)} of them",
        rises(*reversed(domains)),
    )
    none, peak, every = (_of(rows, "rdp", share=s, variant="routers") for s in (0, _PEAK, 1))
    yield Claim(
        "Figure 7",
        "As more routers, chosen at random, can multicast, the RDP rises and then falls",
        f"From {estimate(none):.2f} with none, it changes by {estimate(minus(peak, none)):.2f} up"
        f" to {_PEAK:.0%} of them, and then by {estimate(minus(every, peak)):.2f}",
        rises_then_falls(none, peak, every),
    )


def _checks(rows: Sequence[Row], with_host_links: Sequence[Row]) -> Iterator[Check]:
    settled = sum(row["is_settled"] for row in rows)
    says = "The agents build the exact tree and bridges"
    yield Check(says, f"In {settled} of {len(rows)} runs", settled == len(rows))
    stress, rdp = (
        estimate(_of(rows, key, share=1, variant="routers")) for key in ("stress", "rdp")
    )
    yield Check(
        "When every router can multicast, the stress is 1, and the RDP is within 0.05 of 1",
        f"{stress:.2f} and {rdp:.2f}",
        stress.mean == 1 and abs(rdp.mean - 1) <= 0.05,
    )
    effect = estimate(minus(*(_against_almi(each, "stress") for each in (with_host_links, rows))))
    yield Check(
        "The paper's delays on the hosts' links, which our main sweep lacks, move IM's saving of"
        " stress by under one percentage point",
        f"{effect:.1%}",
        abs(effect.mean) < 0.01,
    )


def _engines(emulated: Sequence[Row], simulated: Sequence[Row]) -> Check:
    pairs = [
        [estimate(_of(rows, "stress", p, _SMALL_GROUP)).mean for rows in (emulated, simulated)]
        for p in ("im", "almi")
    ]
    texts = (f"{NAMES[p]} {a:.2f} against {b:.2f}" for p, (a, b) in zip(NAMES, pairs, strict=False))
    missed = sum(row["ases"] - row["ases_reached"] for row in emulated)
    return Check(
        "On a small graph, a real packet misses no site, and its stress is within 3% of a"
        " simulated one's",
        f"Emulated against simulated: {', '.join(texts)}; {missed} sites missed",
        not missed and all(abs(a / b - 1) <= 0.03 for a, b in pairs),
    )


PAPER = Paper("Island Multicast", "simulated-island-multicast.md", COMMANDS, claims)
