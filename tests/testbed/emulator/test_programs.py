"""`--stream` and `--player`, and the two how-tos on them as they stand."""

import csv
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from testbed import BadInput, RunFailed, Testbed
from tests.support.runs import CHECKOUT, results_in
from traffic import ffmpeg

needs_ffmpeg = pytest.mark.skipif(not ffmpeg.is_installed(), reason="ffmpeg is not installed")
HOW_TO = CHECKOUT / "docs/how-to"
TINY = {"topology": "tiny", "protocol": "pim", "source": "as2"}


def sessions(page):
    """Yield the arguments of each `testbed` command on a page, and the lines typed after it."""
    text = (HOW_TO / page).read_text().replace("\\\n", "")
    blocks = "".join(re.findall(r"```console\n(.*?)```", text, re.S))
    for session in re.split(r"^\$ (?:sudo )?testbed ", blocks, flags=re.M)[1:]:
        typed = "".join(re.findall(r"^testbed> (.*\n)", session, re.M))
        yield shlex.split(session.splitlines()[0]), typed


def command(folder, arguments, typed=""):
    done = subprocess.run(
        [sys.executable, "-m", "testbed", *arguments],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(CHECKOUT)},
        input=typed,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def scored(folder):
    """Return a run's results. A busy machine may have left the scoring for later."""
    if results_in(folder)["video"]["pending"]:
        command(folder, ["report", "."])
    return results_in(folder)


@pytest.mark.root
@needs_ffmpeg
@pytest.mark.parametrize("protocol", ["pim", "lcast", "gcmr"])
def test_plain_ffmpeg_is_played_in_five_ases_and_a_cut_link_freezes_some(tmp_path, protocol):
    arguments, typed = next(sessions("own-stream.md"))
    printed = command(tmp_path, [*arguments, "--protocol", protocol, "--out", "run"], typed)
    results = scored(tmp_path / "run")
    [flow], [failure] = results["flows"], results["failures"]
    assert (flow["destination"], len(results["receivers"])) == ("239.1.1.1:1234", 5)
    assert failure["affected"] and not failure["unrecovered"]
    for name, receiver in results["receivers"].items():
        assert receiver["lost"] == flow["receivers"][name]["lost"]
        assert receiver["viewer"]["video"]["frames"] > receiver["viewer"]["video"]["damaged_frames"]
    worst = max(failure["receivers"], key=lambda name: failure["receivers"][name]["lost"])
    lost, freezes = failure["receivers"][worst]["lost"], failure["viewer"]["receivers"][worst]
    assert freezes["freeze_ms"] > 100
    assert results["receivers"][worst]["viewer"]["video"]["damaged_frames"] > 2
    assert re.search(rf"{worst} .* {lost} packets lost", printed)
    assert re.search(rf"{worst} +\d+ +{freezes['freeze_ms']:.1f} ms", printed)


@pytest.mark.root
@needs_ffmpeg
def test_srt_and_rist_pay_in_bytes_and_latency_for_what_they_repair(tmp_path):
    (copy, _), (sweep, _) = sessions("transports.md")
    command(tmp_path, copy)
    file = tmp_path / "transports.ini"
    section = re.findall(r"```ini\n(.*?)```", (HOW_TO / "transports.md").read_text(), re.S)[0]
    assert section in file.read_text()
    file.write_text(re.sub(r"(?m)^seeds = .*", "seeds = 1", file.read_text()))
    printed = command(tmp_path, [*sweep, "--repeats", "0"])
    assert "usual figures" not in printed
    assert re.search(r"link_bytes .* player_latency_ms .* freeze_ms +damaged_frames", printed)
    with (tmp_path / "runs/transports/runs.csv").open() as table:
        rows = {row["stream"]: row for row in csv.DictReader(table)}

    def figure(case, name):
        return float(rows[case][name])

    assert figure("udp", "freeze_ms") > 100 and figure("udp", "damaged_frames") > 2
    for case in "srt", "rist":
        assert figure(case, "flow_link_mbps") > 1.5 * figure("udp", "flow_link_mbps")
        assert figure(case, "player_latency_ms") > 900
        assert figure(case, "frames") > figure(case, "damaged_frames")


