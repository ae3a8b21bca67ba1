"""Code pages, `--encoding`, and workbooks."""

import datetime
import io
import zipfile

import openpyxl
import pytest

from topologies import TopologyError, load
from topologies.readers.text import decode, libraries, workbook


def chain(names):
    return "source,target,delay\n" + "".join(f"{names[0]},{name},5\n" for name in names[1:])


@pytest.mark.parametrize(
    ("encoding", "said", "names"),
    [
        ("gbk", "GBK", "北京 上海 广州"),
        ("shift_jis", "Shift-JIS", "東京 大阪 札幌"),
        ("cp1251", "Windows-1251", "Москва Казань Омск"),
        ("euc_kr", "EUC-KR", "서울 부산 대구"),
        ("cp1252", "Windows-1252", "Zürich Genève Århus"),
        ("cp1252", "Windows-1252", "1——2 “Paris” ±3°"),
        ("cp1252", "Windows-1252", "Å Ö Conceição Þórshöfn Hyvinkää"),
    ],
)
def test_a_code_page_is_detected_and_said(read, encoding, said, names):
    topology = read(chain(names.split()).encode(encoding))
    assert [node.label for node in topology.nodes.values()] == names.split()
    assert f"line 2 is not UTF-8, and the encoding is guessed to be {said};" in topology.notes[0]


def test_names_far_into_a_file_are_detected():
    text = "1,2\n" * 100_000 + "北京,上海\n广州,深圳\n"
    assert decode(text.encode("gbk")) == text


def test_the_users_encoding_is_obeyed_without_a_note(tmp_path):
    (tmp_path / "map").write_bytes(chain(["Łódź", "Győr"]).encode("cp1250"))
    topology = load(str(tmp_path / "map"), encoding="cp1250")
    assert [node.label for node in topology.nodes.values()] == ["Łódź", "Győr"]
    assert not any("encoding" in note for note in topology.notes)


@pytest.mark.parametrize(
    ("data", "encoding", "cause"),
    [
        (b"a b", "klingon", "--encoding 'klingon' is unknown"),
        (b"a b", "hex", "--encoding 'hex' is unknown"),
        (b"a b\nZ\xfcrich b", "utf-8", "line 2 is not valid utf-8"),
        ("a b".encode("utf-16"), "gbk", "byte-order mark says utf-16"),
    ],
)
def test_a_wrong_encoding_is_refused(data, encoding, cause):
    with pytest.raises(TopologyError, match=cause):
        decode(data, encoding=encoding)


def saved(book):
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()


def book_of(*rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    return book


def test_a_workbook_becomes_csv_and_its_sheet_is_said():
    when, lasting = datetime.datetime(2024, 2, 1, 3, 4, 5), datetime.timedelta(hours=30)
    book = book_of(['a, "b"', 7.0, when, lasting, 0.005], [], ["two\nlines"])
    book.active["E1"].number_format = "0.0%"
    book.create_sheet("Empty", 0)
    notes = []
    assert decode(saved(book), notes) == (
        '"a, ""b""",7,2024-02-01T03:04:05,30:00:00,0.5%\n\n"two lines",,,,\n'
    )
    assert "sheet 'Sheet', and not 'Empty'" in notes[0]


def test_a_broken_or_costly_workbook_is_refused(monkeypatch):
    data = saved(book_of([1, 2], [2, 3]))
    with_entity = io.BytesIO(data)
    with zipfile.ZipFile(with_entity, "a") as archive:
        archive.writestr("xl/more.xml", '<!DOCTYPE a [<!ENTITY b "c">]><a/>')
    for content, cause in (
        (data[:-99], "broken .xlsx"),
        (with_entity.getvalue(), "entities"),
        (saved(book_of([1, 2, "=1+1"])), "cell C1 has a formula but no result"),
        (saved(book_of()), "no visible sheet"),
    ):
        with pytest.raises(TopologyError, match=cause):
            decode(content)
    with pytest.raises(TopologyError, match="--encoding has no effect"):
        decode(data, encoding="gbk")
    monkeypatch.setattr(workbook, "MAX_CELLS", 3)
    with pytest.raises(TopologyError, match="limit of 3 cells"):
        decode(data)
    monkeypatch.setattr(libraries, "MAX_BYTES", len(data))
    with pytest.raises(TopologyError, match="MiB for a workbook"):
        decode(data)
