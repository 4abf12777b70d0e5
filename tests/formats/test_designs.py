import csv

import openpyxl
import pytest

from lsmjax.errors import InputError
from lsmjax.formats.designs import MAX_DESIGNS, read_designs, write_designs
from lsmjax.formats.tabular.tables import read_table, write_csv
from lsmjax.molecules.barcode import Design, Label

DESIGNS = [Design("Düse", 7228, (Label(1032, 330), Label(3097, 180, 0.75))), Design("bare", 10_000)]
HEADER = "design,length_bp,centre_bp,size_bp,amplitude\n"
CSV = HEADER + "Düse,7228,1032,330,\nDüse,7228,3097,180,0.75\nbare,10000,,,\n"
TOML = """[[design]]
name = "Düse"
length_bp = 7228
labels = [{ centre_bp = 1032, size_bp = 330 }, { centre_bp = 3097, size_bp = 180, amplitude = 0.75 }]
[[design]]
name = "bare"
length_bp = 10000
"""
SAVED = {
    "plain.csv": CSV,
    "excel.csv": "\ufeff" + CSV.replace("\n", "\r\n") + ",,,,\r\n",
    "windows.csv": CSV.encode("cp1252"),
    "unicode.txt": CSV.replace(",", "\t").encode("utf-16"),
    "german.csv": CSV.replace(",", ";").replace(".", ",").replace("7228", "7.228").replace("1032", "1 032"),
    "grouped.csv": CSV.replace("7228", '"7,228"').replace("10000", '"10,000"'),
    "titled.csv": "Our library, v2\n\nName, Length (bp), Center (bp), SIZE BP, Amplitude, Notes\n" + CSV[len(HEADER) :],
    "merged.csv": CSV.replace("Düse,7228,3097", "# second label\n,,3097"),
    "sorted.csv": "".join(CSV.splitlines(keepends=True)[at] for at in (0, 2, 3, 1)),
    "units.csv": CSV.replace(HEADER, HEADER + "-,bp,(bp),bp,-\n"),
    "pasted.csv": CSV.encode().replace("ü".encode(), b"\xfc", 1),
    "plain.toml": TOML,
    "notepad.toml": TOML.replace("\n", "\r\n").encode("utf-16"),
    "renamed.txt": "\ufeff" + TOML,
}


@pytest.mark.filterwarnings("ignore:.*(separate block|its encoding)")
@pytest.mark.parametrize("name", SAVED)
def test_designs_read_the_same_however_they_were_saved(make, name):
    assert read_designs(make.file(name, SAVED[name])) == DESIGNS


