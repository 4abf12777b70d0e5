"""Samples of known make-up on the second simulator, and measured runs, analysed with no designs or with wrong ones."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

from eval import codes, study
from eval.measured import read_measured
from eval.second_simulator import pool, simulate
from eval.studies.discovery import LAMBDA, OCCUPANCY, accuracy, drifting, place_errors
from lsmjax import Design, Label, Result, analyze, identify, read_designs, reconstruct

PAPERS, WORDS = study.molecules(), codes.listed(codes.three_sites())


def found(events, **keywords):
    return analyze(events, draw_map=False, **keywords)


def field(cluster, name):
    return np.array([label[name] for label in cluster["consensus"]["labels"]])


@cache
def mapped():
    events, truth = simulate([LAMBDA], 200, occupancy=OCCUPANCY, seed=1)
    return found(events, length_bp=LAMBDA.length_bp), truth


def test_bare_dna_is_sorted_by_length_in_runs_of_unlike_speed_and_make_up():
    ladder = [Design(str(length_bp), length_bp) for length_bp in (3000, 6000, 10_000, 20_000)]
    events, truth = pool([simulate(ladder, [30, 30, 90, 30]), simulate(ladder, [70, 30, 20, 20], seed=1, dwell_s=2e-3)])
    result = found(events, length_bp=10_000)
    assert sorted(result.clusters.length_bp) == pytest.approx([3000, 6000, 10_000, 20_000], rel=0.06)
    assert accuracy(result, truth) > 0.97 and result.summary["scale"] == {"assumed": False, "source": "length_bp"}
    assert np.median(np.abs(result.events.length_bp / truth.to_bp - 1)) < 0.08
    assert (result.events.fold_position - truth.fold_position).abs().quantile(0.8) < 0.03


def test_proteins_on_lambda_are_the_sites_of_one_molecule():
    result, truth = mapped()
    (cluster,), bound = result.summary["clusters"], np.array([list(map(int, word[1:])) for word in truth.word])
    assert field(cluster, "centre_bp") == pytest.approx([x.centre_bp for x in LAMBDA.labels], abs=0.01 * 48_502)
    assert field(cluster, "occupancy") == pytest.approx(bound.mean(axis=0), abs=0.06)
    assert np.mean((result.events.filter(like="site_") > 0.5) == bound) > 0.9
    assert "count as sites" in cluster["note"]


def test_each_events_labels_are_its_own_and_have_true_errors():
    result, truth = mapped()
    errors_bp, stated_bp = place_errors(result, truth, LAMBDA)
    assert 100 < np.median(errors_bp) < 0.02 * LAMBDA.length_bp
    assert np.mean(errors_bp < 2 * stated_bp) > 0.85 and np.mean(errors_bp < stated_bp / 2) < 0.7
    rows = result.labels["index"]
    assert np.array_equal(np.bincount(rows, minlength=200), result.events["labels"])
    in_fold = result.labels.time_s / truth.dwell_s[rows].to_numpy() < truth.fold_position[rows].to_numpy()
    assert result.labels.position_bp[in_fold].isna().mean() > 0.95


def test_found_molecules_and_labels_are_saved_and_an_edited_found_toml_is_kept(tmp_path):
    result = mapped()[0]
    result.save(tmp_path)
    assert read_designs(tmp_path / "found.toml") == result.found and len(result.found[0].sites) == 4
    loaded = Result.load(tmp_path)
    pd.testing.assert_frame_equal(loaded.labels, result.labels, check_dtype=False, rtol=1e-4)
    assert loaded.events.site_s1.dtype == loaded.events.length_bp.dtype == float
    edited = (tmp_path / "found.toml").read_text().replace("found_0", "lambda")
    (tmp_path / "found.toml").write_text(edited)
    loaded.save(tmp_path)
    assert (tmp_path / "found.toml").read_text() == edited
    assert read_designs(tmp_path / "found-2.toml") == result.found


def test_a_speed_that_drifts_along_the_molecule_is_fitted():
    always = replace(LAMBDA, labels=LAMBDA.with_word("b1111").labels)
    read = reconstruct(drifting(simulate([always], 100, seed=2), 0.3), length_bp=LAMBDA.length_bp)
    assert [x.centre_bp for x in read.labels] == pytest.approx([x.centre_bp for x in LAMBDA.labels], abs=500)


def test_a_codes_words_are_clusters_that_name_the_next_run_unless_they_are_to_be_sites():
    events, truth = simulate(WORDS, 320, seed=3)
    result = found(events)
    assert len(result.clusters) == 8 and accuracy(result, truth) > 0.93
    assert result.summary["scale"]["assumed"] and "separate words" in result.summary["clusters"][0]["note"]
    names = truth.design.groupby(result.events.cluster).agg(lambda own: own.mode()[0])
    events_later, later = simulate(WORDS, 200, "13nm", seed=4)
    called = identify(events_later, designs=result.found).design.map(lambda name: names[int(name[6:])])
    assert np.mean(called == later.design) > 0.92
    (cluster,) = found(events, varying_labels="sites").summary["clusters"]
    assert field(cluster, "occupancy") == pytest.approx([1, 0.5, 0.5, 0.5, 1], abs=0.1)


def test_molecules_have_their_own_heights_and_sizes():
    isoform = Design("isoform", 4000, (Label(800, 150, 0.6), Label(2400, 150, 1.8)))
    events, truth = simulate([PAPERS["DB11"], PAPERS["DB9"], isoform], [160, 130, 40], seed=5)
    wide, narrow, short = (result := found(events)).summary["clusters"]
    assert accuracy(result, truth) > 0.92
    assert [field(x, "size_bp").mean() for x in (wide, narrow)] == pytest.approx([330, 270], rel=0.07)
    assert field(wide, "centre_bp") + field(wide, "centre_bp")[::-1] == pytest.approx(7228, abs=1)
    assert short["consensus"]["length_bp"] == pytest.approx(4000, rel=0.05)
    assert field(short, "amplitude") == pytest.approx([0.6, 1.8], rel=0.15)


def test_fragments_junk_and_lost_labels_make_no_molecule():
    flaws = {"broken_share": 0.3, "foreign_share": 0.1, "missing_share": 0.03}
    assert len(found(simulate([WORDS[5]], 500, "nanopipette", seed=6, **flaws).events).clusters) == 1


def test_the_wrong_tube_is_said_to_be_so_and_is_read():
    result = found(simulate([PAPERS["DB5"]], 100, seed=7).events, designs=codes.carriers())
    assert result.mixture.fraction["unknown"] > 0.95 and result.summary["scale"]["assumed"]
    assert any("not what you listed" in text and "extra label" in text for text in result.warnings)
    assert [len(design.labels) for design in result.found] == [6]


def test_the_wrong_designs_do_not_bend_the_heights_of_what_is_found():
    (cluster,) = found(simulate([PAPERS["polyT"]], 60).events, designs=[PAPERS["DB11DB6"]]).summary["clusters"]
    assert np.sort(field(cluster, "amplitude")) == pytest.approx([0.3, 0.4, 0.5, 0.7, 1, 1], rel=0.2)


def test_an_inexact_designs_file_is_not_another_molecule():
    flaws = {"label_width": 0.7, "label_height": 1.3, "shift_bp": 150, "missing_share": 0.03}
    result = found(simulate(WORDS[3:6], 300, seed=8, **flaws).events, designs=WORDS)
    assert not result.found and result.summary["scale"]["source"] == "designs"


def test_three_measured_runs_are_three_molecules(shared):
    measured = read_measured(shared / "real-events")
    result = found(measured.events)
    assert sorted(len(design.labels) for design in result.found) == [2, 3, 4]
    assert accuracy(result, pd.DataFrame({"design": measured.design})[measured.scored]) > 0.88
    assert not found(measured.events, designs=measured.designs).found
