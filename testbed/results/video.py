"""Scoring a finished run's recordings: `video` in its results, `video.csv`, and still frames."""

from __future__ import annotations

import math
import shlex
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, partial
from itertools import groupby, pairwise
from pathlib import Path
from statistics import fmean, median
from typing import Any

from testbed.config.experiment import Experiment
from testbed.measure.picture import IDENTICAL_DB, Comparison, Frame
from testbed.storage.files import give_to_user, write_file
from testbed.storage.run_folder import PLAYED, SENT
from testbed.storage.spreadsheet import as_csv
from traffic import demo, ffmpeg, rtp, tape, video
from traffic.recording import INDEX_SUFFIX, Entry, read_index
from traffic.video import PAYLOAD_BYTES, Video, VideoError

Json = dict[str, Any]
Stay = Callable[[Comparison], None]
"""A function that prepares the comparison of one of a viewer's stays."""
TABLE = "video.csv"
_MOST_FAILURES = 3
"""Of which a stay has stills. They are those that did most harm."""


def section(experiment: Experiment, folder: Path | None) -> Json | None:
    """Return the `video` section as it is until the recordings have been scored."""
    settings = experiment.settings
    if not (experiment.video or settings.player):
        return None
    indexes = f"h*{INDEX_SUFFIX}", f"{PLAYED}/*{tape.INDEX_SUFFIX}"
    is_pending = bool(folder and any(any(folder.glob(pattern)) for pattern in indexes))
    if folder and is_pending:
        withheld = f"the recordings are not scored yet; {_remedy(folder)}"
    elif experiment.is_simulated:
        withheld = "a simulated stream has no picture; use --engine emulate, and `record AS`"
    elif settings.stream or settings.player:
        withheld = "no receiver ran a --player"
    else:
        withheld = "no receiver was recorded; give the command `record AS` during the run"
    file = str(experiment.video.path) if experiment.video else None
    return {"file": file, "pending": is_pending, "withheld": withheld}


def is_pending(results: Json) -> bool:
    return bool((results.get("video") or {}).get("pending"))


def score(folder: Path, results: Json, events: Sequence[Json], limit_s: float = math.inf) -> None:
    """Add the figures to `results`, or else the reason for having none."""
    deadline, rows = time.monotonic() + limit_s, []
    clip = cache(lambda: _clip(results))
    try:
        if not ffmpeg.is_installed():
            raise VideoError(ffmpeg.MISSING)
        for name, channel, path in _recordings(folder, results):
            leaves_s = [
                event["at_s"]
                for event in events
                if event["event"] == "leave"
                and (event["node"], event.get("channel", 1)) == (name, channel)
            ]
            viewer = _channels(results)[channel - 1]["receivers"][name]["viewer"]
            frozen_to_s = results["duration_s"] if viewer.get("frozen") else 0
            latencies_s: list[float] = []
            if path.parent == folder:
                stays = _recorded_stays(path, clip(), results, leaves_s, frozen_to_s)
            else:
                stays = _played_stays(folder, name, results, leaves_s, latencies_s)
            try:
                frames, stills = _compare(stays, folder / path.name, results, deadline)
                figures = _figures(frames) | {"stills": stills}
                if latencies_s:
                    figures["latency_ms"] = round(1000 * median(latencies_s), 3)
            except ValueError as error:
                frames, figures = [], {"withheld": str(error)}
            viewer["video"] = figures
            rows += [
                {"receiver": name, "channel": channel, "at_s": round(frame.at_s, 4)}
                | {"psnr_db": frame.psnr_db, "ssim": frame.ssim}
                for frame in frames
            ]
        if rows:
            write_file(folder / TABLE, as_csv(rows))
    except TimeoutError:
        results["video"]["withheld"] = f"scoring takes over {limit_s:g} s; {_remedy(folder)}"
    except (OSError, VideoError) as error:
        results["video"]["withheld"] = f"{error}; then {_remedy(folder)}"
    else:
        results["video"].update(pending=False, withheld=None)


def _remedy(folder: Path) -> str:
    return f"run `testbed report {shlex.quote(str(folder))}`"


def _clip(results: Json) -> Video:
    """The demo may be in the cache of another user, such as root."""
    path = Path(results["video"]["file"])
    name = results["settings"].get("video")
    return video.probe(demo.clip(name) if name in demo.CLIPS and path.name != name else path)


def _channels(results: Json) -> list[Json]:
    return [results, *results.get("other_channels", ())]


def _recordings(folder: Path, results: Json) -> Iterator[tuple[str, int, Path]]:
    for number, channel in enumerate(_channels(results), 1):
        for name in channel["receivers"]:
            path = folder / f"h{name.removeprefix('as')}{f'-{number}' * (number > 1)}.ts"
            if path.with_suffix(INDEX_SUFFIX).exists():
                yield name, number, path
    for name in results["receivers"]:
        if (path := folder / PLAYED / f"{name}.ts").exists():
            yield name, 1, path


