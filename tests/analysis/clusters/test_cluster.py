import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

from lsmjax.analysis.clusters.cluster import _in_company, find_clusters, name_clusters, parted_by_run
from lsmjax.analysis.latent.neighbours import unit
from lsmjax.errors import InputError
from lsmjax.models.encoder.distances import USUAL
from tests.analysis.clouds import SIZE, cloud, junk, mirror, molecule, sibling


def test_two_orientations_are_one_molecule():
    centres = [molecule(0), molecule(1, symmetric=True), molecule(2)]
    embeddings, conformation, which, turned = cloud(centres, [300, 200, 100])
    clusters = find_clusters(embeddings, mirror, conformation)
    assert np.array_equal(clusters.label, which)
    assert clusters.symmetric.tolist() == [False, True, False]
    assert adjusted_rand_score(2 * which + turned * (which != 1), clusters.oriented) == 1


@pytest.mark.parametrize("events", [25, 200, 3000])
@pytest.mark.parametrize("symmetric", [False, True])
def test_a_pure_sample_is_one_molecule_despite_faulty_copies_and_junk(events, symmetric):
    centre = molecule(3, symmetric)
    embeddings, conformation, *_ = cloud([centre, sibling(centre, 0.3)], [events, events // 25], seed=events)
    embeddings[: events // 12] = junk(events // 12)
    clusters = find_clusters(embeddings, mirror, conformation)
    assert len(clusters) == 1
    assert np.mean(clusters.label[events // 12 :] == 0) > 0.98


def test_overlapping_molecules_are_parted():
    centre = molecule(4, symmetric=True)
    embeddings, conformation, which, _ = cloud([centre, sibling(centre, 0.045)], [700, 700], sd=0.085)
    clusters = find_clusters(embeddings, mirror, conformation)
    assert len(clusters) == 2
    assert adjusted_rand_score(which, clusters.label) > 0.6


def test_many_molecules():
    embeddings, conformation, which, _ = cloud([molecule(seed) for seed in range(40)], 60)
    assert adjusted_rand_score(which, find_clusters(embeddings, mirror, conformation).label) > 0.97


def test_rejected_and_stray_events_have_no_cluster_and_the_answer_repeats():
    embeddings, conformation, *_ = cloud([molecule(0, symmetric=True)], [200])
    embeddings[0], embeddings[1] = np.nan, -embeddings[1]
    first, second = (find_clusters(embeddings, mirror, conformation) for _ in range(2))
    assert first.label.tolist() == second.label.tolist() == [-1, -1] + [0] * 198


def test_identical_events_are_one_cluster():
    assert find_clusters(np.tile(molecule(0), (100, 1)), mirror).sizes.tolist() == [100]


@pytest.mark.parametrize("events", [0, 1, 10])
def test_too_few_events_are_said_to_be_so(events):
    clusters = find_clusters(junk(events), mirror)
    assert clusters.label.tolist() == [-1] * events and clusters.centres.shape == (0, SIZE)
    assert "at least 20" in clusters.warnings[0]
    assert name_clusters(clusters, np.ones((events, 1)), ["a"]) == []


def test_a_cluster_is_named_only_after_a_design_that_most_of_it_matches():
    embeddings, conformation, which, _ = cloud([molecule(seed) for seed in range(3)], [120, 90, 60])
    calls = np.where(which == 2, np.arange(len(which)) % 3, 1)
    clusters = find_clusters(unit(embeddings), mirror, conformation)
    assert name_clusters(clusters, np.eye(3)[calls], "abc", unknown=which == 1) == ["b", None, None]


def test_an_unknown_method_is_refused():
    with pytest.raises(InputError, match="umap-dbscan"):
        find_clusters(junk(0), mirror, method="kmeans")


def test_similar_clusters_from_different_runs_are_doubted():
    centre = molecule(4, symmetric=True)
    embeddings, conformation, which, _ = cloud([centre, sibling(centre, 0.18), molecule(5)], [200, 150, 100])
    clusters = find_clusters(embeddings, mirror, conformation)
    mixed, apart = (parted_by_run(clusters, run.astype(str), mirror) for run in (np.sort(which), which))
    assert len(clusters) == 3
    assert "(0 and 1)" in apart[0] and not mixed


def test_orientations_that_the_mirror_does_not_quite_match_are_one_molecule():
    embeddings, conformation, which, turned = cloud([molecule(0), sibling(molecule(0), 0.2)], [400, 400])
    kept = turned == (which == 1)
    assert len(find_clusters(embeddings[kept], mirror, conformation[kept])) == 1


def test_clouds_too_near_to_be_two_molecules_are_one_despite_a_valley():
    embeddings, conformation, *_ = cloud([molecule(0), sibling(molecule(0), 0.02)], [300, 300], sd=0.01)
    assert len(find_clusters(embeddings, mirror, conformation)) == 1


def test_a_nearly_symmetric_molecule_has_its_orientations_parted():
    centre = unit(molecule(4, symmetric=True) + 0.15 * unit(molecule(5) - mirror(molecule(5))))
    embeddings, conformation, _, turned = cloud([centre], [1400], sd=0.085)
    clusters = find_clusters(embeddings, mirror, conformation)
    assert clusters.symmetric.tolist() == [False] and adjusted_rand_score(turned, clusters.turned) > 0.6


@pytest.mark.parametrize(
    ("events", "sd", "passed"), [(150, 0.15, "linear"), (10, 0.05, "linear"), (300, 0.05, "folded")]
)
def test_a_loose_a_rare_or_an_always_folded_group_founds_no_cluster(events, sd, passed):
    main, other = cloud([molecule(0)], [1500])[0], cloud([molecule(1)], [events], seed=1, sd=sd)[0]
    assert len(find_clusters(np.vstack([main, other]), mirror, np.repeat(["linear", passed], [1500, events]))) == 1


def test_the_border_between_molecules_allows_for_their_shape_and_their_sizes():
    first = molecule(4, symmetric=True)
    second, rng = sibling(first, 0.08), np.random.default_rng(0)
    embeddings, conformation, which, _ = cloud([first, second], [2700, 300], sd=0.045)
    # Folds scatter along a direction that is partly that between the molecules, so the nearer centre often misleads.
    askew = unit(unit(second - first) + molecule(9, symmetric=True))
    embeddings = unit(embeddings + np.outer(rng.normal(0, 0.3, 3000) * (conformation == "folded"), askew))
    assert np.mean(find_clusters(embeddings, mirror, conformation).label == which) > 0.95


def test_strays_are_not_searched():
    points = np.vstack([cloud([molecule(0)], [200])[0], junk(50)])
    assert _in_company(points, mirror, USUAL).tolist() == [True] * 200 + [False] * 50


def test_a_chance_dip_does_not_part_one_long_cloud():
    centre = molecule(4, symmetric=True)
    smear = unit(np.linspace(centre, sibling(centre, 0.2), 20))
    assert [len(find_clusters(cloud(smear, 10, seed, sd=0.1)[0], mirror)) for seed in range(10)] == [1] * 10
