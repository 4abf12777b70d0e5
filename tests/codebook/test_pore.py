import numpy as np
import pytest

from eval import codes, second_simulator
from lsmjax import Design, Label, identify, simulate
from lsmjax.analysis.pipeline import Pipeline
from lsmjax.api.given.simulated_setup import experiment
from lsmjax.codebook.screening import screen_designs
from lsmjax.formats.events import write_events
from lsmjax.forward.conditions import preset

CODE = [codes.three_sites()]
OTHER = [Design("other", 7228, tuple(Label(centre_bp, 150) for centre_bp in range(700, 6600, 650)))]


@pytest.fixture(scope="module")
def poor_run(tmp_path_factory):
    path = tmp_path_factory.mktemp("like") / "run.npz"
    events, truth = second_simulator.simulate(CODE, 600, label_height=0.5, unsteadiness=2, broken_share=0.25)
    write_events(path, events)
    return path, truth


def test_a_poor_run_of_another_simulator_is_fitted_and_its_accuracy_predicted(poor_run):
    path, truth = poor_run
    (pore,), (usual,) = experiment({"like": path, "like_designs": CODE}, OTHER).pores, experiment({}, CODE).pores
    assert pore.conditions.middle("label_amplitude") == pytest.approx(0.5, rel=0.2)
    assert pore.conditions.middle("speed_sd") > 1.5 * usual.conditions.middle("speed_sd")
    assert 0.1 < pore.broken_share < 0.3

    with pytest.warns(UserWarning, match="as high as designed"):
        calls = identify(path, CODE)
    found = np.mean((calls["word"] == truth.word)[calls["status"] == "ok"])
    like, plain = (screen_designs(Pipeline(CODE), [each], events_a_design=600) for each in (pore, usual))
    # Two and a half standard errors of the difference.
    assert like.with_broken == pytest.approx(found, abs=0.06) and plain.word_accuracy > found + 0.12
    assert like.word_accuracy > like.with_broken and plain.with_broken is None


@pytest.mark.parametrize(("speed_sd", "amplitude", "fold_anywhere"), [(0.21, 1.0, 0.1), (0.35, 0.6, 0.8)])
def test_a_simulated_run_gives_back_its_conditions(speed_sd, amplitude, fold_anywhere, tmp_path):
    true = preset("10nm").pin(speed_sd=speed_sd, label_amplitude=amplitude, fold_anywhere=fold_anywhere)
    simulate(CODE, 400, tmp_path / "run.npz", pore=true)
    (found,) = experiment({"like": tmp_path / "run.npz"}, CODE).runs
    for name in ("speed_sd", "label_amplitude", "label_width", "folded_share"):
        assert found.middle(name) == pytest.approx(true.middle(name), rel=0.17), name
    assert found.middle("fold_anywhere") == pytest.approx(fold_anywhere, abs=0.3)


def test_a_run_of_other_molecules_is_not_taken_for_a_poor_pore(poor_run):
    chosen = experiment({"like": poor_run[0]}, OTHER)
    assert "--like-designs" in chosen.warnings[-1] and chosen.runs[0].middle("label_amplitude") == 1
