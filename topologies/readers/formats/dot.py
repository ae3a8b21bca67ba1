"""Graphviz's DOT language. Graphviz's own parser reads it, in a process of its own.

That parser prints its errors, keeps state between files, and can make millions of links of a line.
"""

from __future__ import annotations

import json
import re
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from topologies.model import TopologyError
from topologies.readers.draft import Draft
from topologies.readers.text import libraries

_COMMENT = re.compile(r"/\*(?s:.*?)(\*/|\Z)|//.*|^[ \t]*#.*", re.MULTILINE)
_OPENING = r'(strict\s+)?(di)?graph\b\s*("[^"]*"\s*|[^\s"\[{]+\s*)?\{'
_START = re.compile(r"\s*" + _OPENING, re.IGNORECASE)
_ANOTHER = re.compile(r"\}[\s;]*" + _OPENING, re.IGNORECASE)
_CHARSET = re.compile(r'\bcharset(?="?\s*=)')
_HOST = re.compile(r"h\d+", re.IGNORECASE)
_LINE_BREAK = re.compile(r"\\[nlr]")


def recognises(text: str) -> bool:
    return "{" in text and _START.match(_COMMENT.sub("", text)) is not None


def read(text: str, draft: Draft) -> None:
    libraries.check_size("Graphviz", len(text))
    if _ANOTHER.search(_COMMENT.sub("", text)):  # the parser would stop after the first
        raise TopologyError("more than one graph; keep one to a file")
    # The text is decoded already, so the parser must not decode it by the file's `charset`.
    nodes, links = _parsed(_CHARSET.sub("code_page", text))
    labels = _labels(nodes, draft)
    for key, given in nodes:
        given.pop("label", None)
        if labels.get(key, key) != key:
            given["label"] = labels[key]
        draft.add_node(f"node {key!r:.40}", key, given)
    for source, target, given in links:
        if "len" in given:
            given["len (drawn)"] = given.pop("len")  # inches on the page, not a link's length
        draft.add_link(f"the link from {source!r:.40} to {target!r:.40}", source, target, given)


def _labels(nodes: list[tuple[str, dict[str, str]]], draft: Draft) -> dict[str, str]:
    """A label is a caption. It names its node, unless the ids do that better."""
    labels = {
        key: " ".join(_LINE_BREAK.sub(" ", given.get("label", "").replace("\\N", key)).split())
        or key
        for key, given in nodes
    }
    repeated = len(set(labels.values())) < len(labels)
    # If h2 went by its caption, `h2` would select our second node instead.
    if repeated or any(_HOST.fullmatch(key) and key != label for key, label in labels.items()):
        draft.notes.append("nodes are named by their ids, and their labels are ignored")
        return {}
    return labels


def _parsed(text: str) -> Any:
    import subprocess

    if find_spec("pygraphviz") is None:
        raise TopologyError(
            f"reading Graphviz needs the extra `graphviz`: run {sys.executable} -m pip install"
            " 'pygraphviz>=2'"
        )
    script = Path(__file__).with_name("dot_to_json.py")
    done = subprocess.run([sys.executable, script], input=text.encode(), capture_output=True)
    complaints = done.stderr.decode(errors="replace").strip().splitlines()
    # A warning counts, since it says that Graphviz has split a word such as 10a in two.
    for line in complaints:
        if line.startswith(("Error: ", "Warning: ")):
            raise TopologyError(f"broken Graphviz: {line.partition(': ')[2]:.160}")
    if done.returncode < 0 or any("memory" in line.lower() for line in complaints):
        raise TopologyError("too large a graph for Graphviz's parser; convert it to an edge list")
    if done.returncode:
        raise TopologyError(f"cannot read it as Graphviz: {''.join(complaints[-1:]):.160}")
    return json.loads(done.stdout)
