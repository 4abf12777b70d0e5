from pathlib import Path

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

from lsmjax.analysis.clusters import dbscan, islands
from lsmjax.analysis.latent import latent_map
from lsmjax.analysis.latent.latent_map import LatentMap, fit_map
from lsmjax.analysis.latent.neighbours import unit
from lsmjax.errors import InputError
from tests.analysis.clouds import cloud, junk, mirror, molecule

STORED = Path(__file__).parents[2] / "stored" / "map-format-1.npz"


def test_a_later_run_lands_on_the_saved_maps_islands_and_the_papers_method_finds_them(tmp_path):
    centres = [molecule(0), molecule(1, symmetric=True)]
    (first, _, which, turned), (later, _, later_which, later_turned) = (cloud(centres, [160, 80], s) for s in (0, 1))
    drawn = fit_map(first, model_name="encoder", model_sha256="abc")
    drawn.save(tmp_path / "map.npz")
    loaded = LatentMap.load(tmp_path / "map.npz", "abc")
    assert np.allclose(loaded.place(first), drawn.places, atol=0.01)
    truth = np.concatenate([2 * which + turned * (which == 0), 2 * later_which + later_turned * (later_which == 0)])
    assert adjusted_rand_score(truth, dbscan(np.concatenate([drawn.places, loaded.place(later)]))) > 0.97

    clusters = islands(first, mirror)
    assert adjusted_rand_score(which, clusters.label) > 0.97
    assert len(set(clusters.turned[which == 0] ^ turned[which == 0])) == 1


@pytest.mark.parametrize("events", [0, 1, 10])
def test_too_few_events_give_no_map(events):
    assert fit_map(junk(events)) is None


def test_a_map_of_format_1_still_opens():
    drawn = LatentMap.load(STORED, "0123456789abcdef")
    places = drawn.place(np.array([[0, 1, 0, 0], [np.nan] * 4], np.float32))
    assert np.allclose(places, [[10, 0], [np.nan] * 2], equal_nan=True)
    assert drawn.place(np.empty((0, 4), np.float32)).shape == (0, 2)


def test_another_models_map_is_refused():
    with pytest.raises(InputError, match="another model, 'tiny'"):
        LatentMap.load(STORED, "ffff")
    with pytest.raises(InputError, match="size 4"):
        LatentMap.load(STORED).place(junk(2))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 2}, "Upgrade"),
        ({"format": 2, "landmarks": None}, "Upgrade"),
        ({"places": np.zeros((2, 2))}, "two coordinates"),
        ({"places": np.full((3, 2), np.nan)}, "damaged"),
        ({"landmarks": np.array([{}], object)}, "no plain array 'landmarks'"),
        ({"landmarks": None, "current": np.zeros(3)}, "not a map"),
    ],
)
def test_a_damaged_or_newer_map_is_refused(tmp_path, change, message):
    arrays = {**np.load(STORED), **change}
    np.savez(tmp_path / "map.npz", **{key: value for key, value in arrays.items() if value is not None})
    with pytest.raises(InputError, match=message):
        LatentMap.load(tmp_path / "map.npz")


def test_an_event_lands_by_its_nearest_landmark_and_never_between_islands():
    drawn = LatentMap(np.eye(3, dtype=np.float16), np.float32([[0, 0], [1, 0], [100, 0]]))
    between, beside = drawn.place(unit(np.array([[1, 0, 0.9], [1, 0.2, 0]])))
    assert between[0] < 1 and beside[0] < 0.01


def test_sampling_keeps_the_events_of_a_rare_variant(monkeypatch):
    monkeypatch.setattr(latent_map, "MOST_LANDMARKS", 100)
    monkeypatch.setattr(latent_map, "layout", lambda distances, seed: distances[:, :2])
    embeddings, _, which, _ = cloud([molecule(0), molecule(1, symmetric=True)], [2000, 10])
    assert (fit_map(embeddings, keep=which == 1).landmarks @ molecule(1, symmetric=True) > 0.7).sum() == 10
