"""The baseline, M-CBT: each group has a bidirectional tree of its own, at its default core."""

from dataclasses import replace
from functools import partial

from controllers import beam
from controllers.beam.parameters import Baseline
from controllers.protocol import Role

PROTOCOL = replace(
    beam.PROTOCOL,
    name="mcbt",
    parameters=Baseline,
    agents={Role.ROUTER: partial(beam.Router, aggregates=False)},
    paper_timers={"refresh_s": beam.PAPER_TIMERS["refresh_s"]},
)
