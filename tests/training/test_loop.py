import json
import shutil
import signal
import subprocess
from importlib.metadata import PathDistribution

import jax
import numpy as np
import pytest

from lsmjax.errors import InputError
from lsmjax.models import weights
from lsmjax.training import checkpoints
from lsmjax.training.config import read_config
from lsmjax.training.loop import train
from lsmjax.training.origin import commit
from tests.training.toy import Toy, ToyRun, first_gradient


def kernel(folder):
    return weights.load(folder, "toy").arrays["kernel"]


def rows(folder):
    return [json.loads(line) for line in (folder / "metrics.jsonl").read_text().splitlines()]


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    assert train(Toy(), folder).finished
    return folder


@pytest.fixture
def run(unbroken, tmp_path):
    return shutil.copytree(unbroken, tmp_path / "run")


def test_a_run_learns_and_keeps_two_checkpoints(unbroken):
    assert rows(unbroken)[-1]["validation_loss"] < 0.9 * rows(unbroken)[0]["validation_loss"]
    assert checkpoints.steps(unbroken / "checkpoints") == [8, 12]
    assert weights.load(unbroken, "toy").card["training"] == Toy().config.model_dump(mode="json")


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_saves_the_run(unbroken, tmp_path, number):
    handler = signal.getsignal(number)
    stopped = train(Toy(), tmp_path, lambda label, done, total: done == 6 and signal.raise_signal(number))
    assert (stopped.step, stopped.signal, stopped.finished) == (6, number, False)
    assert weights.load(tmp_path, "toy").card["steps"] == 6 and signal.getsignal(number) is handler
    # Other intervals cut the run into other dispatches.
    train(Toy(log_every=100, save_every=100), tmp_path)
    np.testing.assert_array_equal(kernel(tmp_path), kernel(unbroken))


def test_steps_between_logs_are_one_dispatch(tmp_path):
    seen = []
    train(Toy(steps=30, log_every=10, save_every=100), tmp_path, lambda label, done, total: seen.append(done))
    assert seen == [0, 1, 10, 20, 30]  # the first step is alone, to find how long one takes


def test_what_a_kill_leaves_half_written_is_passed_over(run, unbroken):
    arrays = run / "checkpoints/12/state.npz"
    arrays.write_bytes(arrays.read_bytes()[:40])
    (run / "checkpoints/16.orbax-checkpoint-tmp").mkdir()
    shutil.copytree(run / "checkpoints/8", run / "checkpoints/20", ignore=shutil.ignore_patterns("checkpoint.json"))
    (run / "weights.npz").write_bytes(b"")
    with (run / "metrics.jsonl").open("a") as log:
        log.write('{"step": 1')
    warnings = []
    train(Toy(), run, warn=warnings.append)
    assert len(warnings) == 1 and "goes on from step 8" in warnings[0]
    np.testing.assert_array_equal(kernel(run), kernel(unbroken))
    assert [row["step"] for row in rows(run)] == [row["step"] for row in rows(unbroken)]
    assert sorted(path.name for path in (run / "checkpoints").glob("[0-9]*")) == ["12", "8"]


def test_a_finished_run_only_mends_its_model(run, unbroken):
    (run / "weights.npz").unlink()
    outcome = train(Toy(), run)
    assert outcome.finished and not outcome.metrics
    assert (run / "model.json").read_bytes() == (unbroken / "model.json").read_bytes()


def test_a_loss_that_is_not_finite_keeps_the_state_before_it(tmp_path):
    growing = {"contrastive": False, "rate": 0.2, "steps": 100}
    with pytest.raises(InputError, match=r"not finite at step \d+.*last good state") as raised:
        train(Toy(**growing, largest_weight=2.0), tmp_path / "failed")
    step = weights.load(tmp_path / "failed", "toy").card["steps"]
    assert f"at step {step + 1}," in str(raised.value) and 1 < step < 100
    train(Toy(**growing | {"steps": step}), tmp_path / "good")
    np.testing.assert_allclose(kernel(tmp_path / "failed"), kernel(tmp_path / "good"), rtol=1e-6)


def test_weights_too_large_to_use_replace_no_checkpoint(tmp_path):
    with pytest.raises(InputError, match="not finite"):
        train(Toy(contrastive=False, rate=0.2, steps=100, largest_usable_weight=2.0), tmp_path)
    assert np.abs(kernel(tmp_path)).max() <= 2
    assert rows(tmp_path)[-1]["validation_loss"] is None


def test_a_changed_config_is_named(run, unbroken):
    with pytest.raises(InputError, match=r"loop.batch was 32 and is now 16; architecture.width was 8 and is now 4"):
        train(Toy(batch=16, architecture={"width": 4}), run)
    with pytest.raises(InputError, match=r"loop.steps was 12 and is now 10"):
        train(Toy(steps=10), run)
    assert rows(run) == rows(unbroken)


def test_the_resolved_config_spells_out_every_default(unbroken):
    assert read_config(unbroken / "resolved.toml", ToyRun) == Toy().config
    assert "speed_sd" in (unbroken / "resolved.toml").read_text()


