"""Island Multicast's part in `--detect-ms`."""

from __future__ import annotations

from controllers.im.parameters import Parameters
from controllers.keepalives import KeepAlives


class Heartbeats(KeepAlives):
    def timers(self, parameters: Parameters, detection_s: float) -> dict[str, float]:
        """Return the parameters to change, for a silence to be noticed in `detection_s`.

        A refresh is sent with a heartbeat, and so cannot come more often.
        """
        timers = super().timers(parameters, detection_s)
        if timers[self.period] > parameters.refresh_s:
            timers["refresh_s"] = timers[self.period]
        return timers


# A peer looks for silences as it sends its own heartbeat, which adds up to one period.
HEARTBEATS = Heartbeats("heartbeat_s", lambda p: p.misses + 1, ("leader-lost", "bridge-lost"))
