"""The test of a molecule against a control, on made-up counts."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import kstest

from lsmjax import Design, Label
from lsmjax.analysis.discovery.discovery import Members
from lsmjax.analysis.variants import search
from lsmjax.analysis.variants.novelty import novelty_p
from tests.analysis.clouds import cloud, mirror, molecule

COMMON = molecule(0, symmetric=True)
RARE = molecule(1)


@pytest.fixture(autouse=True)
def no_edits(monkeypatch):
    monkeypatch.setattr(search, "_edited", lambda *_: ([], 0.0))


def variants_of(counts, control_counts, listed=0, chance=1.0, broken=0.0):
    """Events that are surely their molecules, but for the last molecule's, which have this `chance` and `broken`."""
    which = [np.repeat(np.arange(len(counts)), own) for own in (counts, control_counts)]
    last = [own == len(counts) - 1 for own in which]
    discovery = SimpleNamespace(
        designs=[Design(str(n), 2000 * (n + 1), (Label(500, 100),) * (n % 2)) for n in range(len(counts))],
        listed=listed,
        members=[Members(own, np.where(rows, chance, 1)) for own, rows in zip(which, last, strict=True)],
        called=[SimpleNamespace(calls=SimpleNamespace(broken=broken * rows)) for rows in last],
    )
    return search.find_variants(discovery, [], np.ones(sum(counts), bool), sum(control_counts))


def test_the_papers_sixteen_have_their_exact_p_value_and_a_useful_bound():
    variants = variants_of([7947, 16], [3461, 0])
    (variant,) = variants.found
    assert np.flatnonzero(variants.label == 0).tolist() == list(range(7947, 7963))
    assert variant.p_value == pytest.approx((7963 / 11424) ** 16, rel=0.01)
    # The paper's bound is for a region that was fixed beforehand. Ours pays for the search.
    assert 8.7e-4 < variant.false_positive_bound < 16 / 7963
    assert variant.control_count == 0 and variant.low < 16 / 7963 < variant.high
    assert not variants.warnings


def test_molecules_that_the_control_also_has_seldom_raise_an_alarm():
    rng, shares = np.random.default_rng(0), [0.94] + [0.005] * 12
    assert np.mean([variants_of(*rng.multinomial(800, shares, 2)).found != () for _ in range(200)]) <= 0.05


def test_a_split_that_is_significant_alone_is_not_among_twenty_molecules():
    assert variants_of([1000, 7], [1007, 0]).found  # 7 of 7 in the sample: p = 1/128
    assert not variants_of([1000, *[5] * 20, 7], [1007, *[5] * 20, 0]).found


@pytest.mark.parametrize("doubt", [{"chance": 0.7}, {"broken": 0.9}])
def test_doubtful_and_broken_events_are_no_evidence(doubt):
    assert not variants_of([1000, 40], [1000, 0], **doubt).found


def test_a_molecule_must_be_twice_as_common_as_in_the_control_and_a_listed_one_four_times():
    assert not variants_of([5000, 1500], [5600, 900]).found
    assert not variants_of([1700, 300], [1900, 100], listed=2).found
    (variant,) = variants_of([1700, 300], [1900, 100]).found
    assert variant.low < 200 / 2000 < variant.high and variant.control_count == 100


@pytest.mark.parametrize(("events", "controls"), [(0, 100), (1, 100), (10, 100), (100, 0), (100, 1), (2000, 100)])
def test_too_small_a_sample_or_control_is_said_to_be_so(events, controls):
    variants = variants_of([events, events // 100], [controls, 0])
    assert not variants.found and (variants.label == -1).all()
    assert f"The {'sample' if events < 100 else 'control'} is too small" in variants.warnings[0]


def test_a_control_that_cannot_bound_the_background_below_the_variant_is_said_to_be_small():
    variant = search.Variant(np.arange(10), 0.005, 0.002, 0.009, 1, 0.01, 0.006, 1)
    assert "too small to rule out" in search._control_warnings(5, 2000, 2000, [variant])[0]


def test_novelty_is_uniform_for_background_and_least_for_a_stranger():
    embeddings, _, which, _ = cloud([RARE, COMMON], [600, 5])
    background = cloud([RARE], [3000], seed=1)[0]
    embeddings[0], background[0] = np.nan, np.nan
    p = novelty_p(embeddings, background, mirror)
    assert np.isnan(p[0]) and kstest(p[1:][which[1:] == 0], "uniform").pvalue > 0.01
    assert p[1:][which[1:] == 1] == pytest.approx(1 / 3000)
    assert np.isnan(novelty_p(embeddings, background[:2], mirror)).all()
