"""Scores of a player's output with known damage, which ffmpeg has given other timestamps."""

import json
from itertools import islice

import pytest
from pytest import approx

from testbed import Testbed
from testbed.cli import report
from testbed.engine.observations import Program, Stream
from testbed.measure import viewer
from tests.support.runs import results_in
from tests.testbed.results.test_video import make_clip
from traffic import ffmpeg, video
from traffic.playback import Playback
from traffic.tape import Tape

pytestmark = pytest.mark.skipif(not ffmpeg.is_installed(), reason="ffmpeg is not installed")
FRAME_S, LATENCY_S = 0.04, 0.3


def frames_in(path):
    data = path.read_bytes()
    starts = [at for at in range(0, len(data), 188) if video.frame_times(data[at : at + 188])]
    return [data[a:b] for a, b in zip([0, *starts[1:]], [*starts[1:], None], strict=True)]


@pytest.fixture(scope="module")
def clips(tmp_path_factory):
    """Return the frames of four passes of a clip: as sent, copied by ffmpeg, and coded again."""
    folder = tmp_path_factory.mktemp("clips")
    clip = video.probe(make_clip(folder, "-g 1 -crf 35"))
    (folder / "sent.ts").write_bytes(b"".join(islice(video.payloads(clip), 500)))
    outputs = "-c copy -output_ts_offset 77 copied.ts -c:v mpeg2video coded.ts"
    ffmpeg.run(f"-i sent.ts {outputs}".split(), folder)
    return {name: frames_in(folder / f"{name}.ts")[:100] for name in ("sent", "copied", "coded")}


def files(folder, stem):
    (folder / stem).parent.mkdir(exist_ok=True)
    return (folder / f"{stem}.ts").open("wb"), (folder / f"{stem}.frames.csv").open("wb")


def viewed(folder, sent, written, latency_of=lambda number: LATENCY_S):
    """Return as7's scored viewer. A frame whose latency is `None` is not written."""
    with Testbed("tiny", engine="simulate", source=2, receivers=[7], out=folder) as t:
        pass
    tape = Tape(*files(folder, "sent/232.1.1.1-1234"))
    for number, frame in enumerate(sent):
        for dts in tape.add(frame):
            tape.note(dts, number * FRAME_S)
    playback = Playback(*files(folder, "played/as7"), started_s=0, buffer_s=0.2)
    for number, frame in enumerate(written):
        for piece in (frame[:100], frame[100:]) if latency_of(number) else ():
            playback.add(piece, number * FRAME_S + latency_of(number))
    tape.close()
    playback.close()
    end_s, stream = 99 * FRAME_S + LATENCY_S, Stream(1, 2, None, playbacks={7: [playback]})
    results = t.results() | {"video": {"file": None, "pending": True}, "duration_s": end_s}
    results["programs"] = [Program("player", 7, "", 0).as_json()]
    results["receivers"]["as7"]["viewer"] = viewer.of_receiver(stream, 7, end_s)
    (folder / "results.json").write_text(json.dumps(results))
    assert report.main([str(folder)]) == 0
    return results_in(folder)["receivers"]["as7"]["viewer"]


def test_a_whole_output_is_identical_although_it_begins_late_and_in_a_burst(tmp_path, clips):
    def latency_of(number):
        return None if number < 30 else LATENCY_S + max(0, 45 - number) * FRAME_S

    seen = viewed(tmp_path, clips["sent"], clips["copied"], latency_of)
    assert (seen["freezes"], seen["frozen"], seen["startup_ms"]) == (0, False, approx(2300))
    assert (seen["video"]["frames"], seen["video"]["damaged_frames"]) == (69, 0)
    assert seen["video"]["latency_ms"] == approx(300)


def test_missing_frames_are_one_freeze_and_as_many_damaged_frames(tmp_path, clips):
    seen = viewed(
        tmp_path, clips["sent"], clips["copied"], lambda n: None if 45 <= n < 55 else LATENCY_S
    )
    assert (seen["freezes"], seen["freeze_ms"], seen["late"]) == (1, 400, 0)
    assert (seen["video"]["frames"], seen["video"]["damaged_frames"]) == (99, 10)


def test_after_a_stall_only_the_frames_beyond_the_buffer_are_late(tmp_path, clips):
    def latency_of(number):
        return LATENCY_S + (max(0, 0.5 - (number - 50) * FRAME_S) if number >= 50 else 0)

    seen = viewed(tmp_path, clips["sent"], clips["copied"], latency_of)
    assert (seen["freezes"], seen["late"], seen["video"]["damaged_frames"]) == (1, 8, 8)


def test_a_player_that_stops_is_frozen_and_damaged_until_the_end(tmp_path, clips):
    seen = viewed(tmp_path, clips["sent"], clips["copied"][:50])
    assert (seen["frozen"], seen["freeze_ms"]) == (True, approx(1800, abs=41))
    assert seen["video"]["damaged_frames"] == approx(45, abs=1)


@pytest.mark.parametrize(
    ("sent", "written", "freezes", "reason"),
    [
        ("sent", "coded", 0, "must not re-encode"),
        ("text", "copied", 0, "the source sent no MPEG-TS"),
        ("sent", "text", None, "written no video in MPEG-TS"),
    ],
)
def test_what_cannot_be_scored_says_why(tmp_path, clips, sent, written, freezes, reason):
    clips = clips | {"text": [b"Good morning\n" * 40] * 100}
    seen = viewed(tmp_path, clips[sent], clips[written])
    assert seen["freezes"] == freezes
    assert reason in seen["video"]["withheld"]


def test_timestamps_that_start_afresh_are_no_freeze(tmp_path, clips):
    written = [*clips["copied"][:50], *clips["sent"][50:]]
    seen = viewed(tmp_path, clips["sent"], written)
    assert (seen["freezes"], seen["video"]["frames"], seen["video"]["damaged_frames"]) == (0, 99, 0)
