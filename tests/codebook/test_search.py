from dataclasses import replace
from itertools import combinations, pairwise

import numpy as np
import pytest

from lsmjax.codebook.edits import edit_distances
from lsmjax.codebook.risks import Risks
from lsmjax.codebook.search import choose
from lsmjax.errors import InputError
from lsmjax.forward.conditions import preset
from lsmjax.molecules.barcode import Design, Label, twins
from lsmjax.molecules.constraints import Constraints, Space


def design(*centres_bp):
    return Design("x", 7228, tuple(Label(centre_bp, 210) for centre_bp in centres_bp))


@pytest.mark.parametrize(
    "rules",
    [Constraints(), Constraints(10_000, (200, 400), (900, 1500, 2400, 5000, 6000, 9000), 2, 4, 600)],
)
def test_sampled_and_varied_designs_comply(rules):
    space, rng = Space(rules), np.random.default_rng(0)
    codes = space.sample(rng, 200)
    designs = [space.design(code) for code in codes + [space.vary(rng, code) for code in codes]]
    assert {len(found.labels) for found in designs} == set(range(rules.fewest_labels, rules.most_labels + 1))
    for found in designs:
        spans = [(label.centre_bp - label.size_bp / 2, label.centre_bp + label.size_bp / 2) for label in found.labels]
        gaps_bp = [after[0] - before[1] for before, after in pairwise([(0, 0), *spans, (rules.length_bp,) * 2])]
        assert min(gaps_bp) >= rules.spacing_bp
        assert {label.size_bp for label in found.labels} <= set(rules.sizes_bp)
        assert not rules.sites_bp or {label.centre_bp for label in found.labels} <= set(rules.sites_bp)


def test_a_small_space_is_counted_exactly_with_mirror_images_as_one():
    # Of the 15 words on four symmetric sites, 3 are palindromes and 12 pair up.
    space, rng = Space(Constraints(7000, (210,), (1400, 2800, 4200, 5600))), np.random.default_rng(0)
    assert not twins(map(space.design, space.distinct(rng, 9)))
    with pytest.raises(InputError, match="only 9 new designs"):
        space.distinct(rng, 10)
    with pytest.raises(InputError, match="only 8 new designs"):
        space.distinct(rng, 9, [space.design((0,))])


def test_edit_distance_counts_labels_in_the_nearer_direction():
    three = design(1000, 2000, 5000)
    others = [three, three.mirrored(), design(1000, 5000), design(), design(1000, 2100, 5000), design(1000, 2400, 5000)]
    distances = edit_distances([three], others)[0]
    np.testing.assert_allclose(distances[:4], [0, 0, 1, 3], atol=1e-5)
    assert 0 < distances[4] < distances[5] < 1
    np.testing.assert_allclose(edit_distances(others, [three])[:, 0], distances, atol=1e-5)


def test_what_one_bump_would_imitate_is_a_last_resort_and_is_named():
    sound = [design(1000, 3000), design(1000, 4500, 6000)]
    risky = {"single": design(3900), "merged": design(5000, 5230), "more": design(1000, 3000, 5500)}
    pool = [*(replace(one, name=name) for name, one in risky.items()), *sound, design(2500, 3200, 3900, 4600)]
    risks = Risks(preset("10nm"), 3)
    assert sorted(choose(risks.costs(pool, pool), 0, 3, np.random.default_rng(0))) in ([3, 4, 5], [2, 4, 5])
    assert "bare DNA into 'single', bare DNA into 'merged', 'x' into 'more'." in risks.warnings(pool)[0]
    assert not risks.warnings(pool[3:]) and not replace(risks, single_labels_allowed=True).warnings(pool[:2])


def test_twins_are_those_that_comparing_every_pair_finds():
    rng = np.random.default_rng(0)
    places = [rng.choice(np.arange(1, 7), rng.integers(4), replace=False) * 7228 / 7 for _ in range(120)]
    designs = [replace(design(*bp + rng.uniform(-18, 18, len(bp))), circular=rng.random() < 0.3) for bp in places]
    every = [(a, b) for a, b in combinations(designs, 2) if a.matches(b) or a.matches(b.mirrored())]
    assert len(every) > 100 and {(id(a), id(b)) for a, b, _ in twins(designs)} == {(id(a), id(b)) for a, b in every}


@pytest.mark.parametrize("seed", range(3))
def test_the_chosen_set_is_as_good_as_the_best_of_all(seed):
    rng = np.random.default_rng(seed)
    points = rng.standard_normal((14, 3))
    costs = np.exp(-np.linalg.norm(points - points[:, None], axis=2))

    def cost(rows):
        return np.triu(costs[np.ix_([0, 1, *rows], [0, 1, *rows])], 1).sum()

    rows = choose(costs, 2, 4, rng)
    assert len(set(rows) - {0, 1}) == 4
    assert cost(rows) < 1.03 * min(map(cost, combinations(range(2, 14), 4)))
