import openpyxl
import pytest

from lsmjax.errors import InputError
from lsmjax.formats.analysis.samples import read_sheet


@pytest.fixture
def sheet(tmp_path):
    (tmp_path / "day 1").mkdir()
    for name in ("a.abf", "b.abf", "day 1/c.abf"):
        (tmp_path / name).touch()

    def read(text, encoding="utf-8"):
        (tmp_path / "sheet.csv").write_text(text, encoding)
        return read_sheet(tmp_path / "sheet.csv")

    return read


def test_a_sheet_reads_as_a_lab_saves_it(sheet, tmp_path):
    text = "Titration;;;\n\nSample name;File;Chip;Conc. (µM)\n"
    text += "007;a.abf;A;0,5\nWT;b.abf;a;2\nwt;day 1\\c.abf;B;2\nlater;;;4\n"
    read = sheet(text, "cp1252")
    assert [entry[1:] for entry in read.entries] == [
        (tmp_path / "a.abf", "007", "a"),
        (tmp_path / "b.abf", "WT", "a"),
        (tmp_path / "day 1/c.abf", "WT", "b"),
    ]
    assert read.columns["WT"] == {"Chip": "a; B", "Conc. (µM)": "2"}
    assert read.quantities == (("Conc. (µM)", "μM", True, {"007": 0.5, "WT": 2}),)
    assert "taken to be 'WT'" in read.warnings[0] and "row 7 names no file" in read.warnings[1]


@pytest.mark.parametrize(
    ("title", "cells", "expected"),
    [
        ("antibody", ("0", "500 nM", "2 uM"), ("nM", True, [0, 500, 2000])),
        ("concentration_nm", ("1", "2", "1 µM"), ("nM", True, [1, 2, 1000])),
        ("[IgG]", ("1", "2", "1e3"), ("", True, [1, 2, 1000])),
        ("protein_ng/ul", ("1", "2", "4"), ("ng/ul", True, [1, 2, 4])),
        ("ANTIBODY （UM）", ("1", "2", "4"), ("μM", True, [1, 2, 4])),
        ("date", ("46085", "46086", "46090"), None),
        ("diameter_nm", ("8", "10", "12"), ("", False, [8, 10, 12])),
        ("Time (min)", ("30 s", "5", "1 h"), ("min", False, [0.5, 5, 60])),
        ("dose (nM)", ("none", "2", "4"), ("nM", True, [2, 4])),
        ("conc", ("1 nM", "2 nM", "4 ng/ul"), None),
        ("replicate", ("1", "2", "3"), None),
        ("salt (M)", ("4", "4", "4"), None),
    ],
)
def test_a_column_of_numbers_is_put_in_one_unit(sheet, title, cells, expected):
    read = sheet(f"file,sample,{title}\n" + "".join(f"a.abf,s{n},{cell}\n" for n, cell in enumerate(cells)))
    found = [(one.unit, one.is_concentration, list(one.values.values())) for one in read.quantities]
    assert found == ([expected] if expected else [])
    assert bool(read.warnings) == (title in ("conc", "dose (nM)"))


def test_a_unit_that_is_only_a_cells_format_counts(sheet, tmp_path):
    book = openpyxl.Workbook()
    for row in (("file", "sample", "IgG"), ("a.abf", 1, 500), ("b.abf", 2, 2)):
        book.active.append(row)
    book.active["C2"].number_format, book.active["C3"].number_format = '0 "nM"', '0 "µM"'
    book.save(tmp_path / "sheet.xlsx")
    assert read_sheet(tmp_path / "sheet.xlsx").quantities[0].values == {"1": 500, "2": 2000}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("file,conc\na.abf,1", "no column named sample"),
        ("file,sample\n", "names 0 samples"),
        ("file,sample\na.abf,x\nb.abf,", r"row 3: b\.abf has no sample"),
        ("file,sample\ngone.abf,x", r"row 2: .*gone\.abf does not exist"),
        ("file,sample,Sample\na.abf,x,y", "two columns give the sample"),
        ("file,sample,t,t\na.abf,x,1,2", "two columns are titled 't'"),
        ("file,sample,conc\na.abf,x,1\nb.abf,x,2", "row 3: sample 'x' has conc 2 here"),
        ("file,sample,conc\na.abf,x,-1", "zero or more"),
        ('file,sample,conc\na.abf,x,"1,000"', "could be 1000 or 1.000"),
    ],
)
def test_what_is_unclear_gets_one_message(sheet, text, message):
    with pytest.raises(InputError, match=message):
        sheet(text)
