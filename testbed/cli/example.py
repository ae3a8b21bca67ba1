"""`testbed example [NAME]`: list the sweeps, protocols and apps of the package, or copy one out."""

from __future__ import annotations

import difflib
import re
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from testbed.config.arguments import Parser
from testbed.errors import BadInput
from testbed.experiments.catalogue import EXPERIMENTS, sweep_path
from testbed.storage.files import make_folder, write_file

_PACKAGE = Path(__file__).parents[1]
_FOLDER = (
    _PACKAGE / "examples" if (_PACKAGE / "examples").is_dir() else _PACKAGE.parent / "examples"
)
_CODE = re.compile(r"^code = (\S+)$", re.MULTILINE)


class Example(NamedTuple):
    kind: str
    summary: str
    files: list[Path]
    use: str
    """The command that runs it, where {} is its first file."""


def examples() -> dict[str, Example]:
    sweep, run = "testbed sweep {}", "sudo testbed run tiny"
    daemon = f"{run} --daemon 'smcrouted -n -N -f $CONFIG'"
    own = [
        ("sweep.ini", "sweep", "three protocols after one failure", sweep),
        ("geant.ini", "sweep", "every link failure of GEANT, with a CDF", f"sudo {sweep}"),
        ("transports.ini", "sweep", "UDP, SRT and RIST after one failure", f"sudo {sweep}"),
        ("my_protocol.py", "protocol", "a short protocol to start from", f"{run} --protocol {{}}"),
        ("my_plane.py", "protocol", "one with a data plane of its own", f"{run} --protocol {{}}"),
        ("my_ryu_app.py", "app", "a Ryu app beside Lcast's", f"{run} --app {{}}"),
        ("smcroute.j2", "template", "static routes for smcroute", f"{daemon} --daemon-config {{}}"),
        ("pimd.ini", "sweep", "50 faults under our PIM, FRR's pimd and a mix", f"sudo {sweep}"),
        ("my_topo.py", "topology", "a Mininet Topo", "sudo testbed run --custom {}"),
        ("mininet_script.py", "script", "a Mininet script that fails a link", "sudo python {}"),
        ("link_failure.ipynb", "notebook", "a failure, as data frames", "jupyter lab {}"),
    ]
    found = {}
    for name, kind, summary, use in own:
        stem = (file := _FOLDER / name).stem
        found[stem] = Example(kind, summary, [file, *_FOLDER.glob(f"{stem}.bpf.c")], use)
    papers = {name: path for name in EXPERIMENTS if (path := sweep_path(name)).exists()}
    return found | {
        n: Example("sweep", EXPERIMENTS[n].summary, [p], sweep) for n, p in papers.items()
    }


def parser(prog: str = "testbed example") -> Parser:
    parser = Parser(prog, description="List the examples, or copy one to a folder of yours.")
    parser.add_argument("name", nargs="?", metavar="NAME", help="the example to copy")
    parser.add_argument("--out", type=Path, default=Path(), metavar="DIR", help="where to (here)")
    return parser


def main(arguments: Sequence[str] | None = None, prog: str = "testbed example") -> int:
    given, every = parser(prog).parse_args(arguments), examples()
    if not given.name:
        width = max(map(len, every))
        for name, example in every.items():
            print(f"{name:{width}}  {example.kind:8}  {example.summary}")
        print(f"\n`{prog} NAME` copies one here.")
        return 0
    if (name := Path(given.name).stem) not in every:
        close = difflib.get_close_matches(name, every, 1)
        hint = f"did you mean {close[0]}?" if close else f"`{prog}` lists them"
        raise BadInput(f"there is no example {given.name!r}; {hint}")
    copies = {given.out / file: text for file, text in _contents(every[name]).items()}
    if taken := [path for path in copies if path.exists()]:
        raise BadInput(f"{taken[0]} exists already; move it, or give another --out")
    try:
        make_folder(given.out)
        for path, text in copies.items():
            print(f"Wrote {write_file(path, text)}")
    except OSError as error:
        raise BadInput(f"cannot write to {given.out}: {error.strerror}") from None
    print(f"Try: {every[name].use.format(next(iter(copies)))}")
    return 0


def _contents(example: Example) -> dict[str, str]:
    """Return an example's files by their names. A sweep's `code` becomes a file beside it."""
    texts = {file.name: file.read_text(encoding="utf-8") for file in example.files}
    first = example.files[0]
    if example.kind == "sweep" and (code := _CODE.search(texts[first.name])):
        spec, name = find_spec(code[1]), f"{first.stem.replace('-', '_')}.py"
        assert spec and spec.origin
        texts[first.name] = _CODE.sub(f"code = {name}", texts[first.name])
        texts[name] = Path(spec.origin).read_text(encoding="utf-8")
    return texts
