"""The claims of the multipath paper's sections IV and V."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from testbed.experiments.papers.model import TOLERANCE, Claim, Command, Paper, Runs, agrees
from testbed.sweeps import Row
from testbed.sweeps.summary.figures import Estimate

MULTICAST = "NM-IIa", "NM-IIb", "NM-III"
_NO_LOSS = 0.001
"""Less would not show in a plot that begins at several percent."""
_EARLY_S = 400
_DIRECT = "multipath --direct --optimisers spsa --seconds"
_PLOTTED = "NM-IIa NM-IIb NM-III DVMRP"
_SLOW = "--lossless --models NM-IIa NM-III"
_LIGHT = "--load 0.4 --seeds 2 4 5 6 7 8 9 10 15 16 --models"

COMMANDS = (
    Command(
        "multipath",
        f"multipath --no-refresh --optimisers spsa --seconds 2000 --models {_PLOTTED}",
        "This sweep runs the protocol with the paper's optimiser for 2,000 s. To save time, it"
        " leaves out NM-I, as the paper's plot does.",
        {"multipath": "The network's cost and loss while three sources balance their load"},
    ),
    Command(
        "multipath-direct",
        f"{_DIRECT} 6000",
        "The figures marked *direct*, and those in the notes, come from the same optimisers applied"
        " [without messages](multipath.md#direct-runs). This sweep runs every model for 6,000 s.",
    ),
    Command(
        "multipath-lossless",
        f"multipath --direct --lossless --seconds 6000 --models {_PLOTTED}",
        "Here links drop nothing, so costs can be compared with the solver's optimum. Our"
        " `spsa-common` runs beside the paper's `spsa`.",
        {"multipath": "The cost under both optimisers when links drop nothing"},
    ),
    Command(
        "multipath-noiseless",
        f"{_DIRECT} 6000 {_SLOW} --noiseless",
        "This sweep tests whether the noise of Poisson sources holds the optimiser back.",
    ),
    Command(
        "multipath-steps",
        f"{_DIRECT} 6000 {_SLOW} --step 10",
        "This sweep tests whether its steps are too short.",
    ),
    Command(
        "multipath-long",
        f"{_DIRECT} 30000 {_SLOW}",
        "This sweep tests whether it only needs more time.",
    ),
    Command(
        "multipath-light",
        f"{_DIRECT} 6000 {_LIGHT} {_PLOTTED}",
        "This sweep tests whether loss ends when links have 25 Mbit/s instead of 20.",
    ),
    Command(
        "multipath-hidden",
        f"{_DIRECT} 6000 {_LIGHT} NM-IIb NM-III --hide-drops",
        "This sweep also hides from the sources that a link's drops relieve the links after it.",
    ),
)


def _runs(rows: Sequence[Row], model: str, optimiser: str = "spsa") -> list[Row]:
    return [row for row in rows if row["model"] == model and row["optimiser"] in ("", optimiser)]


def _of(rows: Sequence[Row], model: str, key: str = "network_cost") -> Estimate:
    return Estimate.over(_runs(rows, model), key)


def _gap(rows: Sequence[Row], model: str, optimiser: str = "spsa") -> Estimate:
    """How far above the solver's optimum the runs end."""
    runs = _runs(rows, model, optimiser)
    return Estimate.of(run["network_cost"] / run["optimal_cost"] - 1 for run in runs)


def _cost_at(run: Row, time_s: float) -> float:
    return float(min(run["timeline"], key=lambda point: abs(point[0] - time_s))[1])


def claims(runs: Runs) -> Iterator[Claim]:
    yield from _optima(runs["multipath-lossless"])
    protocol, direct = runs["multipath"], runs["multipath-direct"]
    single, long_single = _of(protocol, "DVMRP"), _of(direct, "DVMRP")
    for model in MULTICAST:
        cost = _of(protocol, model)
        says = f"Under {model}, the cost falls below that of DVMRP's single trees"
        ours = f"{cost:.1f} against {single:.1f} after 2,000 s (direct, after 6,000 s:"
        ours += f" {_of(direct, model):.1f} against {long_single:.1f})"
        yield Claim("Figure 3", says, ours, cost.mean < single.mean, _why_not_optimal(runs, model))
    for model in MULTICAST:
        gap = _gap(runs["multipath-lossless"], model)
        says = f"Under {model}, the cost converges to the optimum"
        ours = f"{gap:.1%} above it after 6,000 s with no loss (direct)"
        holds = gap.mean - gap.margin <= TOLERANCE
        yield Claim("Proposition 4.1", says, ours, holds, _why_not_optimal(runs, model))
    yield _fastest(runs["multipath-lossless"])
    losses = {model: _of(protocol, model, "link_loss") for model in (*MULTICAST, "DVMRP")}
    ours = "Links drop " + ", ".join(f"{loss:.1%} under {model}" for model, loss in losses.items())
    holds = all(losses[model].mean < _NO_LOSS for model in MULTICAST)
    yield Claim("Figure 3", "With multicast, the loss ends", ours, holds, _why_loss_remains(runs))
    yield _unicast(direct)


