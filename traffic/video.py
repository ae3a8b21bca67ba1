"""An MPEG transport stream file as an endless run of RTP payloads (ISO/IEC 13818-1, RFC 2250).

A file that is merely repeated breaks at the seam: its clocks jump back and its continuity counters
skip. So each pass is rewritten to follow on from the one before.
"""

from __future__ import annotations

import re
import shlex
import shutil
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice, repeat
from pathlib import Path
from typing import BinaryIO

from traffic.key_frames import KeyFrames

PACKET_BYTES = 188
PACKETS_PER_PAYLOAD = 7
PAYLOAD_BYTES = PACKETS_PER_PAYLOAD * PACKET_BYTES

SYNC = 0x47
_NULL_PID = 0x1FFF
_NULL_PACKET = b"\x47\x1f\xff\x10".ljust(PACKET_BYTES, b"\xff")
_UNIT_START = 0x40  # in byte 1
_SCRAMBLED, _HAS_ADAPTATION, _HAS_PAYLOAD, _COUNTER = 0xC0, 0x20, 0x10, 0x0F  # in byte 3
_DISCONTINUITY, _RANDOM_ACCESS, _HAS_PCR = 0x80, 0x40, 0x10  # in byte 5

TICKS_PER_S = 90_000
CLOCK_WRAP = 1 << 33
_LONGEST_STEP = round(0.7 * TICKS_PER_S)
"""The standard's limit on the time between a stream's timestamps."""

_FIVE_PACKETS = re.compile(rb"\x47(?:(?:.{187}\x47){4}|(?P<m2ts>(?:.{191}\x47){4}))", re.DOTALL)
_M2TS_PREFIX_BYTES = 4
_SEARCH_STEP_BYTES = 1 << 16
_MAX_JUNK_BYTES = 1 << 24


class VideoError(ValueError):
    """The file cannot be streamed. The message is one line, for the user."""


@dataclass(frozen=True)
class Video:
    path: Path
    rate_bps: int
    """The mean rate of its 188-byte packets."""


