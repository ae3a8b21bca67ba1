"""The simulator agrees with the emulator."""

import pytest

from scripts.benchmarks.engines import compare, observe

pytestmark = pytest.mark.root


@pytest.mark.parametrize("protocol", ["lcast", "gcmr", "pim"])
def test_trees_messages_and_latencies_agree_on_topo207(tmp_path, protocol):
    both = (observe("topo207", protocol, e, tmp_path / e) for e in ("emulate", "simulate"))
    assert [figure for figure in compare(protocol, *both) if not figure.met] == []
