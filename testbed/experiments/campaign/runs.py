"""A campaign's runs, and what each leaves: its figures and, after a violation, a short script."""

from __future__ import annotations

import shlex
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from controllers import find_protocol
from controllers.protocol import Protocol, Role
from testbed.api.testbed import Testbed
from testbed.config.bad_input import as_bad_input
from testbed.errors import BadInput
from testbed.experiments.campaign import plans
from testbed.experiments.campaign.steps import Step
from testbed.experiments.campaign.trial import Limits, Trial
from testbed.sweeps import Row
from testbed.sweeps.planning.variants import protocol_options
from topologies import as_name

FAULTS_A_RUN, RESTARTS_A_RUN = 50, 5
RUN_COMMAND = "python -m testbed.run"
_PEERS_A_SITE = 2
_MOST_REPLAYS = 60


@dataclass(frozen=True)
class Campaign:
    """What all its runs share. A case names its topology and its protocol by their short names."""

    topologies: Mapping[str, str]
    protocols: Mapping[str, str]
    engine: str = "simulate"
    receivers: str | None = None
    rate: str = "500k"
    parameters: Mapping[str, str] = field(default_factory=dict)
    limits: Limits = field(default_factory=Limits)
    ip: str | None = None
    domains: str | None = None

    def cases(self, seed: int, faults: int, restarts: int = 0) -> Iterator[Row]:
        """List the runs: the whole tree, random `faults`, and `restarts` of any controller."""
        for protocol, topology in product(self.protocols, self.topologies):
            case = {"protocol": protocol, "topology": topology}
            yield case | {"plan": "tree", "seed": seed, "faults": ""}
            shares = [("random", faults, FAULTS_A_RUN)]
            if Role.COORDINATOR in self._definition(case).agents:
                shares.append(("restarts", restarts, RESTARTS_A_RUN))
            for plan, total, most in shares:
                for number, done in enumerate(range(0, total, most), seed + 1):
                    yield case | {"plan": plan, "seed": number, "faults": min(most, total - done)}

    def testbed(self, case: Row, folder: Path | None = None) -> Testbed:
        topology = self.topologies[case["topology"]]
        return Testbed(
            topology, parameters=self._protocol(case)[1], out=folder, **self._options(case)
        )

    def measure(self, case: Row, folder: Path) -> Row:
        counted = {"random": plans.at_random, "restarts": plans.with_restarts}.get(case["plan"])
        plan = partial(counted, case["faults"]) if counted else plans.whole_tree
        trial = self._try(case, plan, folder)
        results = trial.t.results()  # There are none, if an agent went on raising to the end.
        fidelity = results.get("fidelity", {"ok": False})
        return {
            "steps": trial.rows,
            "duration_s": results.get("duration_s"),
            "fidelity_ok": fidelity["ok"],
            "fidelity": fidelity,
            "violation": self._violation(case, trial) if trial.problem else None,
        }

    def _protocol(self, case: Row) -> tuple[str, dict[str, str]]:
        return protocol_options(self.protocols[case["protocol"]], self.parameters)

    def _definition(self, case: Row) -> Protocol:
        with as_bad_input():
            return find_protocol(self._protocol(case)[0])

    def _options(self, case: Row) -> dict[str, Any]:
        protocol = self._protocol(case)[0]
        hosts = _PEERS_A_SITE if self._definition(case).has_peers else None
        options = {"protocol": protocol, "engine": self.engine, "seed": case["seed"]}
        options |= {"rate": self.rate, "receivers": self.receivers, "hosts": hosts}
        options |= {"ip": self.ip, "domains": self.domains}
        return {key: value for key, value in options.items() if value is not None}

    def _try(self, case: Row, plan: plans.Plan, folder: Path) -> Trial:
        trial = None
        try:
            with self.testbed(case, folder) as t:
                trial = Trial(t, self.limits)
                trial.run(plan(trial))
        except Exception as error:
            if trial is None or isinstance(error, BadInput):
                raise
            trial.abort(error)
        return trial

    def _violation(self, case: Row, trial: Trial) -> Row:
        if self.engine == "simulate":
            trial = self._shrink(case, trial)
        problem = trial.problem
        assert problem
        command = [*RUN_COMMAND.split(), self.topologies[case["topology"]]]
        for key, value in self._options(case).items():
            command += [f"--{key}", str(value)]
        for key, value in self._protocol(case)[1].items():
            command += ["--set", f"{key}={value}"]
        looks = ["status", "tree", *([f"why {as_name(problem.node)}"] if problem.node else [])]
        channel = "" if problem.channel == 1 else f" {problem.channel}"
        last = trial.steps[-1] if trial.steps else "start"
        return {
            "kind": problem.kind,
            "text": f"after `{last}`, {problem.text}",
            "command": ("sudo " if self.engine == "emulate" else "") + shlex.join(command),
            "script": [*trial.script, *(look + channel for look in looks)],
        }

    def _shrink(self, case: Row, trial: Trial) -> Trial:
        """Take out ever smaller stretches of steps, for as long as the same kind of thing fails."""
        assert trial.problem
        kind, size, replays = trial.problem.kind, len(trial.steps), 0
        while size := size // 2:
            end = len(trial.steps) - 1
            while end > 0 and replays < _MOST_REPLAYS:
                start, replays = max(0, end - size), replays + 1
                shorter = self._replay(case, [*trial.steps[:start], *trial.steps[end:]])
                if shorter.problem and shorter.problem.kind == kind:
                    trial = shorter
                end = min(start, len(trial.steps) - 1)
        return trial

    def _replay(self, case: Row, steps: Sequence[Step]) -> Trial:
        with TemporaryDirectory() as scratch:
            return self._try(case, partial(plans.as_given, steps), Path(scratch))
