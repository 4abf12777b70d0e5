import json

import numpy as np
import pytest

from eval import study
from eval.figures import invariance
from eval.figures.lab_table import Condition, read_entries
from lsmjax.analysis.latent.orientation import mirror
from lsmjax.api.simulate import simulate
from lsmjax.errors import InputError
from lsmjax.models.encoder.trained import load_model

HEADER = "file,molecule,chip,voltage\n"


@pytest.fixture
def table(tmp_path):
    def write(text, encoding="utf-8"):
        for name in ("a.npz", "b.npz"):
            (tmp_path / name).touch()
        (tmp_path / "lab.csv").write_text(text, encoding=encoding)
        return tmp_path / "lab.csv"

    return write


def run(table, out):
    invariance.main(invariance.arguments().parse_args(["--table", str(table), "--out", str(out)]))
    return json.loads((out / "invariance-measured.json").read_text())


def test_a_table_reads_as_a_spreadsheet_saves_it(table):
    text = "Our runs\n\nFile;Molecule;Chip;Voltage (mV);Diameter (nm)\r\n"
    text += ".\\a.npz;DB5;007;300;9,5\r\nb.npz;DB5;µ2;-400;\r\n"
    entries = read_entries(table(text, "utf-16"))
    assert [entry.path.name for entry in entries] == ["a.npz", "b.npz"]
    assert [entry.condition for entry in entries] == [Condition("DB5", "007", 0.3, 9.5), Condition("DB5", "µ2", 0.4)]


def test_names_match_in_any_case_and_a_chip_is_described_once(table):
    text = HEADER[:-1] + ",diameter_nm,manufacturer,Remarks\na.npz,DB5,A1,0.3,9,Own,fine\nb.npz,db5,a1,0.4,,,\n"
    assert read_entries(table(text))[1].condition == Condition("DB5", "A1", 0.4, 9, "Own")


@pytest.mark.parametrize("voltage", ["0.3", "300", "300 mV", "0.3V"])
def test_voltages_may_be_in_either_unit(table, voltage):
    assert read_entries(table(f"{HEADER}a.npz,DB5,A,{voltage}\nb.npz,DB5,B,1\n"))[0].condition.voltage_v == 0.3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER + "a.npz,DB5,A,0.3\ngone.npz,DB5,B,0.3\n", r"row 3.*gone\.npz does not exist"),
        ("file,molecule,chip,voltage,colour\na.npz,DB5,A,0.3,red\n", "row 1.*'colour' is not known"),
        (HEADER + "a.npz,DB5,,0.3\n", "row 2.*chip is missing"),
        (HEADER + "a.npz,DB5,A,high\n", "row 2.*'high' is not a voltage"),
        (HEADER + "a.npz,DB5,A,0.3\n./a.npz,DB5,B,0.3\n", "row 3.*also in.*row 2"),
        (HEADER[:-1] + ",diameter_nm\na.npz,DB5,A,0.3,-9\n", "row 2.*diameter_nm is -9"),
        (HEADER + "a.npz,DB5,A,0.3\nb.npz,DB9,A,0.3\n", "no molecule under two conditions"),
        (HEADER + "a.npz,DB5,A,0.3\nb.npz,DB5,B,0.3\n", r"row 2.*a\.npz"),
        (HEADER, "no rows"),
    ],
)
def test_a_bad_table_is_refused_by_row(table, tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        run(table(text), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_labs_files_show_a_mislabelled_sample_and_too_few_events(table, tmp_path):
    molecules = study.molecules()
    path = table(HEADER + "a.npz,X,A,0.3\nb.npz,X,A,0.4\nc.npz,X,B,0.3\n")
    for seed, (file, name) in enumerate({"a.npz": "DB11DB6", "b.npz": "DB11DB6", "c.npz": "DB5"}.items()):
        simulate([molecules[name]], 100, tmp_path / file, seed=seed)
    found = run(path, tmp_path / "out")
    assert found["data"] == "measured" and (tmp_path / "out" / "invariance-measured.png").exists()
    assert found["largest"]["across chips"] > study.MARGIN
    assert found["largest"]["across voltages"] < 0.05

    simulate([molecules["DB5"]], 12, tmp_path / "c.npz")
    with pytest.raises(InputError, match=r"row 4: there are \d+ usable events"):
        run(path, tmp_path / "out")


def test_a_chips_liking_for_one_end_is_no_shift():
    model, rng = load_model(), np.random.default_rng(0)
    forward = rng.standard_normal(model.config.embedding) + 0.3 * rng.standard_normal((200, model.config.embedding))
    chips = {Condition("X", "A", 0.3): forward[:100], Condition("X", "B", 0.3): mirror(model, forward[100:])}
    assert invariance.distance(*chips.values()) > 0.5
    assert invariance.shifts(model, chips, rng)[0][0]["shift"] < 0.01