def _recorded_stays(
    path: Path, clip: Video, results: Json, leaves_s: Sequence[float], frozen_to_s: float
) -> Iterator[Stay]:
    def prepare(entries: list[Entry], offset: int, end_s: float, comparison: Comparison) -> None:
        with path.open("rb") as recording:
            recording.seek(offset)
            comparison.prepare(clip, recording, entries, interval_s, end_s)

    interval_s, offset = rtp.interval_s(results["settings"]["rate_bps"]), 0
    stays = [list(stay) for _, stay in groupby(read_index(path), lambda entry: entry.joined_s)]
    for entries in stays:
        # A picture that froze for good is scored until the viewer left, or the run ended.
        left_s = (at_s for at_s in leaves_s if at_s > entries[0].joined_s)
        end_s = min(left_s, default=frozen_to_s if entries is stays[-1] else 0)
        yield partial(prepare, entries, offset, end_s)
        offset += len(entries) * PAYLOAD_BYTES


def _played_stays(
    folder: Path, name: str, results: Json, leaves_s: Sequence[float], latencies_s: list[float]
) -> Iterator[Stay]:
    """Yield the stays of an AS's player. Preparing one adds to `latencies_s`."""

    def prepare(path: Path, end_s: float, comparison: Comparison) -> None:
        latencies_s.extend(comparison.prepare_played(path, sources, buffer_s, end_s))

    if reason := results["receivers"][name]["viewer"].get("withheld"):
        raise VideoError(reason)
    sent, buffer_s = folder / SENT, results["settings"]["buffer_ms"] / 1000
    sources = sorted(sent.glob(f"{name}-*.ts")) or sorted(sent.glob("*.ts"))
    programs = results.get("programs") or ()
    streams = [program for program in programs if program["role"] == "stream"]
    for number, player in enumerate((p for p in programs if p["node"] == name), 1):
        ends_s = [at_s for at_s in leaves_s if at_s > player["started_s"]]
        ends_s += [program["ended_s"] for program in (player, *streams) if program["status"] == 0]
        path = folder / PLAYED / f"{name}{f'-{number}' * (number > 1)}.ts"
        yield partial(prepare, path, min([results["duration_s"], *filter(None, ends_s)]))


def _compare(
    stays: Iterable[Stay], path: Path, results: Json, deadline: float
) -> tuple[list[Frame], list[Json]]:
    """A stay that cannot be scored, such as a very short one, is left out if another can be.

    The stills are named after `path`.
    """
    frames: list[Frame] = []
    stills: list[Json] = []
    problem = VideoError("no packet arrived while it was recorded")
    for prepare in stays:
        with tempfile.TemporaryDirectory() as work:
            try:
                prepare(comparison := Comparison(Path(work), deadline))
                frames += (stay := comparison.frames())
            except VideoError as error:
                problem = error
                continue
            chosen = _around_failures(stay, results)
            images = comparison.stills([frame for *_, frame in chosen]) if chosen else {}
        for failure, moment, frame in chosen:
            image = path.with_name(f"{path.stem}-failure{failure + 1}-{moment}.jpg")
            image.write_bytes(images[frame])
            give_to_user(image)
            stills.append(
                {"event": results["failures"][failure]["event"], "moment": moment}
                | {"at_s": round(frame.at_s, 4), "psnr_db": frame.psnr_db, "ssim": frame.ssim}
                | {"file": image.name}
            )
    if not frames:
        raise problem
    return frames, stills


def _around_failures(frames: Sequence[Frame], results: Json) -> list[tuple[int, str, Frame]]:
    """The last frame before a failure, the worst after it, and the first whole one after that."""
    shown, found = [frame for frame in frames if frame.ssim is not None], []
    buffer_s = results["settings"]["buffer_ms"] / 1000
    times_s = [failure["at_s"] for failure in results["failures"]]
    for failure, (at_s, next_s) in enumerate(pairwise([*times_s, math.inf])):
        before = [frame for frame in shown if frame.at_s < at_s]
        since = [frame for frame in shown if at_s <= frame.at_s - buffer_s < next_s]
        if before and since:
            worst = min(since, key=lambda frame: frame.ssim or 0)
            later = since[since.index(worst) + 1 :]
            whole = [frame for frame in later if frame.psnr_db == IDENTICAL_DB] or later[-1:]
            found.append((worst.ssim or 0, failure, [before[-1], worst, *whole[:1]]))
    return [
        (failure, moment, frame)
        for _, failure, three in sorted(sorted(found)[:_MOST_FAILURES], key=lambda each: each[1])
        for moment, frame in zip(("before", "during", "after"), three, strict=False)
    ]


def _figures(frames: Sequence[Frame]) -> Json:
    psnrs_db = [frame.psnr_db for frame in frames if frame.psnr_db is not None]
    ssims = [frame.ssim for frame in frames if frame.ssim is not None]
    return {
        "frames": len(frames),
        "damaged_frames": len(frames) - psnrs_db.count(IDENTICAL_DB),
        "psnr_db": round(-10 * math.log10(fmean(10 ** (-db / 10) for db in psnrs_db)), 2),
        "min_psnr_db": round(min(psnrs_db), 2),
        "ssim": round(fmean(ssims), 6),
        "min_ssim": round(min(ssims), 6),
    }
