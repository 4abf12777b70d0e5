"""Made-up embeddings with a known truth, shaped like the encoder's: each molecule is a cloud on the sphere."""

import numpy as np

from lsmjax.analysis.latent.neighbours import unit

SIZE = 32


def mirror(embeddings):
    return np.where(np.arange(SIZE) < SIZE // 2, embeddings, -embeddings)


def molecule(seed, symmetric=False):
    centre = np.random.default_rng(1000 + seed).normal(size=SIZE)
    return unit(centre + mirror(centre) if symmetric else centre)


def sibling(centre, distance, seed=0):
    """A centre at this cosine distance, which is symmetric if the first is."""
    away = molecule(500 + seed, symmetric=True)
    return unit((1 - distance) * centre + np.sqrt(1 - (1 - distance) ** 2) * unit(away - (away @ centre) * centre))


def cloud(centres, counts, seed=0, sd=0.07):
    """Embeddings, their conformations, which centre each is from, and whether it was turned. Folds scatter more."""
    rng = np.random.default_rng(seed)
    which = rng.permutation(np.repeat(np.arange(len(centres)), counts))
    folded, turned = rng.random((2, len(which))) < 0.5
    points = unit(np.array(centres)[which] + sd * (1 + 0.5 * folded[:, None]) * rng.normal(size=(len(which), SIZE)))
    return np.where(turned[:, None], mirror(points), points), np.where(folded, "folded", "linear"), which, turned


def junk(count, seed=0):
    return unit(np.random.default_rng(seed).normal(size=(count, SIZE)))
