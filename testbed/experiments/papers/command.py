"""Run every paper's experiments, and write the page that sets our figures beside their claims.

    sudo testbed experiment papers --data DATA [--only PAPER...] [--page FILE]

The same command resumes after an interruption. With `--recompute`, nothing is run.
"""

from __future__ import annotations

import argparse
import json
import os
import shlex
import sys
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from testbed.errors import BadInput
from testbed.experiments.catalogue import EXPERIMENTS
from testbed.experiments.papers import kept, page
from testbed.experiments.papers.model import Check, Claim, Command, Paper
from testbed.storage.files import give_to_user, make_folder, write_file
from testbed.sweeps.execution.own_code import code_digests, require_code
from testbed.sweeps.execution.workers import Workers
from testbed.sweeps.folder.fingerprint import Stored, judge
from testbed.sweeps.own_python import FINISHED
from testbed.sweeps.planning.inputs import Inputs
from testbed.version import commit
from topologies.names import listed

PAPERS = "gcmr", "lcast", "island-multicast", "beam", "multipath"
_DATA = "DATA/"
_PLOT_COLOURS = 128
_WARNING = "warning.txt"


def main(arguments: Sequence[str] | None = None, prog: str | None = None) -> None:
    parser = argparse.ArgumentParser(prog, description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("--data", type=Path, default=Path("data"), help="holds caida/ and latency/ (data)")
    add("--only", nargs="+", choices=PAPERS, default=PAPERS, metavar="PAPER", help="(all five)")
    add("--simulated", action="store_true", help="leave out the emulated sweeps, which need root")
    add("--out", type=Path, default=Path("runs", "papers"), help="for the sweeps (runs/papers)")
    add("--page", type=Path, help="the page to write (papers.md, beside the sweeps)")
    add("--recompute", action="store_true", help="only judge the figures kept beside --page")
    Workers.add_options(parser)
    options = parser.parse_args(arguments)
    Workers.for_sweep(options)
    papers = [_paper(name, options.simulated) for name in PAPERS if name in options.only]
    target = options.page or options.out / "papers.md"
    if options.recompute:
        recompute(papers, target)
    else:
        write_page(papers, options.out, target, _run_sweeps(papers, options))
    print(f"The claims are in {target}")


def _run_sweeps(papers: Sequence[Paper], options: argparse.Namespace) -> str:
    """Run the sweeps that have not finished, and return the page's warning, if it needs one."""
    commands = [command for paper in papers for command in paper.commands]
    warning = _compare(commands, options)
    left = [(c, _words(c, options)) for c in commands if not _is_done(c, options.out)]
    if any(command.is_emulated for command, _ in left) and os.geteuid():
        raise BadInput("the emulated sweeps need root: use sudo, or --simulated")
    code = code_digests()
    for command, (experiment, *words) in left:
        require_code(code)
        print(f"\n{command.name}: testbed experiment {experiment} {shlex.join(words)}", flush=True)
        import_module(f"testbed.experiments.{EXPERIMENTS[experiment].module}").main(words)
        write_file(options.out / command.name / "command.txt", command.line + "\n")
    return warning


def write_page(papers: Sequence[Paper], sweeps: Path, target: Path, warning: str = "") -> None:
    """Keep the sweeps' figures and plots beside the page, and write the page from those."""
    make_folder(files := target.parent / page.FILES)
    for command in (command for paper in papers for command in paper.commands):
        folder = sweeps / command.name
        kept.keep(
            files,
            command,
            json.loads((folder / FINISHED).read_text()),
            None if warning else commit(),
        )
        for stem in command.plots:
            _copy_plot(folder / f"{stem}.png", files / page.plot_name(command, stem))
    if warning:
        write_file(files / _WARNING, warning)
    else:
        (files / _WARNING).unlink(missing_ok=True)
    recompute(papers, target)


def recompute(papers: Sequence[Paper], target: Path) -> None:
    """Write the page from the figures that are kept beside it."""
    files, sections = target.parent / page.FILES, []
    for paper in papers:
        runs = {command.name: kept.read(files, command) for command in paper.commands}
        found = list(paper.claims(runs))
        claims = [each for each in found if isinstance(each, Claim)]
        checks = [each for each in found if isinstance(each, Check)]
        sections.append(page.Section(paper, runs, claims, checks))
    if warning := (files / _WARNING).read_text() if (files / _WARNING).exists() else "":
        print(f"warning: {warning}", file=sys.stderr)
    write_file(target, page.page(sections, warning))


def _paper(name: str, is_simulated: bool) -> Paper:
    paper: Paper = import_module(f"{__package__}.{name.replace('-', '_')}").PAPER
    commands = [c for c in paper.commands if not (is_simulated and c.is_emulated)]
    return Paper(paper.title, paper.method, commands, paper.claims)


def _compare(commands: Sequence[Command], options: argparse.Namespace) -> str:
    """Refuse, before any run, a page of stale sweeps or of old and new ones together.

    Returns the warning for a page whose sweeps are all old.
    """
    reasons, origins, remedy = {}, [], "choose another --out, or remove the old sweeps"
    for command in commands:
        if not (stored := Stored.read(folder := options.out / command.name)):
            origins.append(code_digests())
            continue
        origins.append(stored.code or {})
        paths = (_path(word, options) for word in shlex.split(command.line) if _is_data(word))
        maps = [Inputs().take("topology", str(p)) for p in paths if stored.code and p.is_file()]
        changed = [each.given for each in maps if not stored.has(each)]
        if reason := judge(folder if changed else options.out, stored, changed, options.as_is):
            reasons[command.name] = reason
    if not reasons:
        return ""
    reason = next(iter(reasons.values()))
    if any(origin != origins[0] for origin in origins):
        raise BadInput(
            f"in {options.out}, {listed(list(reasons))} were {reason}, and the page needs others"
            f" too. Old and new runs are never mixed: {remedy}"
        )
    return f"The figures of {listed(list(reasons))} were {reason}, and may not be today's."


def _is_data(word: str) -> bool:
    return word.startswith(_DATA)


def _path(word: str, options: argparse.Namespace) -> Path:
    return Path(options.data, word.removeprefix(_DATA))


def _is_done(command: Command, sweeps: Path) -> bool:
    """A sweep that has lost its figures or a plot makes them again, from its runs."""
    folder = sweeps / command.name
    needed = "command.txt", FINISHED, *(f"{stem}.png" for stem in command.plots)
    is_whole = all((folder / name).exists() for name in needed)
    return is_whole and (folder / "command.txt").read_text().strip() == command.line


def _words(command: Command, options: argparse.Namespace) -> list[str]:
    """The command as it will be run. A missing file is found now, and not hours later."""
    words = []
    for word in shlex.split(command.line):
        if _is_data(word):
            word = str(_path(word, options).absolute())
            if not Path(word).is_file():
                raise BadInput(f"{command.name} needs {word}; name its folder with --data")
        words.append(word)
    if not command.is_emulated:
        words += ["--jobs", str(options.jobs)] if options.jobs else []
        words += ["--scheduler", options.scheduler] if options.scheduler else []
    if options.time_limit is not None:
        words += ["--time-limit", f"{options.time_limit:f}"]
    words += ["--as-is"] * options.as_is
    return [*words, "--out", str(options.out / command.name)]


def _copy_plot(source: Path, target: Path) -> None:
    """With a palette, a plot takes a third of the room in the repository."""
    from PIL import Image

    with Image.open(source) as plot:
        plot.convert("RGB").quantize(_PLOT_COLOURS, Image.Quantize.FASTOCTREE).save(target)
    give_to_user(target)
