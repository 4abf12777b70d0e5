import csv

import numpy as np
import pytest

from lsmjax.errors import InputError
from lsmjax.formats.events import read_events
from lsmjax.signal.curation import PAPER_MIN_AREA_PC, curate, cut_by_area, fit_norms
from lsmjax.signal.events import Events
from lsmjax.signal.preparation.prepare import prepare

LEVEL_PA = 600


def events_of(shapes, snr=15, seed=0, **columns):
    """Each shape is a dwell in µs, a depth, and boxes (from, to, levels) in shares of the dwell."""
    rng = np.random.default_rng(seed)
    traces = []
    for dwell_us, depth, *boxes in shapes:
        size = round(dwell_us * rng.lognormal(0, 0.1))
        blockade = np.full(size, float(depth))
        for start, stop, levels in boxes:
            blockade[round(start * size) : round(stop * size)] += levels
        padded = np.pad(blockade, 120 + size // 4)
        traces.append(14000 - LEVEL_PA * (padded + rng.normal(0, 1 / snr, len(padded))))
    return Events.from_traces(traces, 1e6, **columns)


def statuses(shapes, **options):
    return curate(prepare(events_of(shapes)), **options).status


@pytest.mark.parametrize("dwell_us", [200, 1000, 5000])
def test_the_cut_follows_the_run_and_survives_a_crowd_of_collisions(dwell_us):
    collisions = [(us, 0.9) for us in np.geomspace(8, 35, 300)]
    status = statuses([(dwell_us, 1)] * 30 + collisions)
    assert (status[:30] == "ok").all() and (status[30:] != "ok").all()


def test_fragments_go_and_other_scaffolds_stay():
    molecules = [(1000, 1)] * 100 + [(1500, 1)] * 5 + [(200, 1)] * 20
    assert (statuses(molecules) == "ok").all()
    fragments = [(us, 1) for us in np.geomspace(30, 230, 20)]
    assert (statuses([(1000, 1)] * 100 + fragments)[100:] == "too_small").all()


def test_clogs_neither_count_nor_move_the_cut():
    status = statuses([(1000, 1)] * 30 + [(30_000, 2), (60_000, 1), (1000, 8)])
    assert status.tolist() == ["ok"] * 30 + ["too_large", "too_large", "too_deep"]


def test_a_given_cut_replaces_the_runs_own():
    shapes = [(2000, 1)] * 30 + [(450, 1), (220, 1)]
    assert statuses(shapes)[30:].tolist() == ["too_small"] * 2
    assert statuses(shapes, min_area_pc=PAPER_MIN_AREA_PC)[30:].tolist() == ["ok", "too_small"]
    with pytest.raises(InputError, match="smallest area"):
        statuses(shapes, min_area_pc=np.nan)


def test_each_run_has_its_own_cut():
    events = events_of([(3000, 1)] * 30 + [(200, 1)] * 3, run=["slow"] * 30 + ["fast"] * 3)
    assert cut_by_area(prepare(events)).ok.all()


LABEL = 330 / 7228
KINDS = [
    ("linear", (1000, 1)),
    ("linear", (1000, 1, (0.02, 0.02 + LABEL, 1))),
    ("linear", (1000, 1, (0.98 - LABEL, 0.98, 1.3))),
    ("linear", (1000, 1, *((start, start + LABEL, 1) for start in np.arange(0.03, 0.4, 0.065)))),
    ("folded", (950, 1, (0, 0.04, 1))),
    ("folded", (750, 1, (0, 0.35, 1), (0.1, 0.1 + LABEL, 1))),
    ("folded", (600, 1, (0, 0.7, 1))),
    ("folded", (900, 1, (0.9, 1, 1))),
    ("fully_folded", (500, 2)),
]


@pytest.mark.parametrize("snr", [6, 30])
def test_folds_labels_and_knots_are_told_apart(snr):
    kinds = KINDS * 6 + [("knotted", (1000, 1, (0.5, 0.52, 2)))]
    curated = curate(prepare(events_of([shape for _, shape in kinds], snr)))
    assert curated.conformation.tolist() == [name for name, _ in kinds]


def test_tall_labels_on_every_molecule_are_no_knots():
    assert set(curate(prepare(events_of([(1000, 1, (0.5, 0.54, 2))] * 30))).conformation) == {"linear"}


def test_linear_only_rejects_the_rest_and_keeps_their_conformation():
    curated = curate(prepare(events_of([shape for _, shape in KINDS * 4])), linear_only=True)
    assert curated.status.tolist() == ["ok" if name == "linear" else "not_linear" for name, _ in KINDS * 4]
    assert curated.conformation.tolist() == [name for name, _ in KINDS * 4]


def test_neither_order_nor_company_matters_once_the_population_is_known():
    prepared = prepare(events_of([shape for _, shape in KINDS * 4] + [(40, 1)] * 9))
    whole = curate(prepared)
    order = np.random.default_rng(0).permutation(len(prepared))
    assert curate(prepared.select(order)).status.tolist() == whole.status[order].tolist()
    known = {"": fit_norms(prepared)}
    alone = [curate(prepared.select([row]), norms=known) for row in range(len(prepared))]
    assert [(one.status[0], one.conformation[0]) for one in alone] == list(
        zip(whole.status, whole.conformation, strict=True)
    )


@pytest.mark.parametrize("shapes", [[], [(1000, 1)], [(1000, 0)]])
def test_runs_of_one_event_or_none(shapes):
    assert (statuses(shapes) == "ok").tolist() == [depth > 0 for _, depth in shapes]


def test_measured_nanopipette_events_are_kept_and_about_two_in_three_are_folded(shared):
    prepared = prepare(read_events(shared / "real-events/events.npz"))
    with (shared / "real-events/labels.csv").open() as file:
        filtered = np.array([row["passed_filter"] == "true" for row in csv.DictReader(file)])
    curated = curate(prepared)
    np.testing.assert_array_equal(curated.ok[filtered], prepared.ok[filtered])
    assert 0.55 < np.mean(curated.conformation[curated.ok] != "linear") < 0.75
