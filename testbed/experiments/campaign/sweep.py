"""A fault campaign's runs, each of which gives its steps and, after a violation, a short script."""

from __future__ import annotations

import shlex
from collections.abc import Sequence
from contextvars import ContextVar
from dataclasses import fields
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from controllers import Protocol, find_protocol
from testbed.api.testbed import Testbed
from testbed.config.bad_input import as_bad_input
from testbed.config.settings import Settings
from testbed.errors import BadInput
from testbed.experiments.campaign import plans
from testbed.experiments.campaign import report as tables
from testbed.experiments.campaign.steps import Step
from testbed.experiments.campaign.trial import Limits, Trial
from testbed.experiments.command import case_names
from testbed.sweeps import Row, SweepResults, SweepRun
from testbed.sweeps.planning.file import check_known
from testbed.sweeps.planning.variants import short_name
from topologies import as_name

PLANS = "tree", "random", "restarts"
run_command = ContextVar("run_command", default=tables.RUN_COMMAND)
"""How the reader starts a run, to reproduce a violation."""
_PEERS_A_SITE = 2
_MOST_REPLAYS = 60


def measure(run: SweepRun) -> Row:
    check_known(run.get("plan", ""), PLANS, "own plan")
    counted = {"random": plans.at_random, "restarts": plans.with_restarts}.get(run["plan"])
    if counted and not (type(run.get("faults")) is int and run["faults"] >= 0):
        raise BadInput(f"the plan {run['plan']} needs a count, as in: own faults = 50")
    for key in "deadline_s", "calm_s", "rest_s":
        if not (type(seconds := run.get(key, 1)) in (int, float) and seconds > 0):
            raise BadInput(f"own {key} must be a number of seconds above 0, not {seconds!r}")
    check(run.testbed(**hosts_for(run.keywords)))
    trial = _try(run, partial(counted, run["faults"]) if counted else plans.whole_tree, run.folder)
    results = trial.t.results()  # There are none, if an agent went on raising to the end.
    fidelity = results.get("fidelity", {"ok": False})
    return {
        "steps": trial.rows,
        "duration_s": results.get("duration_s"),
        "fidelity_ok": fidelity["ok"],
        "fidelity": fidelity,
        "violation": _violation(run, trial) if trial.problem else None,
        "violations": int(bool(trial.problem)),
    }


def report(results: SweepResults) -> list[str]:
    if "engine" in results.varied:
        raise BadInput("a campaign's tables are of one engine; give engine in [options]")
    runs = []
    for name, own in zip(
        case_names(results, "topology", "plan", "faults"), results.rows, strict=True
    ):
        row = {"topology": "map"} | results.options | own
        topology = "map" if "\n" in (given := str(row["topology"])) else short_name(given)
        runs.append(own | {"protocol": name, "topology": topology, "plan": row["plan"]})
    for key in "plan", "topology", "protocol":
        order = PLANS if key == "plan" else tuple(run[key] for run in runs)
        runs = [run for value in dict.fromkeys(order) for run in runs if run[key] == value]
    results.keep_rows(runs)
    results.write_csv("runs.csv", tables.step_rows(runs))
    engine = results.options.get("engine", Settings.engine)
    return tables.report(runs, engine, results.folder, run_command.get())


def check(t: Testbed) -> None:
    """Raise `BadInput` if a run does not suit a campaign."""
    if any(link.loss for link in t.topology.links):
        raise BadInput(f"{t.topology.name} has lossy links, and every lost packet counts here")
    if t.experiment.unicast_links and not t.experiment.protocol.has_gateways:
        name = t.experiment.protocol.name
        raise BadInput(
            f"--capable leaves {name} unable to serve some ASes, which a campaign expects"
        )


def hosts_for(keywords: Row) -> Row:
    """Return the keyword that gives an overlay of end hosts several at each site."""
    needs_it = protocol_of(keywords).has_peers and "hosts" not in keywords
    return {"hosts": _PEERS_A_SITE} if needs_it else {}


def protocol_of(keywords: Row) -> Protocol:
    with as_bad_input():
        return find_protocol(keywords.get("protocol", Settings.protocol))


def _try(run: SweepRun, plan: plans.Plan, folder: Path) -> Trial:
    limits = Limits(**{f.name: run.get(f.name, f.default) for f in fields(Limits)})
    trial = None
    try:
        with Testbed(**run.keywords | hosts_for(run.keywords) | {"out": folder}) as t:
            trial = Trial(t, limits)
            trial.run(plan(trial))
    except Exception as error:
        if trial is None or isinstance(error, BadInput):
            raise
        trial.abort(error)
    return trial


def _violation(run: SweepRun, trial: Trial) -> Row:
    if is_simulated := trial.t.experiment.is_simulated:
        trial = _shrink(run, trial)
    problem = trial.problem
    assert problem
    command = tables.RUN_COMMAND.split()
    hosts = (f"--{key}={value}" for key, value in hosts_for(run.keywords).items())
    for argument in sorted([*run.arguments, *hosts], key=lambda text: text.startswith("--")):
        is_plain = argument.startswith("--") and "=-" not in argument
        command += argument.split("=", 1) if is_plain else [argument]
    looks = ["status", "tree", *([f"why {as_name(problem.node)}"] if problem.node else [])]
    channel = "" if problem.channel == 1 else f" {problem.channel}"
    last = trial.steps[-1] if trial.steps else "start"
    return {
        "kind": problem.kind,
        "text": f"after `{last}`, {problem.text}",
        "command": ("" if is_simulated else "sudo ") + shlex.join(command),
        "script": [*trial.script, *(look + channel for look in looks)],
    }


def _shrink(run: SweepRun, trial: Trial) -> Trial:
    """Take out ever smaller stretches of steps, for as long as the same kind of thing fails."""
    assert trial.problem
    kind, size, replays = trial.problem.kind, len(trial.steps), 0
    while size := size // 2:
        end = len(trial.steps) - 1
        while end > 0 and replays < _MOST_REPLAYS:
            start, replays = max(0, end - size), replays + 1
            shorter = _replay(run, [*trial.steps[:start], *trial.steps[end:]])
            if shorter.problem and shorter.problem.kind == kind:
                trial = shorter
            end = min(start, len(trial.steps) - 1)
    return trial


def _replay(run: SweepRun, steps: Sequence[Step]) -> Trial:
    with TemporaryDirectory() as scratch:
        return _try(run, partial(plans.as_given, steps), Path(scratch))
