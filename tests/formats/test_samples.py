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
        ("nM antibody", ("1", "2", "4"), ("nM", True, [1, 2, 4])),
        ("IgG [um] final", ("1", "2", "4"), ("μM", True, [1, 2, 4])),
        ("antibodynM", ("1", "2", "4"), ("nM", True, [1, 2, 4])),
        ("c/nM", ("1", "2", "4"), ("nM", True, [1, 2, 4])),
        ("target in nmol/L", ("1", "2", "4"), ("nM", True, [1, 2, 4])),
        ("IgG (micromolar)", ("1", "2", "4"), ("μM", True, [1, 2, 4])),
        ("Konzentration", ("1", "2", "4"), ("", True, [1, 2, 4])),
        ("incubation", ("30 minutes", "90 min", "2 hours"), ("min", False, [30, 90, 120])),
        ("flow (nm/s)", ("1", "2", "4"), ("nm/s", False, [1, 2, 4])),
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


def values_of(read):
    return {one.column: (one.unit, list(one.values.values())) for one in read.quantities}


@pytest.mark.parametrize(
    "text",
    [
        "file,sample,conc,unit\na.abf,x,300,pM\na.abf,y,3,nM\na.abf,z,1000,nM",
        "file,sample,Concentration units,rep,conc\na.abf,x,pM,1,300\na.abf,y,nM,1,3\na.abf,z,nM,1,1000",
        "file,sample,t,unit,conc,unit\na.abf,x,1,h,300,pM\na.abf,y,1,h,3,nM\na.abf,z,1,h,1000,nM",
        "file,sample,t (h),unit,conc\na.abf,x,1,pM,300\na.abf,y,1,nM,3\na.abf,z,1,nM,1000",
        "file,sample,conc\n,,(nM)\na.abf,x,0.3\na.abf,y,3\na.abf,z,1 µM",
        "file;sample;conc\na.abf;1.1;0,3 nM\na.abf;1.2;3 nM\na.abf;1.3;1.000 nM",
    ],
)
def test_a_unit_counts_wherever_it_is_written(sheet, text):
    read = sheet(text)
    assert (values_of(read), read.warnings) == ({"conc": ("nM", [0.3, 3, 1000])}, ())
    assert not [title for title in read.factors if "unit" in title]


@pytest.mark.parametrize("separator", ";\t")
def test_a_point_that_may_group_thousands_is_refused(sheet, separator):
    with pytest.raises(InputError, match=r"row 3: .*could be 1000 or 1\.000"):
        sheet("file,sample,conc\na.abf,x,10\nb.abf,y,1.000".replace(",", separator))


def test_a_row_that_starts_with_a_hash_is_a_sample_or_is_named(sheet, caplog):
    with caplog.at_level("INFO", "lsmjax"):
        read = sheet("sample,file\n#1,a.abf\n# Tuesday\n#2,gone.abf\n#3\n")
    assert [entry.sample for entry in read.entries] == ["#1"] and "row 3 is a remark" in caplog.text
    assert ["row 4 starts with #" in read.warnings[0], "row 5 starts with #" in read.warnings[1]] == [True, True]


def test_a_pore_is_known_by_its_chip_too(sheet):
    read = sheet(
        "file,sample,Chip no.,Pore #\n" + "".join(f"a.abf,x,{ids}\n" for ids in ("A,1", "B,1", "a,1", ",1", "-,-"))
    )
    assert [entry.pore for entry in read.entries] == ["a/1", "b/1", "a/1", "", ""]
    assert len(read.warnings) == 1 and "row 5 has no Chip no." in read.warnings[0]
    assert sheet("file,sample,membrane\na.abf,x,SiN").entries[0].pore == ""


def test_each_column_s_meaning_is_said(sheet, caplog):
    rows = "".join(f"a.abf,s{n},P1,{n},nM,{n + 20},me,x\n" for n in range(2))
    with caplog.at_level("INFO", "lsmjax"):
        sheet("file,sample,pore,IgG,unit,T (°C),by,\n" + rows)
    assert caplog.messages[0].partition("csv: ")[2].split("; ")[2:] == [
        "'pore' is the pore",
        "'IgG' is a concentration, from 0 to 1 nM",
        "'unit' is the unit of 'IgG'",
        "'T (°C)' is a number to plot against, from 20 to 21 °C",
        "'by' is only copied to the results",
        "column 8, with no title, was not read.",
    ]


def test_what_may_be_a_titration_is_pointed_out(sheet):
    read = sheet("file,unit,sample,antibody\n" + "".join(f"a.abf,nM,s{n},{n}\n" for n in (0, 1, 10, 100)))
    assert "antibody gets no binding curve" in read.warnings[0] and "whose unit 'unit' gives" in read.warnings[1]
