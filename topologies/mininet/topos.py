"""`--topo NAME,ARGS`, as `mn` takes it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from topologies.errors import TopologyError
from topologies.mininet.description import is_topo
from topologies.names import listed

_CLASSES = {
    "linear": "LinearTopo",
    "minimal": "MinimalTopo",
    "reversed": "SingleSwitchReversedTopo",
    "single": "SingleSwitchTopo",
    "torus": "TorusTopo",
    "tree": "TreeTopo",
}
BUILT_IN = tuple(_CLASSES)


def built_in() -> dict[str, Any]:
    """Return Mininet's built-in topologies, which `mn` keeps where they cannot be imported from."""
    from mininet import topo, topolib

    classes = vars(topo) | vars(topolib)
    return {name: classes[kind] for name, kind in _CLASSES.items()}


def build(choices: Mapping[str, Any], spec: str) -> Any:
    """Return the `Topo` that `spec` asks for.

    An error in the user's own code is passed on as it is.
    """
    from mininet.util import splitArgs

    name, arguments, keywords = splitArgs(spec)
    if name not in choices:
        raise TopologyError(f"no topology {name!r:.40}; there are {listed(sorted(choices), 20)}")
    try:
        topo = choices[name](*arguments, **keywords)
    except TypeError as error:
        if "argument" not in str(error) or "()" not in str(error):
            raise
        raise TopologyError(f"{error}; give the arguments as in --topo {name},4,key=5") from None
    if not is_topo(topo):
        raise TopologyError(f"{name} gives {type(topo).__name__}, and not a Mininet Topo")
    return topo
