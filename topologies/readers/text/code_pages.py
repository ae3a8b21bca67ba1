"""Text that is not UTF-8 is in a code page, which does not name itself and has to be guessed."""

from __future__ import annotations

import codecs
import re
from itertools import islice

_CODE_PAGES = {
    "cp1252": "Windows-1252",
    "gb18030": "GBK",
    "cp932": "Shift-JIS",
    "cp1251": "Windows-1251",
    "cp949": "EUC-KR",
    "big5hkscs": "Big5",
    "euc_jis_2004": "EUC-JP",
    "koi8-r": "KOI8-R",
}
"""The usual ones. Given all that it knows, chardet is often wrong about a few short names."""
_AS_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", errors="ignore") or chr(byte)
    for byte in range(0x80, 0x100)
}
_NOT_UTF_8 = re.compile("[\udc80-\udcff]+")
_RARE_IN_WINDOWS_1252 = re.compile("[\udc81-\udc83\udc88\udc8d\udc8f\udc90\udc98\udc9d]")
_SAMPLE_RUNS = 200
_SAMPLE_WIDTH = 500


def decode_unmarked(data: bytes, notes: list[str]) -> str:
    """Decode bytes as UTF-8 if they are that, and otherwise by a guess that goes into `notes`."""
    text = data.decode("utf-8", errors="surrogateescape")
    runs = [] if text.isascii() else list(islice(_NOT_UTF_8.finditer(text), _SAMPLE_RUNS))
    if not runs:
        return text
    number = text.count("\n", 0, runs[0].start()) + 1
    detected = None if _look_western(runs) else _detected(data, _sample(text, runs))
    # Windows-1252 fills in only the bytes that are not UTF-8, since edited files mix the two.
    name, text = detected or ("Windows-1252", text.translate(_AS_WINDOWS_1252))
    notes.append(
        f"line {number} is not UTF-8, and the encoding is guessed to be {name}; "
        "if names come out misspelt, give --encoding"
    )
    return text


def _look_western(runs: list[re.Match[str]]) -> bool:
    """Accents come singly, or in twos and threes within a word. Other scripts fill whole words."""
    western = 0
    for run in runs:
        text, (start, end) = run.string, run.span()
        in_word = re.search("[A-Za-z]", text[start - 1 : start] + text[end : end + 1])
        is_short = len(run[0]) <= (3 if in_word else 1) or len(set(run[0])) == 1
        if is_short and not _RARE_IN_WINDOWS_1252.search(run[0]):
            western += len(run[0])
    return western * 3 >= 2 * sum(len(run[0]) for run in runs)


def _sample(text: str, runs: list[re.Match[str]]) -> bytes:
    """The lines in doubt, which may lie far into a large file."""
    lines: dict[int, str] = {}
    for run in runs:
        start = text.rfind("\n", 0, run.start()) + 1
        if run.start() - start > _SAMPLE_WIDTH:
            start = max(text.rfind(mark, start, run.start()) for mark in ' ",>') + 1 or start
        lines[start] = text[start : start + 2 * _SAMPLE_WIDTH].partition("\n")[0]
    return "\n".join([*lines.values(), ""]).encode("utf-8", errors="surrogateescape")


def _detected(data: bytes, sample: bytes) -> tuple[str, str] | None:
    """The likeliest code page that all the bytes are valid in, with the text. None for Western."""
    import chardet

    guesses = chardet.detect_all(
        sample, ignore_threshold=True, compat_names=False, include_encodings=list(_CODE_PAGES)
    )
    for guess in guesses:
        codec = codecs.lookup(guess["encoding"] or "cp1252").name
        if codec == "cp1252":
            break
        try:
            return _CODE_PAGES.get(codec, codec), data.decode(codec)
        except UnicodeError:
            continue
    return None