def probe(path: Path) -> Video:
    """Check that `path` is a transport stream, and measure its rate by its clock references."""
    with _open(path) as file:
        if path.stat().st_size == 0:
            raise VideoError(f"video {path} is empty")
        if _synchronise(file) is None:
            raise VideoError(f"video {path} is not an MPEG transport stream; {_remedy(path)}")
        steps = list(_pcr_steps(read_packets(file)))
    # Files joined end to end jump without saying so, and a jump is no measure of the rate.
    usual_ticks = sorted(ticks for _, ticks in steps)[len(steps) // 2] if steps else 0
    steps = [step for step in steps if step[1] <= max(TICKS_PER_S, 10 * usual_ticks)]
    total_ticks = sum(ticks for _, ticks in steps)
    total_bits = sum(packets for packets, _ in steps) * PACKET_BYTES * 8
    if not (total_ticks and (rate_bps := round(total_bits * TICKS_PER_S / total_ticks))):
        raise VideoError(f"video {path} has too few clock references to time it; {_remedy(path)}")
    return Video(path, rate_bps)


def payloads(video: Video | None) -> Iterator[bytes]:
    """Yield payloads of `PAYLOAD_BYTES` without end: `video` in a loop, or else null packets."""
    packets = repeat(_NULL_PACKET) if video is None else _loop(video.path)
    while True:
        yield b"".join(islice(packets, PACKETS_PER_PAYLOAD))


def picture_times(payload: bytes) -> Iterator[int]:
    """Yield the presentation timestamp of each picture that begins in a payload."""
    for start in range(0, len(payload), PACKET_BYTES):
        if times := frame_times(payload[start : start + PACKET_BYTES]):
            yield times[0]


def frame_times(packet: bytes) -> tuple[int, int] | None:
    """Return the PTS and the DTS of the picture that begins in a packet, if one does."""
    if not (pes := _picture(packet)):
        return None
    has_dts = pes[7] & 0x40 and len(pes) >= 19
    return _read_timestamp(pes[9:14]), _read_timestamp(pes[14:19] if has_dts else pes[9:14])


def coded_bytes(packet: bytes) -> bytes:
    """Return what a packet carries of its elementary stream."""
    if pes := _timed_pes(packet):
        return bytes(pes[9 + pes[8] :])
    start = 5 + packet[4] if packet[3] & _HAS_ADAPTATION else 4
    return packet[start:] if packet[3] & _HAS_PAYLOAD else b""


def delayed(packets: Iterable[bytes], ticks: int) -> bytes:
    """Return packets with all their timestamps so much later."""
    return b"".join(map(_Pass(ticks, {}).rewrite, packets))


def key_frames(video: Video, payloads_per_number: int = 1) -> KeyFrames | None:
    """Find the pictures of the first video stream that are marked for random access, if any are."""
    frames: list[range] = []
    video_pid, is_key, count = None, False, 0
    with _open(video.path) as file:
        for count, packet in enumerate(read_packets(file), 1):
            if video_pid is None and _picture(packet):
                video_pid = pid_of(packet)
            if pid_of(packet) != video_pid or not packet[3] & _HAS_PAYLOAD:
                continue
            if packet[1] & _UNIT_START:
                has_flags = packet[3] & _HAS_ADAPTATION and packet[4]
                if is_key := bool(has_flags and packet[5] & _RANDOM_ACCESS):
                    frames.append(range(count - 1, count))
            elif is_key:
                frames[-1] = range(frames[-1].start, count)
    per_number = payloads_per_number * PACKETS_PER_PAYLOAD
    return KeyFrames(tuple(frames), count, per_number) if frames else None


def _picture(packet: bytes) -> memoryview | None:
    """Return the packet's payload, if a picture with a PTS begins there."""
    return pes if (pes := _timed_pes(packet)) and pes[3] >> 4 == 0xE else None


def _timed_pes(packet: bytes | bytearray) -> memoryview | None:
    """The packet's payload, if that opens with a PES header that has a PTS."""
    if not packet[1] & _UNIT_START or packet[3] & (_SCRAMBLED | _HAS_PAYLOAD) != _HAS_PAYLOAD:
        return None
    pes = memoryview(packet)[5 + packet[4] if packet[3] & _HAS_ADAPTATION else 4 :]
    is_pes = len(pes) >= 14 and bytes(pes[:3]) == b"\0\0\1" and pes[6] >> 6 == 0b10
    return pes if is_pes and pes[7] & 0x80 else None


def _open(path: Path) -> BinaryIO:
    try:
        if path.exists() and not path.is_file():
            raise VideoError(f"video {path} is not a regular file")
        return path.open("rb")
    except OSError as error:
        raise VideoError(f"cannot read video {path}: {error.strerror}") from None


def _remedy(path: Path) -> str:
    target = path.with_suffix(".converted.ts" if path.suffix == ".ts" else ".ts")
    command = ["ffmpeg", "-i", str(path), "-c:v", "libx264", "-c:a", "aac", str(target)]
    install = "" if shutil.which("ffmpeg") else "run `sudo apt-get install ffmpeg`, and "
    return f"{install}convert it with: {shlex.join(command)}"


def _synchronise(file: BinaryIO) -> int | None:
    """Seek to the next run of packets, and return their spacing; `None` if there is none."""
    origin = file.tell()
    for start in range(origin, origin + _MAX_JUNK_BYTES, _SEARCH_STEP_BYTES):
        file.seek(start)
        block = file.read(2 * _SEARCH_STEP_BYTES)
        run = _FIVE_PACKETS.search(block)
        if run and run.start() < _SEARCH_STEP_BYTES:
            if run["m2ts"]:
                # The slow top bytes of M2TS's arrival time can pass for a sync byte.
                later = (_FIVE_PACKETS.match(block, run.start() + skip) for skip in (4, 3))
                file.seek(start + next(filter(None, later), run).start())
                return PACKET_BYTES + _M2TS_PREFIX_BYTES
            file.seek(start + run.start())
            return PACKET_BYTES
        if not block:
            break
    return None


def read_packets(file: BinaryIO) -> Iterator[bytes]:
    """Yield a file's packets from its start, without what lies around and between them."""
    file.seek(0)
    while spacing := _synchronise(file):
        position = file.tell()
        while len(packet := file.read(spacing)[:PACKET_BYTES]) == PACKET_BYTES:
            if packet[0] != SYNC or not packet[3] & (_HAS_ADAPTATION | _HAS_PAYLOAD):
                break
            yield packet
            position += spacing
        file.seek(position + 1)


def pid_of(packet: bytes | bytearray) -> int:
    return (packet[1] << 8 | packet[2]) & _NULL_PID


def _pcr(packet: bytes | bytearray) -> int | None:
    """The 90 kHz part of the packet's program clock reference, if it has one."""
    if packet[3] & _HAS_ADAPTATION and packet[4] >= 7 and packet[5] & _HAS_PCR:
        return int.from_bytes(packet[6:11], "big") >> 7
    return None


def _pcr_steps(packets: Iterator[bytes]) -> Iterator[tuple[int, int]]:
    """The packets and the ticks from each PCR of the first program to the next."""
    clock_pid = previous = None
    for index, packet in enumerate(packets):
        pcr = _pcr(packet)
        if pcr is None or clock_pid not in (None, pid_of(packet)):
            continue
        if (
            previous
            and not packet[5] & _DISCONTINUITY
            and (ticks := ticks_between(previous[1], pcr)) >= 0
        ):
            yield index - previous[0], ticks
        clock_pid, previous = pid_of(packet), (index, pcr)


def ticks_between(earlier: int, later: int) -> int:
    """Return the ticks between two readings of a clock that wraps; negative if it went back."""
    return (later - earlier + CLOCK_WRAP // 2) % CLOCK_WRAP - CLOCK_WRAP // 2


def _loop(path: Path) -> Iterator[bytes]:
    shift = 0
    counters: dict[int, int] = {}
    with _open(path) as file:
        while True:
            current = _Pass(shift, counters)
            yield from map(current.rewrite, read_packets(file))
            if not current.clocks:
                raise VideoError(f"video {path} no longer holds a transport stream")
            shift += max(clock.duration for clock in current.clocks.values())


@dataclass
class _Clock:
    """The timestamps of one stream. Each covers a `size`: bytes of sound, or else one picture."""

    first: int
    last: int
    size: int
    ticks_per_size: float = 0.0

    def advance(self, time: int, size: int) -> None:
        if (ticks := ticks_between(self.last, time)) > 0:
            self.ticks_per_size = ticks / self.size
        self.last, self.size = time, size

    @property
    def duration(self) -> int:
        tail = min(round(self.ticks_per_size * self.size), _LONGEST_STEP)
        return ticks_between(self.first, self.last) + tail


class _Pass:
    """One reading of the file, `shift` ticks late. `counters` is each PID's last one sent."""

    def __init__(self, shift: int, counters: dict[int, int]) -> None:
        self.clocks: dict[tuple[int, str], _Clock] = {}
        self._shift = shift
        self._counters = counters
        self._counter_shifts: dict[int, int] = {}

    def rewrite(self, original: bytes) -> bytes:
        pid = pid_of(original)
        if pid == _NULL_PID:
            return original
        packet = bytearray(original)
        self._renumber(pid, packet)
        if (pcr := _pcr(packet)) is not None:
            self._observe((pid, "pcr"), pcr)
            packet[6:11] = (self._shifted(pcr) << 7 | packet[10] & 0x7F).to_bytes(5, "big")
        if packet[1] & _UNIT_START and (pes := _timed_pes(packet)):
            self._restamp(pid, pes)
        return bytes(packet)

    def _renumber(self, pid: int, packet: bytearray) -> None:
        """Counters are shifted, not counted afresh, so the file's own gaps and repeats stay."""
        counter = packet[3] & _COUNTER
        if pid not in self._counter_shifts:
            step = bool(packet[3] & _HAS_PAYLOAD)
            expected = self._counters[pid] + step if pid in self._counters else counter
            self._counter_shifts[pid] = expected - counter
        self._counters[pid] = (counter + self._counter_shifts[pid]) & _COUNTER
        packet[3] += self._counters[pid] - counter

    def _restamp(self, pid: int, pes: memoryview) -> None:
        """Shift the PTS and DTS."""
        has_dts = pes[7] & 0x40 and len(pes) >= 19
        for field in (pes[9:14], pes[14:19]) if has_dts else (pes[9:14],):
            decoding_time = _read_timestamp(field)
            _write_timestamp(field, self._shifted(decoding_time))
        is_video = pes[3] >> 4 == 0xE
        length = int.from_bytes(pes[4:6], "big")
        self._observe((pid, "dts"), decoding_time, 1 if is_video else max(length, 1))

    def _observe(self, clock: tuple[int, str], time: int, size: int = 1) -> None:
        self.clocks.setdefault(clock, _Clock(time, time, size)).advance(time, size)

    def _shifted(self, time: int) -> int:
        return (time + self._shift) % CLOCK_WRAP


def _read_timestamp(field: memoryview) -> int:
    """33 bits in runs of 3, 15 and 15, each followed by a marker bit."""
    bits = int.from_bytes(field, "big")
    return (bits >> 33 & 0x7) << 30 | (bits >> 17 & 0x7FFF) << 15 | bits >> 1 & 0x7FFF


def _write_timestamp(field: memoryview, time: int) -> None:
    bits = (time >> 30) << 33 | (time >> 15 & 0x7FFF) << 17 | (time & 0x7FFF) << 1
    prefix_and_markers = int.from_bytes(field, "big") & 0xF1_0001_0001
    field[:] = (bits | prefix_and_markers).to_bytes(5, "big")
