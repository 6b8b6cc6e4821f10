import zipfile
from datetime import datetime, time, timedelta

import openpyxl
import pytest

from raptor.problem.tables import workbook
from tests.problem.tables.reader import notes, read, refusal, times, triples, values

BOOK = {"file": "data.xlsx"}


def save(folder, rows, *, merged=(), formats=None, **other_sheets):
    book = openpyxl.Workbook()
    book.active.title = "Run 1"
    for sheet, lines in [(book.active, rows), *((book.create_sheet(n), r) for n, r in other_sheets.items())]:
        for line in lines:
            sheet.append(line)
    for reference in merged:
        book.active.merge_cells(reference)
    for reference, number_format in (formats or {}).items():
        book.active[reference].number_format = number_format
    book.save(folder / "data.xlsx")


def rewrite(folder, old, new):
    with zipfile.ZipFile(folder / "data.xlsx") as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    assert old in parts["xl/worksheets/sheet1.xml"]
    parts["xl/worksheets/sheet1.xml"] = parts["xl/worksheets/sheet1.xml"].replace(old, new)
    with zipfile.ZipFile(folder / "data.xlsx", "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)


def test_a_sheet_as_people_lay_it_out(tmp_path):
    rows = [["Fermentation"], [], [None, "Time", "X", "Y"], [None, "h", "g/L", "mM"], [None, 0, 1.5, " 2,5"]]
    save(tmp_path, [*rows, [None, "1", "<0,1", "#N/A"]], merged=["A1:D1"])
    result = read(tmp_path, BOOK)
    assert triples(result) == [(0, "X", 1.5), (0, "Y", 2.5), (1, "X", 0.1)]
    assert result.by_batch[None][0].where == "data.xlsx, sheet 'Run 1', row 5"


def test_merged_cells_repeat_labels_but_not_values(tmp_path):
    rows = [
        ["batch", "time", "X", None, "Y"],
        [None, None, "rep 1", "rep 2"],
        [7, 0, 1, 2, 9],
        [None, None, 3, 4],
    ]
    save(tmp_path, rows, merged=["A1:A2", "B1:B2", "C1:D1", "E1:E2", "A3:A4", "B3:B4", "E3:E4"])
    assert values(read(tmp_path, BOOK), "7") == [1, 2, 3, 4, 9]


def test_choosing_a_sheet(tmp_path):
    save(tmp_path, [["About"]], Data=[["time", "X"], [0, 1]])
    assert "sheets not used: 'Run 1'" in notes(read(tmp_path, BOOK))
    save(tmp_path, [["time", "X"], [0, 1]], Other=[["time", "X"], [0, 2]])
    assert "several sheets: 'Run 1', 'Other'" in refusal(tmp_path, BOOK)
    assert values(read(tmp_path, BOOK | {"sheet": "other"})) == [2]
    assert "Did you mean 'Other'" in refusal(tmp_path, BOOK, sheet="Othre")


def test_formulas(tmp_path):
    save(tmp_path, [["time", "X", "unused"], [0, "=2*3", "=1+1"], [1, 5]])
    assert "row 2, column 'X': '=2*3' is a formula that was saved without its result" in refusal(
        tmp_path, BOOK
    )
    rewrite(tmp_path, b"<f>2*3</f><v />", b"<f>2*3</f><v>6</v>")
    assert values(read(tmp_path, BOOK)) == [6, 5]
    rewrite(tmp_path, b'"B2"><f>2*3</f><v>6</v>', b'"B2" t="str"><f>""</f><v></v>')
    assert values(read(tmp_path, BOOK)) == [5]


def test_dates_and_durations(tmp_path):
    day = datetime(2024, 2, 1)
    save(tmp_path, [["time", "X"], [day, 1], [day + timedelta(hours=30), 2]])
    assert times(read(tmp_path, BOOK, time_unit="h", start=day)) == [0, 30]
    save(
        tmp_path,
        [["time", "X"], [time(1, 30), 1], [timedelta(hours=30), 2], [2.5, 3]],
        formats={"A4": "h:mm"},
    )
    assert times(read(tmp_path, BOOK, time_unit="h")) == [1.5, 30, 60]
    save(tmp_path, [["date", "time", "X"], [day, time(1, 30), 1]])
    assert times(read(tmp_path, BOOK, time_unit="h", start=day)) == [1.5]
    save(tmp_path, [["time", "X"], [0, day]])
    assert "is a date or time, not a number" in refusal(tmp_path, BOOK)


def test_percentages(tmp_path):
    save(tmp_path, [["time", "X", "Y"], [0, 0.455, 3]], formats={"B2": "0.0%", "C2": '0"%"'})
    assert "'45.5%' is a percentage" in refusal(tmp_path, BOOK)
    assert values(read(tmp_path, BOOK, percent="number", decimal=",")) == pytest.approx([45.5, 3])
    assert values(read(tmp_path, BOOK, percent="fraction")) == pytest.approx([0.455, 3])


def test_a_wrong_stated_size_loses_no_rows_and_hidden_ones_are_reported(tmp_path):
    save(tmp_path, [["time", "X"], [0, 1], [1, 2]])
    rewrite(tmp_path, b'ref="A1:B3"', b'ref="A1:A1"')
    rewrite(tmp_path, b'<row r="3"', b'<row r="3" hidden="1"')
    result = read(tmp_path, BOOK)
    assert values(result) == [1, 2]
    assert "hidden rows are read like the others: 3" in notes(result)


def test_damaged_and_oversized_workbooks(tmp_path, monkeypatch):
    save(tmp_path, [["time", "X"], [0, 1]])
    assert "damaged" in refusal(tmp_path, (tmp_path / "data.xlsx").read_bytes()[:900])
    rewrite(tmp_path, b'<row r="2"', b'<row r="2000000000"')
    assert "1,100,000 rows" in refusal(tmp_path, BOOK)
    rewrite(tmp_path, b"<worksheet", b'<!DOCTYPE x [<!ENTITY a "b">]><worksheet')
    assert "XML entities" in refusal(tmp_path, BOOK)
    monkeypatch.setattr(workbook, "MAX_UNPACKED_BYTES", 1000)
    assert "unpacks to more than" in refusal(tmp_path, BOOK)
