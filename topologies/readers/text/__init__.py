"""The one place where a file becomes text: decompressed, decoded, with plain line ends."""

from __future__ import annotations

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import unicodedata
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path

from topologies.model import TopologyError
from topologies.readers.text import code_pages, unsupported

__all__ = ["data_lines", "decode", "read_text"]

MAX_BYTES = 256 * 2**20
"""The largest size of a file, and also of what it decompresses to."""
_CHUNK = 2**16

_COMPRESSIONS: dict[str, tuple[bytes, Callable[[io.BytesIO], io.BufferedIOBase]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9]", bz2.open),
    "xz": (rb"\xfd7zXZ", lzma.open),
}
_BYTE_ORDER_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),  # before UTF-16's, a prefix of it
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
_XML_ENCODING = re.compile(rb"\s*<\?xml[^>]*encoding=[\"']([\w.-]+)")
# A spreadsheet's error, such as #REF!, is broken data and must not pass for a comment.
_SKIPPED = re.compile(r'[\s,;|"]*$|\s*(%|//|"?#(?!N/A|[A-Z/0]+[!?]))')
_LFS_POINTER = re.compile(r"\s*version https://(git-lfs|hawser)\.github\.com/spec/")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")


def read_text(path: Path, notes: list[str] | None = None, encoding: str | None = None) -> str:
    """Return a file's text.

    `notes` gets a line if the encoding had to be guessed, or a workbook's sheet chosen.
    """
    try:
        with path.open("rb") as file:
            _check_size(os.fstat(file.fileno()).st_size)
            data = _bounded(file)
    except OSError as error:
        raise TopologyError(f"cannot read it: {error.strerror}") from None
    return decode(data, notes, encoding)


def decode(data: bytes, notes: list[str] | None = None, encoding: str | None = None) -> str:
    """Return the text in a file's bytes, however they were saved, with plain line ends."""
    notes = [] if notes is None else notes
    data = _decompressed(data)
    text = _workbook_text(data, notes, encoding) or _decoded(data, notes, encoding)
    text = text.lstrip("\ufeff").removesuffix("\x1a")
    if _LFS_POINTER.match(text):
        raise TopologyError(
            "a Git LFS pointer, not the file itself; fetch the file with `git lfs pull`"
        )
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if control := _CONTROL.search(text):
        number = text.count("\n", 0, control.start()) + 1
        raise TopologyError(
            f"not a text file (line {number} has a control character); "
            "unpack an archive, or save a spreadsheet as CSV"
        )
    return unicodedata.normalize("NFC", text)


def data_lines(text: str) -> Iterator[tuple[int, str]]:
    """Yield the lines that are neither blank nor comments, with their numbers."""
    start, first = 0, 1
    # A chunk at a time, since most callers want only the first few.
    while start < len(text):
        end = text.find("\n", start + _CHUNK)
        end = len(text) if end < 0 else end
        lines = text[start:end].split("\n")
        for number, line in enumerate(lines, first):
            if line and (line[0].isalnum() or not _SKIPPED.match(line)):
                yield number, line
        start, first = end + 1, first + len(lines)


def _bounded(file: io.BufferedIOBase) -> bytes:
    data = io.BytesIO()
    while chunk := file.read(16 * _CHUNK):
        if not data.tell():
            unsupported.refuse_binary(chunk)  # at once, since these unpack to gigabytes
        data.write(chunk)
        _check_size(data.tell())
    return data.getvalue()


def _check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise TopologyError(f"larger than the limit of {MAX_BYTES // 2**20} MiB, uncompressed")


def _decompressed(data: bytes) -> bytes:
    for name, (magic, opened) in _COMPRESSIONS.items():
        if re.match(magic, data):
            try:
                with opened(io.BytesIO(data)) as file:
                    return _bounded(file)
            except (OSError, EOFError, lzma.LZMAError, zlib.error) as error:
                raise TopologyError(f"broken {name} data: {error}") from None
    return data


def _workbook_text(data: bytes, notes: list[str], encoding: str | None) -> str | None:
    if not data.startswith(b"PK\x03\x04"):
        return None
    from topologies.readers.text import workbook

    text = workbook.as_csv(data, notes)
    if text is not None and encoding is not None:
        raise TopologyError("--encoding has no effect on a workbook; leave it out")
    return text


def _decoded(data: bytes, notes: list[str], chosen: str | None) -> str:
    if chosen is not None:
        return _decoded_as_chosen(data, chosen)
    encoding = _marked_encoding(data)
    if encoding is not None:
        try:
            return data.decode(encoding)
        except LookupError:
            raise TopologyError(f"unknown encoding {encoding!r}; give --encoding") from None
        except UnicodeError:
            raise TopologyError(f"not valid {encoding} text") from None
    return code_pages.decode_unmarked(data, notes)


def _decoded_as_chosen(data: bytes, encoding: str) -> str:
    try:
        name = codecs.lookup(encoding).name
        "".encode(name)  # fails for codecs, such as hex, that are not encodings of text
    except (LookupError, ValueError):
        raise TopologyError(
            f"--encoding {encoding!r:.40} is unknown; try such as utf-8, cp1252, gbk or shift_jis"
        ) from None
    for marks, marked in (*_BYTE_ORDER_MARKS, ((codecs.BOM_UTF8,), "utf-8")):
        if data.startswith(marks):
            if not name.startswith(marked):
                raise TopologyError(
                    f"its byte-order mark says {marked}, not {encoding}; leave --encoding out"
                )
            break
    try:
        return data.decode(name)
    except UnicodeError as error:
        number = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise TopologyError(
            f"line {number} is not valid {encoding} text; give another --encoding, or none"
        ) from None


def _marked_encoding(data: bytes) -> str | None:
    for marks, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(marks):
            return encoding
    if re.match(rb"([^\0]\0){2}", data):
        return "utf-16-le"
    if re.match(rb"(\0[^\0]){2}", data):
        return "utf-16-be"
    declared = _XML_ENCODING.match(data)
    # Editors re-encode XML and leave its declaration, so a claim of Unicode proves nothing.
    if declared and not declared[1].lower().startswith(b"utf"):
        return declared[1].decode()
    return None
