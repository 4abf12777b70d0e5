import jax
import numpy as np

from lsmjax.forward.library import as_barcodes, fixed_library, random_family
from lsmjax.molecules.barcode import SCAFFOLD_BP


def test_random_labels_fit_the_molecule_and_skip_the_unseen_sizes():
    barcodes = jax.lax.map(lambda key: random_family(key, 8), jax.random.split(jax.random.key(0), 2000))
    centre, size, present = np.asarray(barcodes.centre), np.asarray(barcodes.size), np.asarray(barcodes.amplitude) > 0
    size_bp = size[present] * SCAFFOLD_BP
    assert not ((size_bp >= 255) & (size_bp <= 285)).any()
    assert ((size_bp > 140) & (size_bp < 160)).any() and ((size_bp > 320) & (size_bp < 340)).any()
    assert (centre - size / 2)[present].min() > -0.002 and (centre + size / 2)[present].max() < 1.002
    assert set(present.sum(axis=-1).ravel()) == set(range(11))


def test_other_scaffolds_span_the_tracers_lengths_and_sizes():
    barcodes = jax.lax.map(lambda key: random_family(key, 2, 0.5), jax.random.split(jax.random.key(0), 2000))
    centre, size, amplitude, length_bp = map(np.asarray, barcodes)
    other, present = length_bp != SCAFFOLD_BP, amplitude > 0
    assert 0.45 < other.mean() < 0.55 and 2000 <= length_bp.min() < 2100 and 48_000 < length_bp.max() <= 50_000
    low_bp, high_bp = np.quantile((size * length_bp[..., None])[present & other[..., None]], [0.02, 0.98])
    assert 29 < low_bp < 45 and 450 < high_bp < 700
    overhang_bp = (np.abs(centre - 0.5) + size / 2 - 0.5) * length_bp[..., None]
    assert overhang_bp[present].max() < 15  # half the smallest label


def test_a_fixed_library_is_distinct_and_its_bins_agree():
    designs = fixed_library(300, (150, 210, 330), seed=0)
    both_ways = [*designs, *(design.mirrored() for design in designs if not design.symmetric)]
    assert len({(design.bins() > 0.5).tobytes() for design in both_ways}) == len(both_ways)
    assert {label.size_bp for design in designs for label in design.labels} == {150, 210, 330}
    expected = np.stack([design.bins() for design in designs])
    np.testing.assert_allclose(as_barcodes(designs).bins(), expected, atol=1e-3)
    np.testing.assert_allclose(
        expected[0].sum() * SCAFFOLD_BP / 241, sum(label.size_bp for label in designs[0].labels), rtol=1e-5
    )
