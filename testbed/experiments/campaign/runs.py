"""Which runs a campaign has, and a way to make one of them without a sweep."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field
from itertools import product
from pathlib import Path

from controllers.protocol import Role
from testbed.api.testbed import Testbed
from testbed.compat import moved_names
from testbed.config.applicability import flag
from testbed.experiments.campaign import sweep
from testbed.experiments.campaign.trial import Limits
from testbed.sweeps import Row, SweepRun
from testbed.sweeps.planning.variants import protocol_options

FAULTS_A_RUN, RESTARTS_A_RUN = 50, 5
SHARED = "engine", "rate", "receivers", "ip", "domains", "capable", "pim_daemon"
"""The fields of a `Campaign` that are options of every run."""
__getattr__ = moved_names(__name__)


@dataclass(frozen=True)
class Campaign:
    """What all the runs of a campaign share.

    A case names its topology and its protocol by their short names.
    """

    topologies: Mapping[str, str]
    protocols: Mapping[str, str]
    engine: str = "simulate"
    receivers: str | None = None
    rate: str = "500k"
    parameters: Mapping[str, str] = field(default_factory=dict)
    limits: Limits = field(default_factory=Limits)
    ip: str | None = None
    domains: str | None = None
    capable: str | None = None
    pim_daemon: str | None = None

    def cases(self, seed: int, faults: int, restarts: int = 0) -> Iterator[Row]:
        """List the runs: the whole tree, random `faults`, and `restarts` of any controller."""
        for protocol, topology in product(self.protocols, self.topologies):
            case = {"protocol": protocol, "topology": topology}
            yield case | {"plan": "tree", "seed": seed, "faults": ""}
            shares = [("random", faults, FAULTS_A_RUN)]
            if Role.COORDINATOR in sweep.protocol_of(self._keywords(case | {"seed": seed})).agents:
                shares.append(("restarts", restarts, RESTARTS_A_RUN))
            for plan, total, most in shares:
                for number, done in enumerate(range(0, total, most), seed + 1):
                    yield case | {"plan": plan, "seed": number, "faults": min(most, total - done)}

    def testbed(self, case: Row, folder: Path | None = None) -> Testbed:
        keywords = self._keywords(case)
        return Testbed(out=folder, **keywords, **sweep.hosts_for(keywords))

    def measure(self, case: Row, folder: Path) -> Row:
        keywords, given = self._keywords(case), self._keywords(case)
        topology, parameters = given.pop("topology"), given.pop("parameters")
        arguments = [topology, *(f"{flag(key)}={value}" for key, value in given.items())]
        arguments += (f"--set={key}={value}" for key, value in parameters.items())
        values = case | asdict(self.limits)
        return sweep.measure(SweepRun(values, folder, keywords, arguments=arguments))

    def _keywords(self, case: Row) -> Row:
        protocol, parameters = protocol_options(self.protocols[case["protocol"]], self.parameters)
        keywords = {"topology": self.topologies[case["topology"]], "parameters": parameters}
        keywords |= {"protocol": protocol, "seed": case["seed"]}
        keywords |= {key: getattr(self, key) for key in SHARED}
        return {key: value for key, value in keywords.items() if value is not None}
