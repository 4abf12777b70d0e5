from types import SimpleNamespace

import numpy as np

from lsmjax.analysis.clusters.clarity import clear_conformation

BARE = np.pad(np.ones(230), 13)


def linear_run(area_pc):
    count = len(area_pc)
    return SimpleNamespace(
        traces=np.tile(BARE, (count, 1)),
        conformation=np.full(count, "linear"),
        ok=np.ones(count, bool),
        area_pc=area_pc,
        runs=lambda: {"": np.arange(count)},
    )


def test_fragments_are_unclear_but_a_shorter_scaffold_is_not():
    rng = np.random.default_rng(0)
    whole = rng.lognormal(0, 0.1, 2000)
    for small, expected in ((rng.uniform(0.3, 0.55, 100), "odd_size"), (rng.lognormal(-1, 0.08, 100), "linear")):
        run = linear_run(np.concatenate([whole, small]))
        assert clear_conformation(run).tolist() == ["linear"] * 2000 + [expected] * 100


def test_a_spike_at_the_entry_is_a_fold_but_a_label_near_it_is_not():
    run = linear_run(np.ones(3))
    run.traces[0, 14:16] += 0.8
    run.traces[1, 20:26] += 1
    assert clear_conformation(run).tolist() == ["folded", "linear", "linear"]
