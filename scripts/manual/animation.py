"""Draw the README's animation from a simulated run: `python -m scripts.manual.animation`."""

from __future__ import annotations

from pathlib import Path
from tempfile import TemporaryDirectory

from matplotlib.animation import PillowWriter
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from testbed import Testbed
from testbed.report.drawing import LINES, MARKS, Drawing
from testbed.report.figures import DOT_STYLES, LINE_STYLES
from testbed.report.record import Record

TARGET = Path(__file__).resolve().parents[2] / "docs/images/healing.gif"
_LINK = "as1", "as6"
_STEP_MS, _FRAMES_A_SECOND = 50, 4


def simulate(folder: Path) -> Record:
    """Drop a link under GCMR, and follow a packet for each frame while the tree heals."""
    with Testbed("topo207", engine="simulate", protocol="gcmr", out=folder) as run:
        run.wait(1)
        run.follow()
        run.link(*_LINK, "drop")
        for _ in range(20):
            run.wait(_STEP_MS / 1000)
            run.follow()
        run.wait_recovered()
    return Record.read(folder)


def draw(panel: Axes, drawing: Drawing, at_s: float) -> None:
    """Draw the tree and the receivers' states as they were at one moment."""
    points = drawing.points
    scene = [scene for scene in drawing.scenes if scene.at_s <= at_s][-1]
    links = [[points[end] for end in link] for link in drawing.links]
    panel.add_collection(LineCollection(links, colors="0.85", linewidths=0.6))
    for kind in "tree", "broken":
        links = [[points[end] for end in link] for link in scene.lines[kind]]
        panel.add_collection(LineCollection(links, label=LINES[kind], **LINE_STYLES[kind]))
    states = {
        name: [change.state for change in changes if change.at_s <= at_s][-1]
        for name, changes in drawing.changes.items()
    }
    for kind in "source", "served", "out":
        places = [points[name] for name in states if states[name] == kind]
        xs, ys = [x for x, _ in places], [y for _, y in places]
        panel.scatter(xs, ys, label=MARKS[kind], zorder=3, **DOT_STYLES[kind])
    panel.set(aspect="equal", xlim=(-20, 1020), ylim=(drawing.height + 20, -20))
    panel.set_axis_off()
    panel.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize=9, frameon=False)


def main() -> None:
    with TemporaryDirectory() as folder:
        record = simulate(Path(folder, "run"))
    drawing, (failure,) = Drawing(record), record.results["failures"]
    recovery_ms = round(failure["recovery_ms"])
    figure = Figure(figsize=(7.5, 3.8))
    panel, writer = figure.add_axes((0, 0, 0.76, 0.88)), PillowWriter(_FRAMES_A_SECOND)
    with writer.saving(figure, TARGET, dpi=100):
        for ms in range(-6 * _STEP_MS, recovery_ms + 10 * _STEP_MS, _STEP_MS):
            news = f"{ms} ms after {'-'.join(_LINK)} fails silently"
            if not 0 <= ms < recovery_ms:
                news = "the stream flows" if ms < 0 else f"all recovered after {recovery_ms} ms"
            panel.clear()
            draw(panel, drawing, failure["at_s"] + ms / 1000)
            figure.suptitle(f"GCMR on 207 ASes, simulated: {news}", x=0.02, ha="left")
            writer.grab_frame()
    print(TARGET)


if __name__ == "__main__":
    main()
