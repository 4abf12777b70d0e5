from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

from eval import codes, second_simulator
from lsmjax import analyze
from lsmjax.analysis.clusters.clarity import clear_conformation
from lsmjax.analysis.clusters.cluster import Clusters, find_clusters
from lsmjax.analysis.identification.calls import Calls
from lsmjax.analysis.latent import orientation
from lsmjax.analysis.measurement import measure
from lsmjax.analysis.regrouping import moved_by_calls
from lsmjax.models.encoder.trained import load_model

CLEAR = np.repeat([0, 1, 2], [40, 30, 20])


def test_without_designs_folded_events_are_placed_better_than_by_the_encoder():
    events, truth = second_simulator.simulate(codes.listed(codes.three_sites()), [90] * 8, "13nm")
    model, result = load_model(), analyze(events, draw_map=False)
    _, prepared, embeddings = measure(events, model)
    first = find_clusters(embeddings, partial(orientation.mirror, model), clear_conformation(prepared))
    before, after = (1 - adjusted_rand_score(truth.design, label) for label in (first.label, result.events.cluster))
    assert after < 0.8 * before
    sizes = [cluster["size"] for cluster in result.summary["clusters"]]
    assert sizes == sorted(sizes, reverse=True) == np.bincount(result.events.cluster + 1)[1:].tolist()
    assert len(sizes) == len(first)


def moved(label, chances, *, clear_called=CLEAR, broken=0.0, foreign_odds=0.0, orientation="forward"):
    """Three clusters' clear events, which the decoder all reads in reverse, and then one doubtful event."""
    count = len(CLEAR) + 1
    clusters = Clusters(np.append(CLEAR, label), np.zeros(count, bool), np.eye(3), np.zeros(3, bool))
    calls = replace(
        Calls.blank(count, 3),
        probabilities=np.vstack([np.eye(3)[clear_called], chances]),
        foreign_odds=np.append(np.zeros(len(CLEAR)), foreign_odds),
        foreign_share=np.full(count, 0.1),
        broken=np.append(np.zeros(len(CLEAR)), broken),
        orientation=np.array(["reverse"] * len(CLEAR) + [orientation]),
    )
    found = moved_by_calls(clusters, calls, np.arange(count) < len(CLEAR))
    assert np.array_equal(found.label[:-1], CLEAR) and not found.turned[:-1].any()
    return found.label[-1], found.turned[-1]


def test_a_doubtful_event_follows_the_decoder_and_faces_as_its_new_cluster_does():
    assert moved(0, [0.2, 0.8, 0], orientation="reverse") == (1, False)
    assert moved(0, [0.2, 0.8, 0], orientation="forward") == (1, True)


@pytest.mark.parametrize("flaw", [{"broken": 0.9}, {"foreign_odds": 100.0}])
@pytest.mark.parametrize("label", [0, -1])
def test_broken_and_foreign_events_stay_where_they_were(label, flaw):
    assert moved(label, [0, 1, 0], **flaw)[0] == label


def test_an_event_in_no_cluster_joins_only_a_sure_one():
    assert moved(-1, [0.2, 0.8, 0])[0] == -1
    assert moved(-1, [0.01, 0.99, 0])[0] == 1


@pytest.mark.parametrize("mistaken", [10, 30])
def test_no_event_passes_between_clusters_whose_barcodes_are_read_alike(mistaken):
    called = np.repeat([0, 1, 2], [40 + mistaken, 30 - mistaken, 20])
    assert moved(1, [1, 0, 0], clear_called=called)[0] == 1
    assert moved(0, [0, 1, 0], clear_called=called)[0] == 0
    assert moved(0, [0, 0, 1], clear_called=called)[0] == 2
