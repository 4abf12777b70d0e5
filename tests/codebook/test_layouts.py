import numpy as np
import pytest

from lsmjax.codebook.layouts import CodeSpace, code_layouts, resolved_gap_bp
from lsmjax.forward.conditions import preset
from lsmjax.molecules.symmetry import word_twins


@pytest.mark.parametrize(
    "space",
    [
        CodeSpace(1, None, 7228, (150,), (), 500),
        CodeSpace(8, None, 7228, (150, 330), (), 90),
        CodeSpace(8, None, 7228, (150, 210, 330), (), 500),
        CodeSpace(32, (0.5, 1.3), 7228, (60,), (), 130),
        CodeSpace(64, (0.5, 1.3), 20_000, (100, 200), (), 120),
        CodeSpace(3, None, 7228, (150,), (875, 1280, 1870, 2420, 2900), 200),
        CodeSpace(3, None, 7228, (150, 330), tuple(range(333, 7000, 417)), 100),
    ],
)
def test_every_layout_keeps_the_constraints_and_has_a_direction(space):
    for design in code_layouts(space):
        assert [site.site for site in design.sites] == [f"bit{number + 1}" for number in range(space.bits)]
        assert {site.amplitudes for site in design.sites} == {space.states or (0, 1)}
        centre_bp, size_bp = np.array([(label.centre_bp, label.size_bp) for label in design.labels]).T
        edges_bp = np.concatenate(
            [[0], np.ravel([centre_bp - size_bp / 2, centre_bp + size_bp / 2], "F"), [space.length_bp]]
        )
        assert np.diff(edges_bp)[::2].min() >= space.spacing_bp
        assert set(size_bp) <= set(space.sizes_bp)
        if space.places_bp:
            assert set(centre_bp) <= set(space.places_bp)
        else:  # the gaps are equal, but for that within a leading pair and a bare tail
            assert len(set(np.delete(np.diff(edges_bp)[::2], [1, -1]))) == 1
        assert len(design.labels) > space.bits and not any(word_twins([design]))


def test_a_wide_pore_or_a_slow_amplifier_needs_wider_gaps():
    sharp = preset("10nm")
    gaps_bp = [resolved_gap_bp(pore, 7228) for pore in (sharp, preset("25nm"), sharp.pin(bandwidth_hz=3e4))]
    assert 2 * sharp.middle("sensing_bp") <= gaps_bp[0] < min(gaps_bp[1:]) / 1.5
