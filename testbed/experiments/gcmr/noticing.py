"""Where noticing a failed link ends, and repairing the tree begins."""

from __future__ import annotations

from collections.abc import Sequence

from testbed.measure.alarms import Alarm
from testbed.measure.outages import Outcome


def noticing_ms(
    protocol: str, crossings: Sequence[tuple[str, str]], outcome: Outcome, alarms: Sequence[Alarm]
) -> float | None:
    """Return the time from the failure to the alarm that the repair had to wait for.

    `crossings` are the upstream and downstream end of each copy of the stream on the link. The two
    ends notice at different times, and which of them matters depends on the protocol:

    - under GCMR both, since one offers a repair and the other takes it;
    - under PIM-SSM the downstream end, whose route to the source has to change;
    - under Lcast each end that sends a tunnel into the link, whose route has to change.

    If the stream came back with none of these, as when a member of Lcast finds another parent, it
    is the first alarm of any kind. A loss of carrier needs no noticing.
    """
    if not outcome.recovery_ms:
        return None
    if outcome.event.endswith("down"):
        return 0
    after_ms = {alarm: round(1000 * (alarm.at_s - outcome.at_s), 3) for alarm in alarms}
    in_time = [alarm for alarm in alarms if 0 <= after_ms[alarm] <= outcome.recovery_ms]
    backwards = [(downstream, upstream) for upstream, downstream in crossings]
    ends = {"gcmr": [*crossings, *backwards], "pim": backwards, "lcast": crossings}[protocol]
    awaited = [
        after_ms[alarm]
        for alarm in in_time
        if (alarm.node, alarm.neighbour) in ends
        if (alarm.by == "protocol") == (protocol == "gcmr")
    ]
    return max(awaited) if awaited else min(map(after_ms.__getitem__, in_time), default=None)
