"""What a run needs if SRT's or RIST's own programs carry its tunnels."""

from __future__ import annotations

import shutil
from dataclasses import replace

from controllers.protocol import Protocol
from testbed.config.settings import Settings
from testbed.errors import BadInput

LARGEST_BYTES = 1456
"""Of an IP packet that fits in one of SRT's."""
_PROGRAMS = {"srt": "srt-live-transmit", "rist": "ristsender"}
_STREAM = (
    'ffmpeg -v error -re -stream_loop -1 -i "$VIDEO" -c copy -f mpegts'
    ' "udp://$GROUP:$PORT?pkt_size=1316"'
)
_PLAYER = "ffmpeg -v error -analyzeduration 1M -i udp://$GROUP:$PORT -c copy -f mpegts -"


def with_transport(settings: Settings, protocol: Protocol) -> tuple[Settings, list[str]]:
    """Return the settings with a source and players if the transport needs them, and notes."""
    transport = protocol.transport and protocol.transport(
        protocol.configure(settings.timers, settings.parameters)
    )
    if not transport:
        return settings, []
    name = transport.name
    for is_refused, reason in (
        (settings.engine != "emulate", "runs real programs, so it needs --engine emulate"),
        (settings.slow != 1, "runs by the wall clock, so it does not go with --slow"),
        (settings.trace or settings.hosts > 1, "needs one host in each AS: no --trace or --hosts"),
        (settings.ip != "4", "needs --ip 4"),
        (settings.xtr == "ovs" or settings.apps, "has no switches: no --xtr ovs or --app"),
        (not shutil.which(_PROGRAMS[name]), f"needs: sudo apt-get install {name}-tools"),
    ):
        if is_refused:
            raise BadInput(f"transport={name} {reason}")
    if settings.stream:
        note = f"{name.upper()} carries only the packets to $GROUP of up to {LARGEST_BYTES} bytes"
    else:
        video = settings.video or "demo"
        settings = replace(settings, stream=_STREAM, video=video, player=settings.player or _PLAYER)
        note = f"with no --stream, ffmpeg sends --video {video}, and each viewer plays it"
    return replace(settings, xtr="kernel"), [note]
