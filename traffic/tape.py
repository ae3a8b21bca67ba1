"""A transport stream that is saved as it comes, with an index of when each of its frames came."""

from __future__ import annotations

import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO

from traffic import video
from traffic.video import PACKET_BYTES, SYNC

INDEX_SUFFIX = ".frames.csv"
_MOST_JUNK_BYTES = 16 << 20
"""So much is saved of an output that has no frame, such as raw video."""


class Tape:
    """A recording of a transport stream, with an index of its frames.

    Only the frames of the first video stream are found. The bytes may be cut anywhere.
    """

    def __init__(self, file: IO[bytes], index: IO[bytes]) -> None:
        self._file, self._index = file, index
        self._rest = b""
        self._pid: int | None = None
        index.write(b"dts,at_s,in_time\n")

    def add(self, data: bytes) -> Iterator[int]:
        """Save some bytes, and yield the decoding timestamp of each frame that begins in them."""
        if self._pid is None and self._file.tell() > _MOST_JUNK_BYTES:
            return
        self._file.write(data)
        data, start = self._rest + data, 0
        while (start := data.find(SYNC, start)) >= 0 and (end := start + PACKET_BYTES) <= len(data):
            if end < len(data) and data[end] != SYNC:
                start += 1
                continue
            packet, start = data[start:end], end
            times = video.frame_times(packet)
            if times and self._pid in (None, video.pid_of(packet)):
                self._pid = video.pid_of(packet)
                yield times[1]
        self._rest = data[start:] if start >= 0 else b""

    def note(self, dts: int, at_s: float, in_time: bool = True) -> None:
        """Add a frame to the index."""
        self._index.write(f"{dts},{at_s:.6f},{in_time:d}\n".encode())

    def close(self) -> None:
        self._file.close()
        self._index.close()


@dataclass
class TapedFrame:
    pts: int
    at_s: float
    in_time: bool
    checksum: int = 0
    """The checksum of the coded picture, which stays the same in a new transport stream."""
    packets: list[bytes] = field(default_factory=list)
    """The packets from the frame's first to the next frame's, those of other streams included."""


def read_frames(path: Path, with_packets: bool = False) -> Iterator[TapedFrame]:
    """Yield a tape's frames, but for the last, which may be cut short.

    Raises `ValueError` if the index is damaged.
    """
    noted: dict[int, list[tuple[float, bool]]] = {}
    for line in path.with_suffix(INDEX_SUFFIX).read_text().split("\n")[-2:0:-1]:
        dts, at_s, in_time = line.split(",")
        noted.setdefault(int(dts), []).append((float(at_s), in_time == "1"))
    frame, pid = None, None
    with path.open("rb") as file:
        for packet in video.read_packets(file):
            times = video.frame_times(packet) if pid in (None, video.pid_of(packet)) else None
            if times and noted.get(times[1]):
                if frame:
                    yield frame
                frame, pid = TapedFrame(times[0], *noted[times[1]].pop()), video.pid_of(packet)
            if frame and video.pid_of(packet) == pid:
                frame.checksum = zlib.crc32(video.coded_bytes(packet), frame.checksum)
            if frame and with_packets:
                frame.packets.append(packet)
