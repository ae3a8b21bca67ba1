"""PSNR and SSIM of what a viewer saw, against what the source sent in the same packets.

Both streams are decoded with their own timestamps. Each frame that was sent is compared with the
latest that the viewer had at its timestamp, so a gap shows as a held picture and shifts nothing.
"""

from __future__ import annotations

import math
import re
import time
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice, pairwise
from pathlib import Path
from statistics import median
from typing import IO

from testbed.measure.frame_match import Match
from traffic import ffmpeg, video
from traffic.recording import Entry
from traffic.tape import read_frames
from traffic.video import PAYLOAD_BYTES, Video, VideoError

IDENTICAL_DB = 100.0
"""The value that stands for the infinite PSNR of a frame without error."""
_HELD_BACK_S = 0.5
"""A player that is well may yet be keeping its latest frames when the run ends."""
_STREAMS = "sent.ts", "seen.ts"
# With several threads, the decoder would conceal errors differently from one time to the next.
_DECODING = "-threads 1 -analyzeduration 30M -probesize 50M -f mpegts -i"
_INPUTS = [
    *("-copyts", "-max_error_rate", "1"),
    *(word for name in _STREAMS for word in (*_DECODING.split(), name)),
]
_SCORES = (
    "[1:v:0]split[seen][again];[0:v:0][seen]psnr[sent];[sent][again]ssim,"
    "metadata=add:key=sent:value=1,metadata=print:file=-"
)
_FRAME = re.compile(r"^frame:\d+ +pts:(-?\d+).*\n((?:\S+=.*\n)*)", re.MULTILINE)


@dataclass(frozen=True)
class Frame:
    pts: int
    at_s: float
    """The turn to play of the packet in which it begins."""
    psnr_db: float | None
    ssim: float | None
    """The frame's SSIM. It and the PSNR are `None` until the viewer has had a first picture."""


class Comparison:
    """The comparison of what one receiver saw in a stay with what was sent.

    It works in `folder`, and raises `TimeoutError` at `deadline`.
    """

    def __init__(self, folder: Path, deadline: float = math.inf) -> None:
        self._folder, self._deadline = folder, deadline
        self._turns_s: dict[int, float] = {}

    def prepare(
        self,
        clip: Video,
        recording: IO[bytes],
        entries: Sequence[Entry],
        interval_s: float,
        end_s: float,
    ) -> None:
        """Write the stream that was sent and the one that was seen.

        `recording` is at the first of `entries`, and is read to the last.
        """
        numbers, last = [entry.number for entry in entries], entries[-1]
        stop = last.number + 1 + max(0, int((end_s - last.turn_s) / interval_s))
        sent_path, seen_path = (self._folder / name for name in _STREAMS)
        with sent_path.open("wb") as sent, seen_path.open("wb") as seen:
            for number, payload in enumerate(islice(video.payloads(clip), stop)):
                self._time_left_s()
                if number < numbers[0]:
                    continue
                entry = entries[bisect_right(numbers, number) - 1]
                sent.write(payload)
                for pts in video.picture_times(payload):
                    self._turns_s[pts] = entry.turn_s + (number - entry.number) * interval_s
                if entry.number == number:
                    if (recorded := recording.read(PAYLOAD_BYTES)) != payload:
                        raise VideoError(f"packet {number} is not from {clip.path} as it is now")
                    if entry.in_time:
                        seen.write(recorded)

    def prepare_played(
        self, played: Path, sources: Sequence[Path], buffer_s: float, end_s: float
    ) -> list[float]:
        """Write both streams from a player's tape, and the one of `sources` that it was playing.

        Returns the latency of each frame that came whole.
        """
        seen = list(read_frames(played))
        matches = ((Match(list(read_frames(path)), seen), path) for path in sources)
        match, source = max(
            matches, key=lambda each: len(each[0].latencies_s), default=(None, None)
        )
        if not (match and source and match.sent_count):
            raise VideoError("the source sent no MPEG-TS that can be read in its UDP packets")
        if not match.latencies_s:
            raise VideoError("no frame is one that the source sent; the player must not re-encode")
        delay_s = median(match.latencies_s) + buffer_s
        # A picture that froze for good is scored until the end.
        is_frozen = seen[-1].at_s + buffer_s + _HELD_BACK_S < end_s
        sent_path, seen_path = (self._folder / name for name in _STREAMS)
        with sent_path.open("wb") as file:
            for place, frame in enumerate(read_frames(source, with_packets=True)):
                self._time_left_s()
                is_due = is_frozen and frame.at_s + delay_s <= end_s
                if match.first <= place and (place <= match.last or is_due):
                    file.writelines(frame.packets)
                    self._turns_s[frame.pts] = frame.at_s + delay_s
        with seen_path.open("wb") as file:
            for frame, ticks in zip(read_frames(played, True), match.shifts, strict=True):
                self._time_left_s()
                if frame.in_time and ticks is not None:
                    file.write(video.delayed(frame.packets, ticks))
        return match.latencies_s

    def frames(self) -> list[Frame]:
        found = _FRAME.findall(self._ffmpeg(_SCORES, "-f", "null", "-"))
        times = [int(pts) for pts, _ in found]
        if any(later < earlier - video.TICKS_PER_S for earlier, later in pairwise(times)):
            raise VideoError("the clip's timestamps jump back, so its frames cannot be aligned")
        turns_s, turn_s = [], min(self._turns_s.values(), default=0)
        for pts in times:
            turns_s.append(turn_s := self._turns_s.get(pts % video.CLOCK_WRAP, turn_s))
        frames = []
        # Frames are sent in the order of decoding, and shown in another.
        for pts, turn_s, (_, lines) in zip(times, sorted(turns_s), found, strict=True):
            values = dict(line.split("=", 1) for line in lines.splitlines())
            psnr, ssim = values.get("lavfi.psnr.psnr_avg"), values.get("lavfi.ssim.All")
            scores = (
                (min(IDENTICAL_DB, float(psnr)), float(ssim)) if psnr and ssim else (None, None)
            )
            frames.append(Frame(pts, turn_s, *scores))
        if all(frame.ssim is None for frame in frames):
            raise VideoError("it holds no picture that can be decoded; record for longer")
        return frames

    def stills(self, frames: Sequence[Frame]) -> dict[Frame, bytes]:
        """Return what the viewer had on the screen at each of these frames, as a JPEG file."""
        ordered = sorted(set(frames), key=lambda frame: frame.pts)
        wanted = "+".join(f"eq(pts,{frame.pts})" for frame in ordered)
        graph = f"[0:v:0][1:v:0]overlay,select='{wanted}',scale=480:-2,setpts=N/25/TB"
        self._ffmpeg(graph, "-r", "25", "-frames:v", str(len(ordered)), "-q:v", "4", "%d.jpg")
        return {f: (self._folder / f"{n}.jpg").read_bytes() for n, f in enumerate(ordered, 1)}

    def _ffmpeg(self, graph: str, *output: str) -> str:
        arguments = [*_INPUTS, "-filter_complex", graph, "-an", *output]
        return ffmpeg.run(arguments, self._folder, self._time_left_s())

    def _time_left_s(self) -> float | None:
        if (left_s := self._deadline - time.monotonic()) <= 0:
            raise TimeoutError
        return None if left_s == math.inf else left_s