def test_a_run_is_extended_only_if_its_rate_has_not_decayed(run, tmp_path):
    warnings = []
    assert train(Toy(steps=14), run, warn=warnings.append).step == 14
    assert "loop.steps was 12 and is now 14" in warnings[0]
    train(Toy(steps=2, optimiser={"decay_share": 0.5}), tmp_path / "decayed")
    with pytest.raises(InputError, match=r"loop.steps was 2 and is now 20"):
        train(Toy(steps=20, optimiser={"decay_share": 0.5}), tmp_path / "decayed")


def test_every_command_that_trained_a_model_is_recorded(run):
    train(Toy(steps=13), run, origin={"command": "longer"})
    train(Toy(steps=13), run, origin={"command": "one that trains nothing"})
    made_by = weights.load(run, "toy").card["made_by"]
    assert [(made["from_step"], made.get("command")) for made in made_by] == [(0, None), (12, "longer")]


@pytest.mark.skipif(not shutil.which("git"), reason="there is no git")
def test_the_commit_is_that_of_the_packages_own_checkout(tmp_path):
    def git(*words):
        settings = ["-c", "user.name=a", "-c", "user.email=a@example.org", "-c", "commit.gpgsign=false"]
        return subprocess.check_output(["git", *settings, *words], cwd=tmp_path, text=True).strip()

    (tmp_path / "site-packages").mkdir()
    (tmp_path / "code.py").write_text("1")
    for words in (["init", "-q"], ["add", "."], ["commit", "-qm", "first"]):
        git(*words)
    assert commit(tmp_path, None) == git("rev-parse", "HEAD")
    (tmp_path / "code.py").write_text("22")
    assert commit(tmp_path, None) == git("rev-parse", "HEAD") + "-dirty"
    assert commit(tmp_path / "site-packages", None) is None
    (tmp_path / "direct_url.json").write_text('{"vcs_info": {"commit_id": "abc"}}')
    assert commit(tmp_path / "site-packages", PathDistribution(tmp_path)) == "abc"


def test_a_run_starts_from_another_models_weights(unbroken, tmp_path):
    train(Toy(steps=1, rate=1e-4, init_from=str(unbroken)), tmp_path / "on")
    np.testing.assert_allclose(np.abs(kernel(tmp_path / "on") - kernel(unbroken)), 1e-4, rtol=0.02)
    with pytest.raises(InputError, match=r"architecture.width is 8 there and 4 here"):
        train(Toy(init_from=str(unbroken), architecture={"width": 4}), tmp_path / "narrow")


def test_accumulated_gradients_are_those_of_the_whole_batch():
    whole, parts = (first_gradient(Toy(contrastive=False, devices={"accumulate": count})) for count in (1, 4))
    assert parts["loss"] == pytest.approx(whole["loss"], rel=1e-6)
    np.testing.assert_allclose(parts["gradient"], whole["gradient"], atol=1e-6)


def test_folders_that_cannot_be_used(run, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="Cannot write"):
        train(Toy(), tmp_path / "file" / "run")
    with pytest.raises(InputError, match="Another run is training"):
        train(Toy(steps=13), run, lambda label, done, total: train(Toy(steps=13), run))
    record = run / "checkpoints/12/checkpoint.json"
    record.write_text(json.dumps({**json.loads(record.read_text()), "format": 3}))
    with pytest.raises(InputError, match="format 3 is newer"):
        train(Toy(), run)
    for step in (8, 12):
        (run / f"checkpoints/{step}/checkpoint.json").write_text("[]")
    with pytest.raises(InputError, match="every checkpoint is damaged"):
        train(Toy(), run)
    shutil.rmtree(run / "checkpoints")
    with pytest.raises(InputError, match="holds a model but no checkpoint"):
        train(Toy(), run)


def test_a_step_too_large_for_memory_names_the_remedies(tmp_path):
    with pytest.raises(InputError, match=r"does not fit in a device's memory.*--accumulate"):
        train(Toy(batch=2**24), tmp_path)  # its pairs would take a petabyte


@pytest.mark.skipif(jax.default_backend() == "gpu", reason="there is a GPU")
def test_missing_devices_are_reported_before_anything_is_written(tmp_path):
    with pytest.raises(InputError, match=r"'gpu', but JAX finds no such device. Install lsmjax\[cuda\]"):
        train(Toy(devices={"platform": "gpu"}), tmp_path / "run")
    with pytest.raises(InputError, match=r"devices.count is 200, but"):
        train(Toy(devices={"count": 200}), tmp_path / "run")
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("name", ["metrics.jsonl", "weights.npz", "resolved.toml", "checkpoints/3/state.pt"])
def test_another_tool_s_files_are_not_trained_over(make, name):
    path = make.file(name, '{"epoch": 3}\n')
    with pytest.raises(InputError, match="is not replaced"):
        train(Toy(), make.folder)
    assert [file for file in make.folder.rglob("*") if file.is_file()] == [path]
