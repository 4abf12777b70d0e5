"""The real objective, simulator included. Each config is compiled once, which is nearly all the cost."""

import json
import shutil
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from flax import nnx
from typer.testing import CliRunner

from lsmjax.analysis.latent import coordinates
from lsmjax.cli import build_app
from lsmjax.models.encoder.trained import load_model
from lsmjax.training import checkpoints
from lsmjax.training.networks import read_objective
from lsmjax.training.objectives.encoder import Library
from tests.training.toy import CONFIGS

RUN = Path(__file__).parents[1] / "stored" / "run-format-1"  # a tiny encoder that was stopped after its first step


def rows(folder):
    return [json.loads(line) for line in (folder / "metrics.jsonl").read_text().splitlines()]


@pytest.fixture(scope="module")
def resumed(tmp_path_factory):
    """The stored run's folder after 300 steps, what the command printed, and where it wrote axes and distances."""
    folder, with_axes = shutil.copytree(RUN, tmp_path_factory.mktemp("resumed") / "run"), []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(coordinates, "write_axes", with_axes.append)  # slow to compile, and tested with the axes
        patch.setattr("lsmjax.analysis.latent.metrics.write_distances", with_axes.append)
        command = ["train", "encoder", str(folder / "resolved.toml"), "--out", str(folder), "--steps", "300"]
        patch.setattr(sys, "argv", ["/somewhere/bin/lsmjax", *command])
        result = CliRunner().invoke(build_app(), command, catch_exceptions=False)
    return folder, result, with_axes


def test_a_stored_model_gives_what_it_gave_when_it_was_written():
    embedding = load_model(RUN).embed_inputs(1 + np.sin(np.arange(64)[None] / 3))[0]
    np.testing.assert_allclose(
        embedding, [-0.2705, -0.7486, 0.4114, -0.2406, 0.1104, 0.0926, -0.166, 0.3016], atol=2e-4
    )


def test_both_formats_of_checkpoint_hold_the_state_that_was_published():
    first, second = (
        checkpoints.latest(path, print) for path in (RUN / "checkpoints", RUN.parent / "checkpoints-format-2")
    )
    np.testing.assert_equal(second, first)
    for name, array in load_model(RUN).stored.arrays.items():
        np.testing.assert_array_equal(first.arrays[f"parameters-{name.replace('.', '-')}-value"], array)


def test_a_stored_checkpoint_resumes(resumed):
    folder, result, with_axes = resumed
    assert result.exit_code == 0 and result.stdout.startswith("Trained for 300 steps")
    assert "loop.steps was 150 and is now 300" in result.stderr
    assert rows(folder)[0] == rows(RUN)[0] and [row["step"] for row in rows(folder)] == [1, *range(50, 301, 50)]
    assert with_axes == [folder, folder]


def test_a_short_run_lowers_the_loss_on_unseen_barcodes(resumed):
    first, *_, last = rows(resumed[0])
    assert last["validation_loss"] < first["validation_loss"] - 0.7
    # Sending every trace to one point also lowers the loss, but only to that of a blind choice among 64 prototypes.
    assert last["validation_choice"] < np.log(64) - 0.3


def test_a_finished_run_is_a_model(resumed):
    model = load_model(resumed[0])
    assert model.stored.card["steps"] == 300 and model.sha256 != load_model(RUN).sha256


def test_the_card_says_what_made_the_model(resumed):
    (made,) = load_model(resumed[0]).stored.card["made_by"]  # the stored step is from before this was recorded
    assert made["from_step"] == 1 and made["config"] == (resumed[0] / "resolved.toml").as_posix()
    assert made["command"].startswith("lsmjax train encoder ") and made["command"].endswith(" --steps 300")


def test_the_papers_config_has_its_values():
    paper = read_objective("encoder", CONFIGS / "paper-encoder.toml")
    config, network = paper.config, nnx.eval_shape(lambda: paper.build(nnx.Rngs(0)))
    assert (config.loop.batch, config.optimiser.name, config.optimiser.learning_rate) == (800, "adam", 1e-3)
    assert config.library == Library(
        barcodes=4000, validation_share=0.15, sizes_bp=(150, 210, 330), mirror_images=False
    )
    assert (network.hidden.kernel.shape, network.output.kernel.shape) == ((1024, 512), (512, 256))


def test_validation_barcodes_are_never_trained_on():
    pick = jax.jit(jax.vmap(Library(barcodes=40).pick, (0, None)), static_argnums=1)
    keys = jax.random.split(jax.random.key(0), 1000)
    assert set(pick(keys, False).tolist()) == set(range(34)) and set(pick(keys, True).tolist()) == set(range(34, 40))
