"""The simulator agrees with the emulator."""

import pytest

from scripts.benchmarks.engines import compare, observe
from tests.emulation.support import results_in

pytestmark = pytest.mark.root


@pytest.mark.parametrize("protocol", ["lcast", "gcmr", "pim"])
def test_trees_messages_and_latencies_agree_on_topo207(tmp_path, protocol):
    both = (observe("topo207", protocol, e, tmp_path / e) for e in ("emulate", "simulate"))
    missed = [figure for figure in compare(protocol, *both) if not figure.met]
    if not results_in(tmp_path / "emulate")["fidelity"]["ok"]:  # Its latencies are the machine's.
        missed = [figure for figure in missed if "latency" not in figure.name]
    assert missed == []
