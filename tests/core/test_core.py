"""The functional core composes with JAX's transformations, and gives what it says."""

import json
import os
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import jax
import numpy as np
import pytest
from flax import nnx

from lsmjax import InputError, core
from lsmjax.forward.conditions import RANGES, sin_pore
from lsmjax.forward.platforms import QUICK_COMPILATION
from lsmjax.models.encoder.trained import load_model
from lsmjax.models.mil import trained
from tests.core.sharded import DESIGN, STEPS
from tests.training.toy import QUICK

ROOT = Path(__file__).parents[2]


def python(*words, **environment):
    done = subprocess.run([sys.executable, *words], cwd=ROOT, env=os.environ | environment, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout.decode()


@pytest.fixture(scope="module")
def sharded():
    return json.loads(python("-m", "tests.core.sharded"))


@pytest.mark.parametrize("name", STEPS)
def test_gradients_through_a_scan_on_four_devices_are_those_of_finite_differences(sharded, name):
    gradient, difference = sharded["slopes"][name]
    assert sharded["finite"] and abs(difference) > 1e-3 and gradient == pytest.approx(difference, rel=0.02)


def test_four_devices_share_out_the_events_and_give_the_result_of_one(sharded):
    one, *several = sharded["losses"]
    assert several == pytest.approx([one, one], abs=1e-4)
    assert sharded["axes"] == ["events"] * 7


def test_everything_and_its_gradient_lowers_for_accelerators_with_no_call_to_the_host():
    def total(networks, pore, key):
        encoder, mil, tracer = networks
        barcodes, keys = core.random_barcodes(key, 3), jax.random.split(key, 3)
        traces, raw, truth = (
            jax.vmap(f, (0, 0, None))(keys, barcodes, pore) for f in (core.trace, core.raw_trace, core.annotated_trace)
        )
        z, own = encoder(traces), encoder.tower(barcodes)
        losses = core.margin_loss(z, np.arange(3)) + core.prototype_loss(z, own, own)
        return losses + mil(traces).bins.sum() + tracer(truth.trace).labels.sum() + raw.sum()

    inputs = (core.encoder(), core.mil(), core.tracer()), core.pore("any"), jax.random.key(0)
    leaves, structure = jax.tree.flatten(inputs)
    step = jax.jit(lambda *leaves: jax.tree.leaves(jax.value_and_grad(total)(*jax.tree.unflatten(structure, leaves))))
    text = jax.export.export(step, platforms=["cuda", "tpu"])(*leaves).mlir_module()
    assert "stablehlo.fft" in text and "stablehlo.convolution" in text
    assert not re.search(r"callback|stablehlo\.(infeed|outfeed|send|recv)", text)


def test_raw_and_annotated_traces_hold_the_molecule_that_was_asked_for():
    still = {name: 0 for name in RANGES if name.endswith("_share")} | {"forward_share": 1, "snr": 1000, "wander": 0}
    still |= {"speed_sd": 0, "speed_trend": 0, "dwell_sd": 0, "dwell_s": 1e-3, "linger": 0, "entry_ramp": 0}

    def simulate(key, barcode, pore):
        short = core.raw_trace(key, barcode, pore, 2e6)
        return core.raw_trace(key, barcode, pore, 1e6), short, core.annotated_trace(key, barcode, pore)

    inputs = jax.random.key(1), core.barcodes(DESIGN).take(0), core.pore(10, **still)
    current, too_short, truth = jax.device_get(jax.jit(simulate, compiler_options=QUICK)(*inputs))
    level_pa, places = sin_pore().middle("level_pa"), np.array([1800, 4600]) / DESIGN.length_bp
    levels = (level_pa / sin_pore().middle("depth") - current) / level_pa
    np.testing.assert_allclose(np.flatnonzero(levels > 0.5)[[0, -1]], [256, 1256], atol=3)
    assert abs(levels[:200]).max() < 0.02 and np.median(levels[256:1256]) == pytest.approx(1, abs=0.02)
    assert (levels[256 + (1000 * places).astype(int)] > 1.5).all() and np.isnan(too_short).all()
    start, end = np.flatnonzero(truth.inside)[[0, -1]]
    np.testing.assert_allclose(truth.peaks.centre[truth.peaks.labels > 0], start + places * (end + 1 - start), atol=1.5)
    assert (truth.trace[truth.peaks.centre[:2].astype(int)] > 1.4).all() and not truth.leading_fold.any()


def test_the_shipped_encoder_puts_traces_of_random_barcodes_at_their_prototypes():
    def cosines(key, pore):
        barcodes, encoder = core.random_barcodes(key, 60), core.encoder()
        traces = jax.vmap(core.trace, (0, 0, None))(jax.random.split(key, 60), barcodes, pore)
        return encoder(traces) @ encoder.tower(barcodes).T

    found = np.asarray(jax.jit(cosines, compiler_options=QUICK)(jax.random.key(0), core.pore("any", forward_share=1)))
    assert found.shape == (60, 60) and np.median(found.diagonal()) > 0.7 and np.median(found) < 0.3


def test_a_network_is_the_callers_own_even_if_first_loaded_inside_jit():
    trained._shipped.cache_clear()
    assert jax.eval_shape(lambda traces: core.mil()(traces).bins, np.ones((5, 256), np.float32)).shape == (1, 241)
    assert all(np.isfinite(np.asarray(leaf)).all() for leaf in jax.tree.leaves(core.mil()))
    nnx.update(core.encoder(), jax.tree.map(np.zeros_like, nnx.state(core.encoder())))
    assert np.asarray(load_model().network.stem.kernel[...]).any()


def test_mistakes_are_named():
    with pytest.raises(InputError, match=r"shape \(1, 10\).*take\(0\)"):
        core.trace(jax.random.key(0), core.barcodes([DESIGN]), core.pore())
    with pytest.raises(InputError, match="no parameter 'noise_pa'"):
        core.pore("10nm", noise_pa=3)
    with pytest.raises(InputError, match=r"snr.*between"):
        core.pore("any", snr=-3)
    with pytest.raises(InputError, match="ring_share=1"):
        core.barcodes(replace(DESIGN, circular=True))


@pytest.mark.parametrize(
    ("example", "pattern", "most"),
    [("train_your_own", r"by (\S+)", 0.75), ("move_designs_apart", r"(?:from|to) (-?\d\.\d+)", 0.4)],
)
def test_the_examples_learn(example, pattern, most):
    flags = " ".join(f"--{name}={str(value).lower()}" for name, value in QUICK_COMPILATION.items())
    first, *_, last = map(float, re.findall(pattern, python(f"examples/{example}.py", XLA_FLAGS=flags)))
    assert last < most and first > 2 * most
