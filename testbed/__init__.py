"""A testbed for multicast across the Internet.

```python
with Testbed("topo207", protocol="lcast") as t:
    t.link("as1", "as6", "down")
    print(t.wait_recovered().recovery_ms)
```
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from testbed import compat
from testbed.errors import BadInput, RunFailed
from testbed.version import VERSION

if TYPE_CHECKING:
    from testbed.api.testbed import Testbed
    from testbed.report.frames import read_frames

__version__ = VERSION
__all__ = ["BadInput", "RunFailed", "Testbed", "read_frames"]

compat.install()


def __getattr__(name: str) -> Any:
    # Imported on use, so that `--check` works on a machine that lacks the dependencies.
    if name == "Testbed":
        from testbed.api.testbed import Testbed

        return Testbed
    if name == "read_frames":
        from testbed.report.frames import read_frames

        return read_frames
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
