import numpy as np
import pytest
from scipy.stats import beta, binom, kstest

from lsmjax.analysis.latent.neighbours import unit
from lsmjax.analysis.variants import candidates
from lsmjax.analysis.variants.novelty import novelty_p
from lsmjax.analysis.variants.search import Evidence, _control_warnings, find_variants
from lsmjax.analysis.variants.variant import Variant
from lsmjax.models.encoder.distances import USUAL
from tests.analysis.clouds import SIZE, cloud, junk, mirror, molecule, sibling

COMMON = molecule(0, symmetric=True)
RARE = molecule(1)


def search(centres, counts, control_counts, seed=0, strays=0):
    embeddings, conformation, which, _ = cloud(centres, counts, seed)
    embeddings[:strays], which[:strays] = junk(strays, seed), -1
    control = Evidence(*cloud(centres, control_counts, seed + 100)[:2])
    return find_variants(Evidence(embeddings, conformation), control, mirror), which


def test_the_papers_sixteen_are_one_variant_whichever_way_they_entered():
    variants, which = search([COMMON, RARE], [7947, 16], [3461, 0], strays=23)
    (variant,) = variants.found
    assert np.array_equal((variants.label == 0)[which >= 0], which[which >= 0] == 1)
    # Junk is uniform on the sphere, so this share of it lies within a fold's reach of the variant, either way round.
    near = beta.sf((1 - USUAL.folded_reach) ** 2, 1 / 2, (SIZE - 1) / 2)
    assert np.sum(variants.label[which == -1] == 0) <= binom.ppf(0.95, 23, near / 2)  # half of it is folded
    assert (7963 / 11424) ** 16 <= variant.p_value < 0.05
    # The paper's bound is for a region that was fixed beforehand. Ours pays for the search, and is still of use.
    assert 8.7e-4 < variant.false_positive_bound < 16 / 7963
    assert variant.control_count == 0 and variant.low < 16 / 7963 < variant.high
    assert not variants.warnings


def test_groups_that_the_control_also_has_seldom_raise_an_alarm():
    centres, rng = [COMMON, *map(molecule, range(1, 7))], np.random.default_rng(0)
    shares = [0.94] + [0.01] * 6
    alarms = [search(centres, *rng.multinomial(500, shares, 2), seed)[0].found != () for seed in range(40)]
    assert np.mean(alarms) <= 0.05


def test_junk_is_no_variant_however_much_there_is():
    assert not search([COMMON], [2000], [2000], strays=300)[0].found


def test_a_smear_of_stray_dips_is_no_variant():
    angle = np.random.default_rng(0).uniform(0, 2 * np.pi, (300, 1))
    ring = np.cos(angle) * molecule(2, symmetric=True) + np.sin(angle) * molecule(3, symmetric=True)
    assert not search([COMMON, *unit(ring)], [2000] + [1] * 300, [2000] + [0] * 300)[0].found


def test_a_group_that_is_never_linear_is_a_conformation():
    embeddings, conformation, which, _ = cloud([COMMON, RARE], [1000, 60])
    conformation[which == 1] = "folded"
    assert not find_variants(
        Evidence(embeddings, conformation), Evidence(*cloud([COMMON], [1000], 1)[:2]), mirror
    ).found


def test_fragments_are_no_evidence():
    embeddings, conformation, which, _ = cloud([COMMON, RARE], [1000, 14])
    control = Evidence(*cloud([COMMON], [1000], 1)[:2])
    conformation = np.where(which == 1, "linear", conformation).astype("U12")
    assert find_variants(Evidence(embeddings, conformation), control, mirror).found
    conformation[np.flatnonzero(which == 1)[4:]] = "odd_size"
    assert not find_variants(Evidence(embeddings, conformation), control, mirror).found


def test_a_molecule_that_another_pore_shifts_is_no_variant():
    assert not search([COMMON, sibling(COMMON, 0.2)], [0, 1500], [1500, 0])[0].found


def test_common_rare_and_near_variants_are_each_found_once():
    variants, which = search([COMMON, RARE, molecule(2), sibling(COMMON, 0.25)], [1500, 600, 20, 50], [2000, 0, 0, 5])
    assert [np.bincount(which[variant.rows]).argmax() for variant in variants.found] == [1, 3, 2]
    assert [len(variant.rows) for variant in variants.found] == pytest.approx([600, 50, 20], rel=0.1)


def test_the_bound_holds_for_background_that_had_no_part_in_the_search():
    """The sample's own ordinary events are such, and here some reach into the variant's region."""
    false, bounds = [], []
    for seed in range(10):
        variants, which = search([COMMON, sibling(COMMON, 0.17)], [700, 100], [200, 0], seed)
        false += [np.sum(which[variant.rows] == 0) / 700 for variant in variants.found]
        bounds += [variant.false_positive_bound for variant in variants.found]
    assert np.any(false) and np.all(np.less(false, bounds))


