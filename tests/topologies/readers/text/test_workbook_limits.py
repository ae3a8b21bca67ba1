"""A small workbook that would unpack to a great many tags is refused before they are built."""

import io
import zipfile

import openpyxl
import pytest

from topologies import TopologyError
from topologies.readers.text import workbook

SHEET = "xl/worksheets/sheet1.xml"


def workbook_with(part, before, added):
    """Return a workbook of one link, with `added` put into one of its parts."""
    book, plain, changed = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    book.active.append([1, 2])
    book.save(plain)
    with zipfile.ZipFile(plain) as old, zipfile.ZipFile(changed, "w", zipfile.ZIP_DEFLATED) as new:
        parts = {part: ""} | {name: old.read(name).decode() for name in old.namelist()}
        parts[part] = parts[part].replace(before, added + before, 1)
        for name, content in parts.items():
            new.writestr(name, content)
    return changed.getvalue()


@pytest.mark.parametrize(
    ("part", "before", "tag", "count", "cause"),
    [
        (SHEET, "</row>", "<c/>", 70_000, "65,536 XML tags in one row"),
        (SHEET, "</row>", "<row/>", 70_000, "65,536 XML tags in one row"),
        ("xl/styles.xml", "</cellXfs>", "<xf/>", 400_001, "400,000 XML tags for styles"),
        (SHEET, "</worksheet>", "<a/>", 400_001, "400,000 XML tags for styles"),
        ("xl/workbook.xml", "</sheets>", '<sheet name="s" sheetId="2" r:id="rId1"/>', 9, "several"),
    ],
)
def test_too_many_tags_are_refused(read, part, before, tag, count, cause):
    with pytest.raises(TopologyError, match=cause):
        read(workbook_with(part, before, tag * count))


def test_rows_count_towards_their_parts_limit_only(read, monkeypatch):
    monkeypatch.setattr(workbook, "MAX_HELD_TAGS", 500)
    content = workbook_with(SHEET, "</sheetData>", "<row><c/></row>" * 1000)
    assert len(read(content).links) == 1
    monkeypatch.setattr(workbook, "MAX_TAGS", 1500)
    with pytest.raises(TopologyError, match="1,500 XML tags in xl/worksheets"):
        read(content)


def test_a_part_that_is_never_parsed_may_be_large(read):
    assert len(read(workbook_with("xl/calcChain.xml", "", "<c/>" * 500_000)).links) == 1
