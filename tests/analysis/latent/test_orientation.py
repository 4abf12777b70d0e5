from types import SimpleNamespace

import numpy as np

from lsmjax.analysis.latent import orientation
from lsmjax.analysis.latent.neighbours import unit
from lsmjax.models.encoder.trained import load_model


class Towerless:
    """An encoder with no symmetry built in: a random rotation of a design's coarse bins."""

    config, recipe = SimpleNamespace(tower_hidden=0), None
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(9, 9)))[0]

    def embed_inputs(self, bins):
        return unit(bins[:, 3:-4].reshape(len(bins), 9, -1).mean(axis=2) @ self.rotation)


def test_an_encoder_without_a_tower_has_its_mirror_fitted(monkeypatch):
    def drawn(designs, which, *_):
        return SimpleNamespace(traces=np.array([design.bins() for design in designs])[which])

    monkeypatch.setattr(orientation, "simulate_inputs", drawn)
    model, bins = Towerless(), np.random.default_rng(1).random((20, 9)).repeat(27, axis=1)[:, 1:-1] ** 4
    mirrored = orientation.mirror(model, model.embed_inputs(bins))
    assert np.sum(mirrored * model.embed_inputs(bins[:, ::-1]), axis=1).min() > 0.99


def test_the_shipped_encoders_mirror_takes_a_trace_to_its_reverse():
    model, trace = load_model(), np.pad(np.ones(230, np.float32), 13)
    trace[40:50] = trace[80:90] = 2
    forward, reverse = model.embed_inputs(np.stack([trace, trace[::-1]]))
    assert orientation.mirror(model, forward) @ reverse > 0.9 > forward @ reverse