def is_alive(mark):
    for path in Path("/proc").glob("[0-9]*/cmdline"):
        try:
            if mark.encode() in path.read_bytes():
                return True
        except OSError:
            continue
    return False


@pytest.mark.root
@needs_ffmpeg
def test_players_of_our_own_stream_leave_join_again_die_and_are_ended(tmp_path):
    mark = f"service_name=player{os.getpid()}"
    player = (
        "echo $ADDRESS $SOURCE $GROUP $PORT >&2;"
        ' ffmpeg -v error -analyzeduration 1M -i "rtp://$GROUP:$PORT?sources=$SOURCE"'
        f" -c copy -metadata {mark} -f mpegts - &"
        f" until [ -e {tmp_path}/$ADDRESS ]; do sleep 0.1; done;"
        " kill $!; wait; echo bye >&2; exit 3"
    )
    out = tmp_path / "run"
    with Testbed(**TINY, receivers="as3,as7", video="demo", player=player, out=out) as t:
        t.leave("as3")
        t.join("as3")
        assert t.wait_until(lambda: t.streams[0].playbacks[3][1].frames)
        (tmp_path / "10.0.7.130").touch()
        assert t.wait_until(lambda: t.viewers()["as7"]["frozen"] and t.results()["warnings"])
        with pytest.raises(BadInput, match="output is saved"):
            t.record("as3")
        assert is_alive(mark)
    results = scored(out)
    assert not is_alive(mark)
    [warning] = results["warnings"]
    assert re.match(r'the --player command in as7 exited with status 3 at .* \("bye"\)', warning)
    assert warning in results["notes"]
    assert [(p["node"], p["status"]) for p in results["programs"]] == [
        ("as3", None),
        ("as7", 3),
        ("as3", None),
    ]
    assert results["receivers"]["as7"]["served"]
    assert results["receivers"]["as3"]["viewer"]["video"]["frames"]
    log = (out / "logs/player-as3-2.log").read_text()
    assert log.startswith("10.0.3.130 10.0.2.130 232.1.1.1 5004\n")


@pytest.mark.root
def test_without_a_player_hosts_join_the_group_and_leave_it_and_have_no_viewer(tmp_path):
    stream = "iperf -c $GROUP -p $PORT -u -T 32 -t 600"
    with Testbed(**TINY, receivers="as3", stream=stream, out=tmp_path) as t:
        assert t.join("as7") is not None
        t.leave("as3")
        assert t.wait_until(lambda: t.tree().reached == ("as7",))
        assert "as2 > as1 > as6 > as7" in t.why("as7")
        with pytest.raises(BadInput, match="one channel"):
            t.add_channel("as4")
    results = t.results()
    [flow], receivers = results["flows"], results["receivers"]
    assert (flow["destination"], results["settings"]["rate_bps"]) == ("232.1.1.1:1234", None)
    assert receivers["as7"]["received"] == flow["receivers"]["as7"]["received"] > 0
    assert (receivers["as3"]["joined"], receivers["as7"]["viewer"]["freezes"]) == (False, None)


@pytest.mark.root
def test_a_source_that_cannot_start_ends_the_run_with_its_last_words(tmp_path):
    t = Testbed(**TINY, receivers="as3", stream="no-such-encoder $GROUP", out=tmp_path)
    with pytest.raises(
        RunFailed, match=r"as2 exited with status 127 .*no-such-encoder: .*not found"
    ):
        t.start()


@pytest.mark.parametrize("option", ["stream", "player"])
@pytest.mark.parametrize(
    ("others", "reason"),
    [
        ({"engine": "simulate"}, "needs --engine emulate"),
        ({"protocol": "multipath"}, "multipath does not"),
        ({"hosts": 2}, "one host in each AS"),
        ({"slow": 2}, "does not go with --slow"),
    ],
)
def test_a_run_that_cannot_have_programs_is_refused(option, others, reason):
    with pytest.raises(BadInput, match=f"--{option} .*{reason}"):
        Testbed(**TINY | others | {option: "true"})


@pytest.mark.parametrize("text", ["", " ", ["ffmpeg", "-i"], "a\0b"])
def test_a_command_is_text(text):
    with pytest.raises(BadInput, match="--stream must be a command"):
        Testbed(**TINY, stream=text)
