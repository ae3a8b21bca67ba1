"""Why our figures differ from the Island Multicast paper's, as far as the runs show it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

from testbed.experiments.island_multicast.report import HOSTS, against_almi, change_in, select
from testbed.experiments.papers.model import Runs, agrees
from testbed.sweeps import Row
from testbed.sweeps.summary.figures import Estimate

_CHANGES = {
    "host-links": "the paper's delays on the hosts' links",
    "dense-stubs": "denser stub domains",
    "short-links+host-links": "0.1 to 3 ms on every link",
    "ten-domains": "the hosts in ten of the 90 stub domains",
    "ten-domains+host-links": "both ten domains and the hosts' delays",
}


def saves_as_the_paper(change: Estimate) -> bool:
    return agrees(change, -14, -7)


def by_size(estimates: Mapping[int, Estimate], spec: str = ".1f", unit: str = "%") -> str:
    return ", ".join(
        f"{estimate:{spec}}{unit} with {hosts:,}" + " hosts" * (place == 0)
        for place, (hosts, estimate) in enumerate(estimates.items())
    )


def of_the_saving(runs: Runs) -> str:
    plain = runs["island-multicast"]
    savings = {c: against_almi(_changed(runs, c), "stress")[HOSTS] for c in _CHANGES}
    tests = {f"with {_CHANGES[change]}": saving for change, saving in savings.items()}
    tests["if only links between routers count"] = against_almi(plain, "router_stress")[HOSTS]
    tests["if copies are summed and not averaged"] = against_almi(plain, "copies")[HOSTS]
    helping = {name: saving for name, saving in tests.items() if saves_as_the_paper(saving)}
    others = {name: saving for name, saving in tests.items() if name not in helping}
    sentences = []
    if saves_as_the_paper(savings["ten-domains"]):
        sentences.append(
            "IM saves copies where hosts share a stub domain, and a small group that is spread over"
            " 90 domains has few such hosts. The paper also places its hosts at random, so we"
            " cannot say how its small groups saved 7%."
        )
    if helping:
        sentences.append(f"A group of {HOSTS} reaches the paper's range {_listed(helping)}.")
    if others:
        sentences.append(f"A group of {HOSTS} stays outside that range {_listed(others)}.")
    linked = against_almi(_changed(runs, "host-links"), "stress")
    return " ".join([*sentences, f"With the hosts' delays, the change is {by_size(linked)}."])


def of_the_level_rdp(runs: Runs) -> str:
    def change(rows: Sequence[Row]) -> Estimate:
        return change_in("rdp", select(rows, "im", HOSTS, 0), select(rows, "im", HOSTS, 1))

    tests = {f"with {name}": change(_changed(runs, key)) for key, name in _CHANGES.items()}
    falling = {name: test for name, test in tests.items() if test.mean + test.margin < 0}
    others = {name: test for name, test in tests.items() if name not in falling}
    plain = change(runs["island-multicast"])
    sentences = [
        f"From no capable domain to all of them, a graph's RDP changes by {plain:.1f}%."
        + " Ten graphs cannot show a fall that is within that margin."
        * (abs(plain.mean) < plain.margin)
    ]
    if falling:
        sentences.append(f"It does fall {_listed(falling)}.")
    if others:
        sentences.append(f"No fall can be told from chance {_listed(others)}.")
    if not falling:
        sentences.append("So none of these tests finds the cause.")
    return " ".join(sentences)


def of_the_emulated(rows: Sequence[Row], holds_simulated: bool) -> str:
    excesses = [row["tree_excess"] for row in rows if row["tree_excess"] is not None]
    trees = f"In {len(excesses)} of {len(rows)} emulated runs the packet reached every island"
    if excesses:
        trees += f", on trees at most {max(excesses):.1%} longer than the exact ones"
    if holds_simulated and all(row["is_settled"] for row in rows):
        return (
            "The claim holds when the same graph and hosts are simulated, and the emulated tree was"
            " the exact one. What is left is the machine's time: an emulated host sends a packet's"
            " copies one after another, and a simulated one sends them all at one instant."
        )
    if holds_simulated:
        return (
            "The claim holds when the same graph and hosts are simulated, so the difference comes"
            f" from the emulated runs, whose leaders measure their own distances. {trees}."
        )
    return (
        "The claim also fails when the same graph and hosts are simulated, so emulation is not the"
        f" cause. This one graph has 12 stub domains, and the paper's ten have 90. {trees}."
    )


def _changed(runs: Runs, change: str) -> list[Row]:
    rows: Iterable[Row] = (*runs["island-host-links"], *runs["island-networks"])
    return [row for row in rows if row["change"] == change]


def _listed(tests: Mapping[str, Estimate]) -> str:
    *first, last = (f"{name} ({estimate:.1f}%)" for name, estimate in tests.items())
    return f"{', '.join(first)}, and {last}" if first else last
