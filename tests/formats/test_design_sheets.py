"""Spreadsheets of designs as labs keep them. Every warning is an error here, unless a test expects it."""

import warnings
from datetime import datetime

import numpy as np
import openpyxl
import pytest

from lsmjax.errors import InputError
from lsmjax.formats.designs import read_designs
from lsmjax.molecules.barcode import Design, Label

pytestmark = pytest.mark.filterwarnings("error")

DESIGNS = [Design("A", 7228, (Label(1032, 200), Label(3100, 200))), Design("B", 7228, (Label(2000, 300),))]
HEADER = "design,length_bp,centre_bp,size_bp\n"
ROWS = "A,7228,1032,200\nA,7228,3100,200\nB,7228,2000,300\n"
IN_KBP = "A,7.228,1.032,200\nA,7.228,3.1,200\nB,7.228,2,300\n"
WIDE = "A,7228,1032,200,3100,200\nB,7228,2000,300,,\n"
CLEAN = {
    "units in cells": HEADER + "A,7228 bp,1032bp,200 nt\nA,7.228 kbp,3.1kb,200 BP\nB,7228,2 kbp,300 base pairs\n",
    "units in titles": "Design,Length (kbp),Centre [kb],size_nt\n" + IN_KBP,
    "units in words": "Barcode,Scaffold length in kb,Position/kbp,Label width (bp each)\n" + IN_KBP,
    "a row of units": "design,length,centre,size\n,kbp,(kb),bp\n" + IN_KBP,
    "a column of units": "design,length,centre,size,amplitude,Unit\n"
    "A,7228,1032,200,1,bp\n,7.228,3.1,0.2,1,kbp\nB,7228,2000,300\n",
    "named units": "design,length,centre,size,centre unit\nA,7228,1032,200,bp\n,,3.1,200,kb\nB,7228,2,300,kb\n",
    "another's unit": HEADER.replace("\n", ",stock,unit\n") + ROWS.replace("\n", ",5,nM\n"),
    "decimal commas": ("Design,Length (kbp),Centre (kbp),Size\n" + IN_KBP).replace(",", ";").replace(".", ","),
    "second label": "design,length_bp,centre_bp,size_bp,centre_bp_2,size_bp_2\n" + WIDE,
    "numbered": "Name,Length,Label 1 centre (bp),Label 1 size,Centre2,size_2_bp\n" + WIDE.replace(",,", ",-,n/a"),
    "ordinals": "design,length,1st centre,1st size,2nd centre,2nd size\n" + WIDE,
    "repeated": ",,Label 1,,Label 2,\ndesign,length,centre,size,centre,size\n" + WIDE,
    "one size": "design,length_bp,size_bp,centre_1,centre_2\nA,7228,200,1032,3100\nB,7228,300,,2000\n",
    "the first's size": "design,length_bp,centre_bp,size_bp,centre_bp_2\nA,7228,1032,200,3100\nB,7228,2000,300,\n",
    "from R": HEADER.replace("\n", ",amplitude\n") + ROWS.replace("\n", ",NA\n"),
    "from a chat": f"```csv\n{HEADER}{ROWS}```\n",
    "total": HEADER + ROWS + "Total:,21684,6132,700\n",
    "total on top": HEADER + "SUMME,,6132,700\n" + ROWS,
    "total of sizes": HEADER + ROWS + "\n合计,,,700\n",
    "total beside": "No," + HEADER + "1,A,7228,1032,200\n2,,,3100,200\n3,B,7228,2000,300\nTotal,,,6132,700\n",
    "own columns": HEADER.replace("\n", ",Designer,Sample name,Status\n") + ROWS,
}
WARNED = {
    "unnamed total": (HEADER + ROWS + "\n,,6132,700\n", "row 6 sums up other rows"),
    "unnamed total, no gap": (HEADER + ROWS + ",,6132,700\n", "row 5 sums up other rows"),
    "name filled down": (HEADER + ROWS + "\nB,7228,6132,700\n", "row 6 sums up other rows"),
    "unknown word": (HEADER + ROWS + "Yhteensä,21684,6132,700\n", "row 5 sums up other rows"),
    "subtotal": (HEADER + ROWS.replace("B", "A Total,14456,4132,400\nB"), "row 4 sums up other rows"),
    "mean": (HEADER + ROWS + "Average,7228,2044,233.3\n", "row 5 sums up other rows"),
    "two blocks": (HEADER + "A,7228,1032,200\nB,7228,2000,300\nA,7228,3100,200\n", "row 4: .*'A' of row 2 is repeated"),
    "starts over": (HEADER + "A,7228,3100,200\n\nA,7228,1032,200\nB,7228,2000,300\n", "row 4: .*separate block"),
    "height": (HEADER.replace("\n", ",Peak height\n") + ROWS, "'Peak height' was not read. If it gives amplitude"),
    "two units": (HEADER.replace("\n", ",Size (nm)\n") + ROWS, r"'Size \(nm\)' was not read.*from 'size_bp'"),
    "comment": (HEADER + "# Monday, second try\n" + ROWS, "row 2 starts with #"),
    "sites": (HEADER.replace("\n", ",binding site\n") + ROWS, "'binding site' was not read"),
}
REFUSED = {
    "nm in a cell": (HEADER + ROWS.replace("300", "102 nm"), "row 4: size_bp is in 'nm'"),
    "nm in a title": (HEADER.replace("centre_bp", "centre_nm") + ROWS, "column 'centre_nm' is in 'nm'"),
    "percent": (HEADER.replace("centre_bp", "Centre (%)") + ROWS, "is in '%'"),
    "pA": (HEADER.replace("\n", ",Amplitude (pA)\n") + "A,7228,900,150,120\n", "is in 'pA'"),
    "NaN": (HEADER.replace("\n", ",amplitude\n") + "A,7228,900,150,NaN\n", "row 2: amplitude 'NaN' is not a number"),
    "ambiguous": (HEADER + 'A,7228,"1,032 kbp",200\n', "row 2: .*1032 or 1.032"),
    "fractions": (HEADER + "A,7228,0.25,0.02\n", "row 2: centre_bp is 0.25, which looks like a fraction"),
    "label or total": (HEADER + "A,7228,1000,150\n,,2000,150\n,,3000,300\n", "row 4 looks like a row of totals"),
    "stale total": (HEADER + ROWS + "\n,,6000,650\n", "row 6 looks like a row of totals"),
    "unnamed means": (HEADER + ROWS + "\n,,2044,233.3\n", "row 6 looks like a row of totals"),
    "no centre": (HEADER.replace("\n", ",size_bp_2\n") + ROWS, "none for centre_bp 2"),
    "misspelt": (HEADER.replace("\n", ",cnetre_bp_2\n") + ROWS, "Rename it to centre_bp_2"),
    "no size": (HEADER.replace("\n", ",centre_2,size_2\n") + "A,7228,900,150,2000,\n", "row 2: label 2: size_bp is"),
    "row twice": (HEADER.replace("\n", ",centre_2,size_2\n") + WIDE.replace("B", "A"), "row 3: .*'A' of row 2"),
    "side by side": (HEADER.replace("\n", ",design 2,length 2\n") + ROWS, "side by side"),
    "states in words": (HEADER.replace("\n", ",site,states\n") + "A,7228,900,150,a,low/high\n", "row 2: states is"),
    "state": (HEADER.replace("\n", ",site,state\n") + "A,7228,900,150,a,0/1\n", "Rename it to states"),
}


