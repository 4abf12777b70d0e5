import numpy as np
import pytest

from lsmjax.analysis.samples.series import Origin, compare_samples
from lsmjax.formats.samples import read_sheet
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
