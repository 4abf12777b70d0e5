import shutil

import numpy as np
import pytest

from lsmjax.analysis.clusters.cluster import find_clusters
from lsmjax.analysis.latent import metrics
from lsmjax.analysis.latent.neighbours import unit
from lsmjax.analysis.variants.search import Evidence, find_variants
from lsmjax.errors import InputError
from lsmjax.models.encoder.distances import USUAL, Distances
from lsmjax.models.encoder.trained import Model, load_model
from lsmjax.models.weights import amend_card
from tests.analysis.clouds import cloud, molecule

SQUEEZE = 50


def squeezed(embeddings):
    """The same geometry on a small cap of the sphere: every cosine distance is divided by `SQUEEZE`."""
    ones = np.ones((len(embeddings), 1))
    return unit(np.hstack([np.sqrt(SQUEEZE - 1) * ones, embeddings, 0 * ones]))


def mirror(embeddings):
    return embeddings * np.repeat(np.float32([1, -1]), embeddings.shape[-1] // 2)


class Squeezed(Model):
    def embed_inputs(self, inputs):
        return squeezed(super().embed_inputs(inputs))


def test_an_encoder_with_another_scale_gets_distances_that_find_its_molecules():
    far = metrics.fit_distances(Squeezed(load_model("encoder-1").stored))
    assert dict(far) == pytest.approx({name: value / SQUEEZE for name, value in USUAL}, rel=0.3)
    centres = [molecule(seed) for seed in range(3)]
    embeddings, conformation, which, _ = cloud(centres, [300, 200, 15])
    control = Evidence(squeezed(cloud(centres, [300, 200, 0], seed=1)[0]))
    assert find_clusters(squeezed(embeddings), mirror, conformation, far=far).sizes.tolist() == [300, 200, 15]
    assert np.array_equal(
        find_variants(Evidence(squeezed(embeddings)), control, mirror, far=far).label == 0, which == 2
    )
    assert len(find_clusters(squeezed(embeddings), mirror, conformation)) == 1


def test_distances_are_kept_on_the_card_and_a_card_without_them_has_the_usual_ones(tmp_path, monkeypatch, pytestconfig):
    folder = shutil.copytree(pytestconfig.rootpath / "tests/stored/run-format-1", tmp_path / "run")
    assert load_model(folder).distances == USUAL
    monkeypatch.setattr(metrics, "fit_distances", lambda model: Distances(reach=0.3))
    metrics.write_distances(folder)
    assert load_model(folder).distances.reach == 0.3
    amend_card(folder, distances={"reach": -1})
    with pytest.raises(InputError, match=r"distances\.reach"):
        load_model(folder)
