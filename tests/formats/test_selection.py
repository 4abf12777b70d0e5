import pandas as pd
import pytest

from lsmjax import InputError
from lsmjax.formats.selection import parse_gates, read_listed


@pytest.mark.parametrize(
    ("given", "gates"),
    [
        (["dwell=0.5ms:2ms"], {"dwell_s": (5e-4, 2e-3)}),
        (["Dwell = 0,5 : 2 ms"], {"dwell_s": (5e-4, 2e-3)}),
        (["dwell=500µs:", "dwell=:0.002"], {"dwell_s": (5e-4, 2e-3)}),
        (["depth=0.1nA:", "area=:200fC"], {"depth_pa": (100, None), "area_pc": (None, 0.2)}),
        ({"dwell_s": (5e-5, None), "area": [0, float("inf")]}, {"dwell_s": (5e-5, None), "area_pc": (0, None)}),
        (None, {}),
    ],
)
def test_gates_as_people_write_them(given, gates):
    assert parse_gates(given) == gates


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (["width=1:2"], "not dwell, depth or area"),
        (["dwell=2ms"], "a lowest and a highest"),
        ({"dwell_s": 0.001}, "a lowest and a highest"),
        (["dwell=2ms:1ms"], "no range"),
        (["dwell=:"], "no range"),
        (["dwell=1pA:2pA"], "'1pA', which is not a dwell"),
        (["depth=-200:-100"], "zero or more"),
        (["depth=1,500:"], "not a depth"),
        ({"area_pc": (float("nan"), 1)}, "'nan'"),
    ],
)
def test_a_gate_that_is_unclear_is_refused(given, message):
    with pytest.raises(InputError, match=message):
        parse_gates(given)


def test_a_list_reads_alike_from_the_report_a_spreadsheet_and_pandas(tmp_path):
    wanted = {("=a, b.abf", "1", 7), ("c.abf", "", 1200)}
    (tmp_path / "report.csv").write_text('source,channel,index,design\r\n"\'=a, b.abf",1,7,x\r\nc.abf,,1200,y\r\n')
    (tmp_path / "excel.csv").write_text("Index;Source;Channel\n7;'=a, b.abf;1\n1.200;c.abf;\n", "utf-16")
    for only in (tmp_path / "report.csv", tmp_path / "excel.csv", pd.read_csv(tmp_path / "report.csv")):
        assert read_listed(only).events == wanted


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("source,index\na,1", "no column named channel"),
        ("source,channel,index\n", "no event"),
        ("source,channel,index\na,b,1.5", "index 1.5"),
    ],
)
def test_a_list_that_names_no_events_is_refused(tmp_path, text, message):
    (tmp_path / "list.csv").write_text(text)
    with pytest.raises(InputError, match=f"{message}.*") as error:
        read_listed(tmp_path / "list.csv")
    assert "list.csv" in str(error.value)