def test_a_workbook_is_searched_for_its_table(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "d.xlsx"
    book.active.append(["Read me"])
    sheet = book.create_sheet("Library")
    for row in [
        [],
        HEADER.strip().split(","),
        ["Düse", 7228, 1032, "330"],
        [None, None, 3097, 180, 0.75],
        ["bare", 1e4],
    ]:
        sheet.append([None, *row])
    book.save(path)
    assert read_designs(path) == DESIGNS
    sheet["F3"] = "=1/2"
    book.save(path)
    with pytest.raises(InputError, match="'Library', row 3: amplitude is a formula"):
        read_designs(path)


@pytest.mark.parametrize("suffix", ["toml", "csv", "tsv"])
def test_written_designs_read_back(tmp_path, suffix):
    odd = [
        Design(name, 500, (Label(100.125, 30, 1.125),)) for name in ("=1+1", "'=x", 'a "b", c', "007", "#1", "-ctrl")
    ]
    odd.append(Design("sites", 900, (Label(99, 30, 2, '="x", y'), Label(200, 30, site="7", states=(2, 0, 1.125)))))
    write_designs(tmp_path / f"d.{suffix}", DESIGNS + odd)
    assert read_designs(tmp_path / f"d.{suffix}") == DESIGNS + odd


@pytest.mark.parametrize("name", ["designs-format-1.toml", "designs-format-2.toml", "designs-format-3.toml"])
def test_stored_designs_are_written_as_they_were(pytestconfig, tmp_path, name):
    stored = pytestconfig.rootpath / "tests" / "stored" / name
    write_designs(tmp_path / name, read_designs(stored))
    assert (tmp_path / name).read_text() == stored.read_text()


def test_stored_sites_open(pytestconfig):
    labels = (Label(875, 150), Label(1870, 150, site="level", states=(0.4, 1, 1.9)), Label(5300, 70, 1.6, "antibody"))
    assert read_designs(pytestconfig.rootpath / "tests/stored/designs-format-2.toml") == [
        Design("carrier", 7228, labels)
    ]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("d.csv", CSV.replace("3097", "7200"), "row 3: .*outside the molecule"),
        ("d.csv", CSV.replace("330", "wide"), "row 2: size_bp 'wide' is not a number"),
        ("d.csv", CSV.replace("330", ""), "row 2: size_bp is missing"),
        ("d.csv", CSV.replace("0.75", "0,75"), "row 3 has more cells"),
        ("d.csv", HEADER + 'a,7228,900,90,"1,250"\n', "row 2: .*1250 or 1.250"),
        ("d.csv", CSV + "Düse,5000,100,30,\n", "row 5: .*repeated"),
        ("d.csv", CSV + "Düse,7228,1032,330,\n", "row 5: .*repeated"),
        ("d.csv", CSV + "bare,10000,,,\n", "row 5: .*repeated"),
        ("d.csv", CSV.replace("amplitude", "amplitde"), "'amplitde' is not known"),
        ("d.csv", CSV.replace("size_bp", "girth"), "no column named size_bp"),
        ("d.csv", CSV.replace("0.75", '0.75,"note'), "quotation mark"),
        ("d.csv", CSV + "Total,24456,4000,500,\n", "row 5 looks like a row of totals"),
        ("d.csv", HEADER, "no designs"),
        ("d.csv", HEADER + "".join(f"d{n},900,,,\n" for n in range(MAX_DESIGNS + 1)), "limit of 10,000"),
        ("d.xlsx", b"PK\x03\x04junk", "not a readable .xlsx"),
        ("d.toml", TOML.replace("bare", "Düse"), "design 2 .*repeated"),
        ("d.toml", TOML.replace("labels", "lables"), "design 1 .*'lables' is not known"),
        ("d.toml", TOML.replace("330", "true"), "label 1: size_bp"),
        ("d.toml", TOML.replace("1032", "nan"), "outside the molecule"),
        ("d.toml", TOML.replace("10000", "7.2"), "design 2 .*length_bp is 7.2"),
        ("d.toml", TOML.replace('"bare"', "bare"), "line 6"),
        ("d.toml", "format = 4\n" + TOML, "format 4.*Upgrade"),
        ("d.toml", TOML.replace("1032", "0.14"), "label 1: centre_bp is 0.14, which looks like a fraction"),
        ("d.toml", TOML.replace("330", "330, site = true"), "label 1: site is True"),
        ("d.toml", TOML.replace("330", "330, site = 'a', states = 3"), "label 1: states is 3"),
        ("d.toml", TOML.replace("330", "330, site = 'a', states = [1]"), "design 1 .*has 1 state"),
        ("d.toml", TOML.replace("0 }", "0, site = 'a' }").replace("5 }", "5, site = 'a' }"), "two sites named 'a'"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_fault_is_named_with_its_place(make, name, content, message):
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        read_designs(make.file(name, content))


def test_a_table_may_do_without_its_header(make):
    table = read_table(make.file("t.txt", "# spectrum\n10;0,5\n100;0,25\n"), ["frequency_hz", "psd"], headerless=True)
    assert [(row.line, table.number(row, "psd")) for row in table.rows] == [(2, 0.5), (3, 0.25)]


def test_csv_keeps_text_as_text_and_leaves_the_rest_alone(tmp_path):
    write_csv(tmp_path / "t.csv", ["@a"], [["=1+1", "-2+3", " =x", "DB-5", "-1.5e-3", -1, float("nan"), None, "a\nb"]])
    with open(tmp_path / "t.csv", newline="") as file:
        assert list(csv.reader(file)) == [["'@a"], ["'=1+1", "'-2+3", "' =x", "DB-5", "-1.5e-3", "-1", "", "", "a\nb"]]


@pytest.mark.parametrize("suffix", ["toml", "csv"])
def test_rings_are_written_and_read(pytestconfig, tmp_path, suffix):
    designs = read_designs(pytestconfig.rootpath / "tests/stored/designs-format-3.toml")
    assert [design.circular for design in designs] == [True, False]
    write_designs(tmp_path / f"d.{suffix}", designs)
    assert read_designs(tmp_path / f"d.{suffix}") == designs


def test_a_sheet_says_circular_once_for_a_design_and_never_two_ways(tmp_path):
    book, rows = openpyxl.Workbook(), [("ring", 7228, 900, 150, True), ("ring", 7228, 2000, 150), ("cut", 7228)]
    for row in (("design", "length_bp", "centre_bp", "size_bp", "Circular?"), *rows):
        book.active.append(row)
    book.save(path := tmp_path / "d.xlsx")
    assert [design.circular for design in read_designs(path)] == [True, False]
    for cell, message in (("no", "circular in some of its rows"), ("nicked", "circular is 'nicked'")):
        book.active["E3"] = cell
        book.save(path)
        with pytest.raises(InputError, match=message):
            read_designs(path)