def saved(tmp_path, text, suffix):
    path = tmp_path / f"designs.{suffix}"
    if suffix == "csv":
        path.write_text(text, "utf-8")
        return path
    book = openpyxl.Workbook()
    for line in text.splitlines():
        book.active.append([int(cell) if cell.isdigit() else cell or None for cell in line.split(",")])
    book.save(path)
    return path


@pytest.mark.parametrize("case", CLEAN)
def test_a_sheet_reads_like_a_clean_one(tmp_path, case):
    for suffix in ["csv"] if ";" in CLEAN[case] else ["csv", "xlsx"]:
        assert read_designs(saved(tmp_path, CLEAN[case], suffix)) == DESIGNS


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
@pytest.mark.parametrize("case", WARNED)
def test_what_is_left_out_or_joined_is_said(tmp_path, case, suffix):
    text, message = WARNED[case]
    with pytest.warns(UserWarning, match=f"designs.{suffix}.*{message}"):
        assert read_designs(saved(tmp_path, text, suffix)) == DESIGNS


@pytest.mark.parametrize("case", REFUSED)
def test_what_is_ambiguous_is_refused_by_name(tmp_path, case):
    text, message = REFUSED[case]
    with pytest.raises(InputError, match=f"designs.csv.*{message}"):
        read_designs(saved(tmp_path, text, "csv"))


