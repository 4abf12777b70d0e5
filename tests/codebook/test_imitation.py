import numpy as np
import pytest

from eval import codes, second_simulator
from lsmjax import Design, Label, identify
from lsmjax.api.given.simulated_setup import experiment
from lsmjax.codebook.screening import screen_designs
from lsmjax.formats.events import write_events
from lsmjax.models.encoder.trained import load_model

CODE = [codes.three_sites()]
OTHER = [Design("other", 7228, tuple(Label(centre_bp, 150) for centre_bp in range(700, 6600, 650)))]


@pytest.fixture(scope="module")
def poor_run(tmp_path_factory):
    path = tmp_path_factory.mktemp("like") / "run.npz"
    events, truth = second_simulator.simulate(CODE, 600, label_height=0.5, unsteadiness=2, broken_share=0.25)
    write_events(path, events)
    return path, truth


def test_a_poor_run_of_another_simulator_is_imitated_and_its_accuracy_predicted(poor_run):
    path, truth = poor_run
    (pore,), (usual,) = experiment({"like": path, "like_designs": CODE}, OTHER).pores, experiment({}, CODE).pores
    assert pore.conditions.middle("label_amplitude") == pytest.approx(0.5, rel=0.2)
    assert pore.conditions.middle("speed_sd") > 1.5 * usual.conditions.middle("speed_sd")
    assert 0.1 < pore.broken_share < 0.3

    with pytest.warns(UserWarning, match="as high as designed"):
        calls = identify(path, CODE)
    found = np.mean((calls["word"] == truth.word)[calls["status"] == "ok"])
    like, plain = (screen_designs(load_model(), CODE, [each], events_a_design=600) for each in (pore, usual))
    # Two and a half standard errors of the difference.
    assert like.with_broken == pytest.approx(found, abs=0.06) and plain.word_accuracy > found + 0.12
    assert like.word_accuracy > like.with_broken and plain.with_broken is None


def test_a_run_of_other_molecules_is_not_taken_for_a_poor_pore(poor_run):
    chosen = experiment({"like": poor_run[0]}, OTHER)
    assert "--like-designs" in chosen.warnings[-1] and chosen.runs[0].middle("label_amplitude") == 1