@pytest.mark.parametrize(("events", "controls"), [(0, 100), (1, 100), (10, 100), (100, 0), (100, 1), (2000, 100)])
def test_too_small_a_sample_or_control_is_said_to_be_so(events, controls):
    variants, _ = search([COMMON, RARE], [events, events // 100], [controls, 0])
    assert not variants.found and (variants.label == -1).all()
    assert f"The {'sample' if events < 100 else 'control'} is too small" in variants.warnings[0]


def test_novelty_is_uniform_for_background_and_least_for_a_stranger():
    embeddings, _, which, _ = cloud([RARE, COMMON], [600, 5])
    background = cloud([RARE], [3000], seed=1)[0]
    embeddings[0], background[0] = np.nan, np.nan
    p = novelty_p(embeddings, background, mirror)
    assert np.isnan(p[0]) and kstest(p[1:][which[1:] == 0], "uniform").pvalue > 0.01
    assert p[1:][which[1:] == 1] == pytest.approx(1 / 3000)
    assert np.isnan(novelty_p(embeddings, background[:2], mirror)).all()


def test_a_split_that_is_significant_alone_is_not_among_twenty_groups_searched():
    assert search([COMMON, RARE], [1000, 7], [1000, 0])[0].found  # 7 of 7 in the sample: p = 1/128
    others = [molecule(seed) for seed in range(2, 22)]
    assert not search([COMMON, RARE, *others], [1000, 7] + [10] * 20, [1000, 0] + [10] * 20)[0].found


def test_of_two_equal_splits_the_more_outlying_is_the_more_significant():
    variants, which = search([COMMON, sibling(COMMON, 0.5), sibling(COMMON, 0.95, 1)], [1500, 15, 15], [1500, 0, 0])
    far, near = variants.found
    assert (which[far.rows] == 2).all() and near.p_value > 5 * far.p_value


def test_a_group_that_is_hardly_ever_linear_is_a_conformation():
    embeddings, conformation, which, _ = cloud([COMMON, RARE], [1000, 60])
    conformation[np.flatnonzero((which == 1) & (conformation == "linear"))[4:]] = "folded"
    assert not find_variants(
        Evidence(embeddings, conformation), Evidence(*cloud([COMMON], [1000], 1)[:2]), mirror
    ).found


def test_the_interval_holds_the_excess_over_the_background_and_the_centre_is_the_molecules():
    (variant,) = search([COMMON, RARE], [1700, 300], [1900, 100])[0].found
    assert variant.low < 200 / 2000 < variant.high
    assert max(variant.centre @ RARE, variant.centre @ mirror(RARE)) > 0.997


@pytest.mark.parametrize(("second", "variants"), [(20, 1), (300, 2)])
def test_a_few_faulty_copies_belong_to_their_variant_but_many_are_another(second, variants):
    assert len(search([COMMON, RARE, sibling(RARE, 0.4)], [1500, 600, second], [2000, 0, 0])[0].found) == variants


def with_deep_folds(rare, folds, seed):
    """Events of `COMMON` and `RARE`, and then folds of `RARE` that lie scattered 0.63 away from it."""
    embeddings, conformation, *_ = cloud([RARE], [rare], seed)
    common = cloud([-RARE], [1000], seed + 1)
    away = junk(folds, seed)
    away = unit(away - np.outer(away @ RARE, RARE))
    deep = 0.37 * RARE + np.sqrt(1 - 0.37**2) * away
    return np.vstack([common[0], embeddings, deep]), np.concatenate([common[1], conformation, ["folded"] * folds])


def test_deep_folds_count_toward_a_variant_unless_the_control_has_them_too():
    embeddings, conformation = with_deep_folds(40, 20, 0)
    variants = find_variants(Evidence(embeddings, conformation), Evidence(*with_deep_folds(0, 0, 5)), mirror)
    assert (variants.label[-20:] == 0).sum() >= 15 and not variants.warnings
    variants = find_variants(Evidence(embeddings, conformation), Evidence(*with_deep_folds(0, 120, 5)), mirror)
    assert variants.found[0].control_count < 60


def test_a_control_that_cannot_bound_the_background_below_the_variant_is_said_to_be_small():
    variant = Variant(np.arange(10), 0.005, 0.002, 0.009, 1, 0.01, 0.006, RARE)
    assert "too small to rule out" in _control_warnings(5, 2000, 2000, [variant])[0]


def test_an_excess_along_a_border_is_the_edge_of_a_neighbour(monkeypatch):
    neighbour = sibling(COMMON, 0.5)
    monkeypatch.setattr(candidates, "_recentred", lambda *_: np.stack([COMMON, neighbour]))
    centres = [COMMON, neighbour, unit(COMMON + 1.1 * neighbour)]
    assert search(centres, [1500, 100, 0], [1500, 30, 0])[0].found
    assert not search(centres, [1500, 100, 250], [1500, 30, 0])[0].found


def test_a_small_group_is_outlying_although_its_events_have_close_neighbours():
    embeddings, conformation, which, _ = cloud([COMMON, RARE], [1000, 15])
    cells = candidates.find_cells(embeddings, conformation == "linear", mirror, USUAL, 0)
    assert cells.outlying[cells.cell[which == 1]].min() > 0.5 > cells.outlying[cells.cell[which == 0]].max()
