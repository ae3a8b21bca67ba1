"""How long the clients of a replay waited when they changed channel."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from testbed.config.experiment import Experiment
from testbed.measure.statistics import spread
from traffic.zapping import Zap


def zap_figures(experiment: Experiment, zaps: Sequence[Zap], now: float) -> dict[str, Any]:
    """Return `zap_ms` and the figures beside it. They are null for peers, which share no LAN,
    and where no stream is sent.
    """
    served = [z.served_s - z.at_s for z in zaps if z.served_s is not None]
    packets = [z.packet_s - z.at_s for z in zaps if z.packet_s is not None]
    unserved = [max(0, min(now, z.left_s) - z.at_s) for z in zaps if z.served_s is None]
    times_s = {"zap_ms": served, "zap_packet_ms": packets, "unserved_zaps_ms": unserved}
    figures: dict[str, Any] = {key: spread([1000 * s for s in v]) for key, v in times_s.items()}
    figures["zap_until"] = "key frame" if experiment.key_frames else "packet"
    is_unknown = experiment.protocol.has_peers or experiment.settings.control_only
    return dict.fromkeys(figures) if is_unknown else figures
