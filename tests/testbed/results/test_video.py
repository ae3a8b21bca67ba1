"""Scores of recordings with known damage. Every frame of the clip can be decoded by itself."""

import csv
import json
import math
import subprocess
from itertools import islice

import numpy as np
import pytest
from pytest import approx

from testbed import BadInput, Testbed
from testbed.cli import report
from testbed.results import video as scoring
from tests.support.runs import results_in
from traffic import ffmpeg, rtp, video
from traffic.reception import Reception
from traffic.recording import Recorder

pytestmark = pytest.mark.skipif(not ffmpeg.is_installed(), reason="ffmpeg is not installed")
FRAMES, FIRST, STOP = 25, 40, 340
"""A pass of the clip is about 95 packets, so a recording starts within one and spans several."""


def make_clip(folder, coding):
    source = "-f lavfi -i testsrc2=size=96x64:rate=25:duration=1 -c:v libx264 -pix_fmt yuv420p"
    ffmpeg.run(f"{source} {coding} -muxrate 1000k clip.ts".split(), folder)
    return folder / "clip.ts"


@pytest.fixture(scope="module")
def clip(tmp_path_factory):
    return make_clip(tmp_path_factory.mktemp("clip"), "-g 1 -crf 35")


def recorded(folder, clip, latency_of=lambda number: 0.01):
    """An unscored run with a failure at 1 s. A packet whose latency is `None` is lost."""
    with Testbed("tiny", engine="simulate", source=2, receivers=[7], video=clip, out=folder) as t:
        t.wait(1)
        t.link(4, 5, "down")
        t.wait(3)
    interval_s = rtp.interval_s(t.experiment.rate_bps)
    reception = Reception(interval_s)
    reception.join(0)
    recorder = Recorder(reception)
    recorder.video, recorder.index = (
        (folder / "h7.ts").open("wb"),
        (folder / "h7.packets.csv").open("wb"),
    )
    packets = islice(enumerate(video.payloads(t.experiment.video)), FIRST, STOP)
    arrivals = [(n * interval_s + s, n, data) for n, data in packets if (s := latency_of(n))]
    for at_s, number, data in sorted(arrivals):
        reception.add(number, number * interval_s, at_s)
        recorder.add(number, number * interval_s, at_s, data)
    recorder.close()
    results = t.results() | {"video": {"file": str(clip), "pending": True, "withheld": "not yet"}}
    (folder / "results.json").write_text(json.dumps(results))
    return folder


def scores(folder):
    assert report.main([str(folder)]) == 0
    with (folder / "video.csv").open() as table:
        psnrs_db = [float(row["psnr_db"]) for row in csv.DictReader(table)]
    return results_in(folder)["receivers"]["as7"]["viewer"]["video"], psnrs_db


def test_a_recording_with_no_loss_is_identical_even_if_reordered(tmp_path):
    clip = make_clip(tmp_path, "-g 10 -bf 2")
    figures, psnrs_db = scores(
        recorded(tmp_path / "run", clip, lambda n: 0.1 if n % 9 == 0 else 0.01)
    )
    assert len(psnrs_db) == figures["frames"] > 2 * FRAMES
    assert (figures["damaged_frames"], figures["psnr_db"], figures["min_ssim"]) == (0, 100, 1)


@pytest.mark.parametrize("latency_s", [None, 0.215], ids=["lost", "late"])
def test_a_gap_across_the_loop_holds_the_last_picture_and_shifts_nothing(tmp_path, clip, latency_s):
    payloads = islice(video.payloads(video.probe(clip)), STOP)
    starts = [n for n, payload in enumerate(payloads) for _ in video.picture_times(payload)]
    gap = range(
        starts[45], starts[55] - 1
    )  # Frames 45 to 54 are the clip's last five and first five.

    def latency_of(number):
        return latency_s if number in gap else 0.01

    figures, psnrs_db = scores(recorded(tmp_path, clip, latency_of))
    command = ["ffmpeg", "-v", "error", "-i", clip, "-f", "rawvideo", "-"]
    decoded = subprocess.run(command, capture_output=True, check=True).stdout
    pictures = np.frombuffer(decoded, np.uint8).reshape(FRAMES, -1).astype(float)
    errors = [((pictures[n % FRAMES] - pictures[44 % FRAMES]) ** 2).mean() for n in range(45, 55)]
    skipped = sum(start < FIRST for start in starts)
    held_db = [10 * math.log10(255**2 / error) for error in errors]
    after = len(psnrs_db) - (55 - skipped)
    assert after > FRAMES
    assert psnrs_db == approx([100] * (45 - skipped) + held_db + [100] * after, abs=0.01)
    stills = [(still["moment"], still["psnr_db"] == 100) for still in figures["stills"]]
    assert stills == [("before", True), ("during", False), ("after", True)]
    assert (tmp_path / "report.html").read_text().count("data:image/jpeg") == 3


def test_what_cannot_be_scored_now_says_how_to_score_it_later(tmp_path, clip, monkeypatch):
    results = results_in(recorded(tmp_path, clip))
    scoring.score(tmp_path, results, [], limit_s=0)
    assert f"run `testbed report {tmp_path}`" in results["video"]["withheld"]
    monkeypatch.setenv("PATH", "")
    scoring.score(tmp_path, results, [])
    assert "sudo apt-get install ffmpeg" in results["video"]["withheld"]
    assert scoring.is_pending(results)


def test_a_clip_that_has_changed_is_not_scored(tmp_path):
    results = results_in(recorded(tmp_path / "run", make_clip(tmp_path, "-g 1")))
    make_clip(tmp_path, "-g 5")
    scoring.score(tmp_path / "run", results, [])
    assert "as it is now" in results["receivers"]["as7"]["viewer"]["video"]["withheld"]


@pytest.mark.slow
def test_the_hd_demo_has_the_rate_of_the_virtual_wall():
    t = Testbed("tiny", engine="simulate", video="demo-hd")
    assert t.experiment.rate_bps == approx(8e6, rel=0.001)


def test_a_file_named_demo_is_used_and_noted(tmp_path, clip, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setenv("PATH", "")
    with pytest.raises(BadInput, match="sudo apt-get install ffmpeg"):
        Testbed("tiny", engine="simulate", video="demo")
    (tmp_path / "demo").write_bytes(clip.read_bytes())
    t = Testbed("tiny", engine="simulate", video="demo")
    assert t.experiment.video.path == tmp_path / "demo"
    assert "is your file" in t.notes[0]


@pytest.mark.root
def test_only_the_receiver_behind_a_failure_sees_damage_in_the_demo(tmp_path):
    options = {"protocol": "pim", "source": 2, "receivers": [3, 7], "buffer_ms": 1000}
    with Testbed("tiny", **options, video="demo", out=tmp_path) as t:
        assert t.experiment.rate_bps == approx(2e6, rel=0.01)
        t.record(3), t.record(7)
        assert t.wait_until(lambda: t.status()["as7"]["received"] > 500)
        t.link(6, 7, "down")
        assert t.wait_until(lambda: t.viewers()["as7"]["freeze_ms"] > 400)
    calm, cut = (results_in(tmp_path)["receivers"][name]["viewer"] for name in ("as3", "as7"))
    assert (calm["freezes"], calm["video"]["damaged_frames"], calm["video"]["ssim"]) == (0, 0, 1)
    assert cut["frozen"] and cut["video"]["damaged_frames"] >= 8
