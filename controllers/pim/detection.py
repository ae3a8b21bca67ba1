"""PIM's part in `--detect-ms`."""

from __future__ import annotations

from controllers.keepalives import KeepAlives
from controllers.pim.parameters import PERIODS_HELD, Parameters


class Hellos(KeepAlives):
    """PIM's Hellos, as keep-alives.

    A holdtime is in whole seconds, so routers leave fast detection to BFD.
    """

    def detection_s(self, parameters: Parameters) -> float:
        return parameters.hello_holdtime_s


HELLOS = Hellos(
    "hello_period_s", lambda parameters: PERIODS_HELD, ("neighbour-expired",), only_slow_down=True
)