def _optima(rows: Sequence[Row]) -> Iterator[Claim]:
    plain, shaped = (_of(rows, model, "optimal_cost") for model in ("NM-IIb", "NM-III"))
    yield Claim(
        "Section V",
        "The least cost is 12.59 under NM-II, and 11.76 under NM-III",
        f"{plain:.1f} and {shaped:.1f} on our map",
        None,
        "The paper's map is only a drawing, and it does not list its receivers.",
    )
    costs = {run["seed"]: run["optimal_cost"] for run in _runs(rows, "NM-IIb")}
    gain = Estimate.of(1 - r["optimal_cost"] / costs[r["seed"]] for r in _runs(rows, "NM-III"))
    says = "Forwarding at a rate for each branch (NM-III) lowers the least cost by only 6.6%"
    yield Claim("Section V", says, f"{gain:.1%}", agrees(gain, 1 - 11.7612 / 12.5875))


def _fastest(rows: Sequence[Row]) -> Claim:
    gaps = {
        model: Estimate.of(
            _cost_at(r, _EARLY_S) / r["optimal_cost"] - 1 for r in _runs(rows, model)
        )
        for model in MULTICAST
    }
    ours = f"After {_EARLY_S} s with no loss, the cost is above the optimum by "
    ours += ", ".join(f"{gap:.0%} under {model}" for model, gap in gaps.items()) + " (direct)"
    holds = min(gaps, key=lambda model: gaps[model].mean) == "NM-IIb"
    return Claim("Section V", "NM-IIb converges fastest", ours, holds)


def _unicast(rows: Sequence[Row]) -> Claim:
    first = Estimate.of(run["timeline"][0][1] for run in _runs(rows, "NM-I"))
    last, single, loss = _of(rows, "NM-I"), _of(rows, "DVMRP"), _of(rows, "NM-I", "link_loss")
    return Claim(
        "Section V",
        "Without multicast (NM-I), the cost falls but stays above DVMRP's, and loss remains",
        f"From {first:.0f} to {last:.1f}, against {single:.1f}; links drop {loss:.1%} (direct)",
        single.mean < last.mean < first.mean and loss.mean >= _NO_LOSS,
    )


def _why_not_optimal(runs: Runs, model: str) -> str:
    if model == "NM-IIb":
        return ""
    lossless = runs["multipath-lossless"]
    gap = _gap(lossless, model)
    tests = {
        "Without noise": _gap(runs["multipath-noiseless"], model),
        "With ten times the step": _gap(runs["multipath-steps"], model),
        "After five times as long": _gap(runs["multipath-long"], model),
        "With our `spsa-common`, which often perturbs all of a source's receivers alike": _gap(
            lossless, model, "spsa-common"
        ),
    }
    text = f"With no loss, `spsa` ends {gap:.0%} above the optimum of {model}."
    for name, tested in tests.items():
        closed = 1 - tested.mean / gap.mean
        effect = (
            "most of the gap" if closed > 1 / 2 else "part of the gap" if closed > 1 / 5 else ""
        )
        text += f" {name}, it is {tested:.0%}, which "
        text += f"closes {effect}." if effect else "rules that out as the cause."
    if model == "NM-IIa":
        usual, longer = (
            _of(rows, model, "tree_rates") for rows in (lossless, runs["multipath-steps"])
        )
        text += (
            " A tree carries the largest of its 18 receivers' shares, and `spsa` moves each by"
            f" itself. A source's trees therefore carry {usual:.2f} times its stream, or"
            f" {longer:.2f} times with the longer steps, where the optimum has 1."
        )
    return text


def _why_loss_remains(runs: Runs) -> str:
    direct, light, hidden = (runs[f"multipath-{name}"] for name in ("direct", "light", "hidden"))

    def overloaded(rows: Sequence[Row]) -> str:
        optima = [run["optimal_loss"] > 1e-6 for run in _runs(rows, "NM-IIb")]
        return f"{sum(optima)} of {len(optima)} seeds"

    best = _of(direct, "NM-IIb", "optimal_loss")
    wide, unseen = (_of(rows, "NM-IIb", "link_loss") for rows in (light, hidden))
    text = (
        "The cost does not forbid a full link. On our map, NM-IIb's optimum itself overloads one"
        f" with {overloaded(direct)}, and loses {best:.2%}. "
    )
    text += "So" if best.mean >= _NO_LOSS else "That is too little to say that"
    text += (
        " loss would remain under a perfect optimiser. With links of 25 Mbit/s, the optimum"
        f" overloads one with {overloaded(light)}, and `spsa` loses {wide:.2%}. A link's drops also"
        " lower the cost of the links after it, which rewards overloading it. With that hidden from"
        f" the sources too, the loss is {unseen:.2%}. "
    )
    text += "These two causes " + ("explain" if unseen.mean < _NO_LOSS else "do not explain")
    shaped = _of(hidden, "NM-III", "link_loss")
    return text + f" the loss under NM-IIb. In the last test, NM-III loses {shaped:.2%}."


PAPER = Paper("Multipath multicast", "multipath.md", COMMANDS, claims)
