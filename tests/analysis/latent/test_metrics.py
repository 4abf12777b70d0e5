import shutil

import numpy as np
import pytest

from lsmjax.analysis.latent import metrics
from lsmjax.analysis.latent.neighbours import unit
from lsmjax.errors import InputError
from lsmjax.models.encoder.distances import USUAL, Distances
from lsmjax.models.encoder.trained import Model, load_model
from lsmjax.models.weights import amend_card

SQUEEZE = 50


def squeezed(embeddings):
    """The same geometry on a small cap of the sphere: every cosine distance is divided by `SQUEEZE`."""
    ones = np.ones((len(embeddings), 1))
    return unit(np.hstack([np.sqrt(SQUEEZE - 1) * ones, embeddings, 0 * ones]))


class Squeezed(Model):
    def embed_inputs(self, inputs):
        return squeezed(super().embed_inputs(inputs))


def test_an_encoder_with_another_scale_gets_distances_on_that_scale():
    far = metrics.fit_distances(Squeezed(load_model("encoder-1").stored))
    assert dict(far) == pytest.approx({name: value / SQUEEZE for name, value in USUAL}, rel=0.3)


def test_distances_are_kept_on_the_card_and_a_card_without_them_has_the_usual_ones(tmp_path, monkeypatch, pytestconfig):
    folder = shutil.copytree(pytestconfig.rootpath / "tests/stored/run-format-1", tmp_path / "run")
    assert load_model(folder).distances == USUAL
    monkeypatch.setattr(metrics, "fit_distances", lambda model: Distances(kernel=0.1))
    metrics.write_distances(folder)
    assert load_model(folder).distances.kernel == 0.1
    amend_card(folder, distances={"kernel": -1})
    with pytest.raises(InputError, match=r"distances\.kernel"):
        load_model(folder)
