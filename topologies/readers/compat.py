"""The modules that releases had directly in this package, so that old programs keep working.

`testbed.compat` cannot serve them, since a program may use `topologies` without `testbed`.
"""

from __future__ import annotations

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

_FOLDERS = {
    "formats": "as_rel brite dimacs dot dot_to_json gexf gml graphml gt_itm hub inet matrix_market"
    " miniedit node_link pajek repetita rocketfuel_cch rocketfuel_intra sndlib stp",
    "tables": "cells count_lines edge_list headers layout link_ends margins matrix matrix_layout"
    " matrix_links",
    "text": "code_pages libraries rows unsupported workbook xml_tree",
}
MODULES = {
    f"{__package__}.{name}": f"{__package__}.{folder}.{name}"
    for folder, names in _FOLDERS.items()
    for name in names.split()
}
"""The present name of each module that has moved, by its old name."""


class _Importer:
    """Makes an old name stand for the very module that has moved."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MODULES else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Leave it to Python to make an empty module, which `exec_module` replaces."""

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MODULES[module.__name__])


def install() -> None:
    sys.meta_path.append(_Importer())