@pytest.mark.parametrize(
    "rows",
    [
        "A,7228,1000,150\nA,7228,2000,150\nA,7228,3000,300\n",
        "A,7228,1000,150\nB,7228,2000,150\nC,7228,3000,300\n",
        "A,7228,1000,150\n,,2000,150\n,,3000,150\n",
        "A,7228,1000,150\n\n,,2000,150\n\n,,3500,330\n",
        "min,7228,1000,150\nmax,7228,2000,150\ntotal RNA,7228,3500,330\n",
        "A,7228,1000,150\nmax,7228,1000,150\n,,2000,150\n",
    ],
)
def test_labels_that_only_resemble_totals_are_kept(tmp_path, rows):
    assert sum(len(design.labels) for design in read_designs(saved(tmp_path, HEADER + rows, "csv"))) == 3


@pytest.mark.parametrize("states", ["0.4 / 1 / 1.9", "0.4 1 1.9", "0,4/1/1,9", "[0.4, 1, 1.9]", "0.4,1,1.9"])
def test_sites_and_states_are_columns(tmp_path, states):
    text = f"Design;Length;Centre;Size;Site;States\nA;7228;900;150;;\n;;1500;150;bit 1;\n;;2000;150;level;{states}\n"
    labels = (Label(900, 150), Label(1500, 150, site="bit 1"), Label(2000, 150, site="level", states=(0.4, 1, 1.9)))
    assert read_designs(saved(tmp_path, text, "csv")) == [Design("A", 7228, labels)]


def test_a_cells_format_can_hold_its_unit_or_spoil_its_states(tmp_path):
    path = saved(tmp_path, HEADER.replace("\n", ",site,states\n") + ROWS, "xlsx")
    book = openpyxl.load_workbook(path)
    book.active["C3"], book.active["C3"].number_format = 3.1, '0.0" kbp"'
    book.active["C4"].number_format = '0.0," kbp"'
    book.active["B2"].number_format = "#,##0\\ _€"
    book.save(path)
    assert read_designs(path) == DESIGNS
    book.active["E2"], book.active["F2"] = "a", datetime(2026, 1, 2)
    book.save(path)
    with pytest.raises(InputError, match="row 2: states was turned into a date"):
        read_designs(path)


@pytest.mark.parametrize(
    ("encoding", "name"),
    [("cp1251", "образец"), ("cp1250", "próbka żółta"), ("cp1253", "δείγμα"), ("cp932", "試料"), ("gbk", "样品")],
)
def test_other_code_pages_are_read_and_the_guess_is_shown(make, encoding, name):
    with pytest.warns(UserWarning, match="does not say its encoding"):
        designs = read_designs(make.file("d.csv", (HEADER + ROWS.replace("B", name)).encode(encoding)))
    assert [design.name for design in designs] == ["A", name]


@pytest.mark.parametrize("name", ["modèle", "diseño", "blå prøve", "Größe 5 µm", "cœur", "ação", "a–b"])
def test_western_text_stays_western(make, name):
    with warnings.catch_warnings(action="ignore"):
        assert read_designs(make.file("d.csv", (HEADER + ROWS.replace("B", name)).encode("cp1252")))[1].name == name


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_a_damaged_sheet_gives_designs_or_one_message(tmp_path, suffix):
    rng = np.random.default_rng(0)
    texts = [*CLEAN.values(), *(text for text, _ in (*WARNED.values(), *REFUSED.values()))]
    for text in texts * (8 if suffix == "csv" else 1):
        path = saved(tmp_path, text, suffix)
        data = bytearray(path.read_bytes())
        for place in rng.integers(len(data), size=rng.integers(1, 4)):
            data[place] = rng.choice(list(b'0129,;\n"e-.( ') if rng.random() < 0.7 else 256)
        path.write_bytes(data[: rng.integers(len(data))] if rng.random() < 0.2 else data)
        try:
            with warnings.catch_warnings(action="ignore"):
                assert read_designs(path)
        except InputError as error:
            assert path.name in str(error)


def test_names_may_start_with_a_hash_and_columns_are_explained(tmp_path, caplog):
    with caplog.at_level("INFO", "lsmjax"):
        designs = read_designs(saved(tmp_path, "Name,Length,Centre,Size,By\n#1,7228 bp,1 kbp,200 bp,me\n", "csv"))
    assert designs == [Design("#1", 7228, (Label(1000, 200),))]
    assert "'Centre' is centre_bp, from kbp; 'Size' is size_bp; 'By' was not read" in caplog.text


def test_names_that_differ_only_in_case_are_pointed_out(tmp_path):
    with pytest.warns(UserWarning, match="row 4: 'a' was read as another design than 'A'"):
        assert len(read_designs(saved(tmp_path, HEADER + ROWS.replace("B", "a"), "csv"))) == 2
