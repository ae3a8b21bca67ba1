"""XML other than GraphML, as a tree without namespaces, within the limits."""

from __future__ import annotations

import re
from xml.etree.ElementTree import Element, ParseError, TreeBuilder, XMLParser
from xml.parsers.expat import ErrorString

from topologies.model import TopologyError
from topologies.readers import limits
from topologies.readers.text import libraries

_COMMENT = re.compile(r"(?s)<!--.*?(-->|\Z)")
_OPENING_TAG = re.compile(r"<(?:[\w.-]+:)?(\w+)")


class _Builder(TreeBuilder):
    depth = 0

    def start(self, tag: str, attributes: dict[str, str], /) -> Element:
        self.depth += 1
        if self.depth > limits.MAX_DEPTH:
            raise TopologyError(f"nested deeper than the limit of {limits.MAX_DEPTH} levels")
        plain = {name: value for name, value in attributes.items() if "}" not in name}
        return super().start(tag.rpartition("}")[2], plain)

    def end(self, tag: str, /) -> Element:
        self.depth -= 1
        return super().end(tag.rpartition("}")[2])


def root_tag(head: str) -> str | None:
    if not head.lstrip().startswith("<"):
        return None
    tag = _OPENING_TAG.search(_COMMENT.sub("", head))
    return tag[1] if tag else None


def parse(kind: str, text: str) -> Element:
    if "<!ENTITY" in text:
        raise TopologyError("XML that declares entities is not read")
    libraries.check_size(kind, len(text))
    document = text.lstrip()
    parser = XMLParser(target=_Builder())
    try:
        parser.feed(document)
        root: Element = parser.close()
    except ParseError as error:
        line = text.count("\n", 0, len(text) - len(document)) + error.position[0]
        raise TopologyError(f"line {line}: broken XML: {ErrorString(error.code)}") from None
    return root
