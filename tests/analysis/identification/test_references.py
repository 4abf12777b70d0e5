import numpy as np
import pytest

from lsmjax.analysis.identification.references import fit_references
from lsmjax.errors import InputError
from tests.analysis.clouds import cloud, mirror, molecule, sibling


def pure(centre, events, seed):
    return cloud([centre], [events], seed)[0]


def test_a_reference_corrects_a_design_that_is_simulated_wrongly():
    first, second = molecule(0), sibling(molecule(0), 0.2)
    # The real first molecule looks more like the second's simulation than like its own.
    real = sibling(molecule(0), 0.08)
    simulated = {"first": pure(first, 300, 0), "second": pure(second, 300, 1)}
    classifier = fit_references({"new": pure(molecule(1), 40, 2), "first": pure(real, 150, 3)}, simulated, mirror)
    embeddings, _, which, _ = cloud([real, second, molecule(1)], 200, seed=4)
    embeddings[0] = np.nan
    probabilities = classifier.probabilities(embeddings)
    assert classifier.names == ("first", "second", "new")
    assert np.isnan(probabilities[0]).all()
    right = probabilities[1:].argmax(axis=1) == which[1:]
    assert right.mean() > 0.88
    assert probabilities[1:].max(axis=1).mean() == pytest.approx(right.mean(), abs=0.04)
    assert len(classifier.warnings) == 1 and "'new'" in classifier.warnings[0]


def test_one_reference_alone_is_one_class():
    classifier = fit_references({"only": pure(molecule(0), 10, 0)}, {}, mirror)
    assert classifier.probabilities(pure(molecule(0), 3, 1)).tolist() == [[1]] * 3


def test_too_small_a_reference_is_refused():
    with pytest.raises(InputError, match="'tiny' has only 9 usable events"):
        fit_references({"tiny": pure(molecule(0), 9, 0)}, {}, mirror)
