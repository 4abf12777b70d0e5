import numpy as np
import pytest
from scipy.stats import kstest

from lsmjax.analysis.latent.neighbours import unit
from lsmjax.analysis.variants.novelty import novelty_p
from lsmjax.analysis.variants.search import Background, find_variants
from tests.analysis.clouds import cloud, junk, mirror, molecule, sibling

COMMON = molecule(0, symmetric=True)
RARE = molecule(1)


def search(centres, counts, control_counts, seed=0, strays=0, simulated=False):
    embeddings, conformation, which, _ = cloud(centres, counts, seed)
    embeddings[:strays], which[:strays] = junk(strays, seed), -1
    control = Background(*cloud(centres, control_counts, seed + 100)[:2], simulated)
    return find_variants(embeddings, control, mirror, conformation), which


def test_the_papers_sixteen_are_one_variant_whichever_way_they_entered():
    variants, which = search([COMMON, RARE], [7947, 16], [3461, 0], strays=23)
    (variant,) = variants.found
    assert (variants.label[which == 1] == 0).all() and (variants.label[which != 1] == 0).sum() <= 3
    assert (7963 / 11424) ** 16 <= variant.p_value < 0.05
    assert variant.false_positive_bound == pytest.approx(8.7e-4, rel=0.01)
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
    assert not find_variants(embeddings, Background(*cloud([COMMON], [1000], 1)[:2]), mirror, conformation).found


def test_fragments_are_no_evidence():
    embeddings, conformation, which, _ = cloud([COMMON, RARE], [1000, 14])
    control = Background(*cloud([COMMON], [1000], 1)[:2])
    conformation = np.where(which == 1, "linear", conformation).astype("U12")
    assert find_variants(embeddings, control, mirror, conformation).found
    conformation[np.flatnonzero(which == 1)[4:]] = "odd_size"
    assert not find_variants(embeddings, control, mirror, conformation).found


def test_a_molecule_that_another_pore_shifts_is_no_variant():
    assert not search([COMMON, sibling(COMMON, 0.2)], [0, 1500], [1500, 0])[0].found


def test_common_rare_and_near_variants_are_each_found_once():
    variants, which = search([COMMON, RARE, molecule(2), sibling(COMMON, 0.25)], [1500, 600, 20, 50], [2000, 0, 0, 5])
    assert [np.bincount(which[variant.rows]).argmax() for variant in variants.found] == [1, 3, 2]
    assert [len(variant.rows) for variant in variants.found] == pytest.approx([600, 50, 20], rel=0.1)


def test_a_simulation_is_trusted_less_than_a_control():
    arguments = [COMMON, sibling(COMMON, 0.3)], [2000, 150], [2000, 50]
    assert search(*arguments)[0].found
    assert not search(*arguments, simulated=True)[0].found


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
