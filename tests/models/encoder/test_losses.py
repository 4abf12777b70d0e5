import jax
import numpy as np
import pytest
from scipy.special import logsumexp

from lsmjax.models.encoder.losses import margin_loss, prototype_loss


def unit_rows(count, seed):
    rows = np.random.default_rng(seed).normal(0.4, 1, (count, 256))
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def test_the_margin_loss_is_the_papers_formula_at_its_batch_size():
    embeddings, identity = unit_rows(800, 0), np.arange(800) // 16
    first, second = np.triu_indices(800, 1)
    cosine = (embeddings @ embeddings.T)[first, second]
    expected = np.where(identity[first] == identity[second], 1 - cosine, np.maximum(0, cosine - 0.2)).mean()
    assert jax.jit(margin_loss)(embeddings, identity) == pytest.approx(expected, rel=1e-4)


def test_the_prototype_loss_is_cross_entropy_over_prototypes():
    embeddings, prototypes = unit_rows(512, 1), unit_rows(1024, 2)
    logits = embeddings @ prototypes.T / 0.06
    expected = np.mean(logsumexp(logits, axis=1) - np.diag(logits))
    assert jax.jit(prototype_loss)(embeddings, prototypes, prototypes[:512], 0.06) == pytest.approx(expected, rel=1e-4)
