import numpy as np
import pytest

from lsmjax.analysis.samples.series import Origin, compare_samples
from lsmjax.formats.analysis.samples import read_sheet
from tests.analysis.samples.pores import measured


def test_each_protein_gets_its_own_curve_and_they_share_the_blank(tmp_path):
    rng, lines, runs, origins = np.random.default_rng(0), ["file,sample,protein,conc (nM)"], [], {}
    (tmp_path / "f").touch()
    samples = [("", 0, 1), *((name, c, kd) for name, kd in (("IgG", 5), ("Fab", 50)) for c in (2, 10, 50, 250))]
    for protein, c, kd in samples:
        lines.append(f"f,{protein}{c},{protein},{c}")
        for pore in "ab":
            site = measured(rng, c / (c + kd), events=20000)._asdict()
            mixture = {"carrier": {"count": 9, "fraction": 1, "low": 0.9, "high": 1}}
            runs.append({"name": str(len(runs)), "ok": 9, "mixture": mixture, "sites": {"carrier": {"bait": site}}})
            origins[runs[-1]["name"]] = Origin(f"{protein}{c}", pore)
    (tmp_path / "s.csv").write_text("\n".join(lines))
    entries, warnings = compare_samples(read_sheet(tmp_path / "s.csv"), runs[0] | {"runs": runs}, origins)
    assert {c["where"]["protein"]: c["kd"] for c in entries["binding"]} == pytest.approx(
        {"IgG": 5, "Fab": 50}, rel=0.05
    )
    assert all(curve["samples"][0] == "0" for curve in entries["binding"]) and not warnings
    half = entries["samples"]["Fab50"]["sites"]["carrier"]["bait"]
    assert half["difference_low"] < 0.5 < half["difference_high"] < 0.7


def test_a_sick_run_and_a_run_without_the_design_say_nothing_of_a_site(tmp_path):
    def run(name, count, fraction, withheld=()):
        share = {"fraction": fraction, "low": max(fraction - 0.05, 0), "high": fraction + 0.05}
        entries = {"mixture": {"carrier": {"count": count, **share}}, "sites": {"carrier": {"bait": share}}}
        return {"name": name, "ok": 99, "withheld": withheld, **entries}

    (tmp_path / "s.csv").write_text("file,sample\ns.csv,x")
    runs = [run("good", 99, 0.4), run("sick", 99, 0.9, ["shares"]), run("empty", 0, 0.0)]
    origins = {one["name"]: Origin("x", one["name"]) for one in runs}
    entries, (warning,) = compare_samples(read_sheet(tmp_path / "s.csv"), runs[0] | {"runs": runs}, origins)
    assert entries["samples"]["x"]["sites"] == runs[0]["sites"] and "'sick' was left out" in warning
