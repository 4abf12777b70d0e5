"""What can be shown about training on accelerators, without one."""

import json
import subprocess
import sys
from math import prod

import pytest

from tests.training.toy import CONFIGS


@pytest.fixture(scope="module")
def steps():
    command = [sys.executable, "-m", "tests.training.lowering"]
    process = subprocess.run(command, cwd=CONFIGS.parent, capture_output=True, text=True, timeout=1200)
    assert process.returncode == 0, process.stderr
    return json.loads(process.stdout)


# The loop over steps; for the paper's MIL, over accumulated parts; for the compact one, its power iteration, and its
# rounds forward and backward, and the first two again for validation. None is over the batch.
LOOPS = {"paper-encoder": 1, "paper-mil": 2, "encoder": 1, "mil": 6, "tracer": 1}


@pytest.mark.parametrize("name", LOOPS)
def test_the_whole_step_lowers_with_no_call_to_the_host_and_no_loop_over_the_batch(steps, name):
    step = steps[name]
    assert (step["devices"], step["platforms"], step["loops"]) == (8, ["cuda", "tpu"], LOOPS[name])
    assert {"fft", "dot_general", "while"} <= set(step["operations"])  # the simulator, the network and the loop
    assert not {"infeed", "outfeed", "send", "recv"} & set(step["operations"])
    assert not [call for call in step["calls"] if "callback" in call]
    assert step["donated"] == step["state_arrays"]


@pytest.mark.parametrize("name", ["paper-encoder", "encoder", "mil"])
def test_convolutions_are_the_platforms_own(steps, name):
    assert "convolution" in steps[name]["operations"]


def test_the_papers_networks_compute_in_bfloat16_and_their_weights_physics_and_loss_in_float32(steps):
    for name in ("paper-encoder", "paper-mil"):
        assert (steps[name]["batch"], steps[name]["state_types"]) == (800, ["float32", "int32"])
        assert sum(half for half, _ in steps[name]["products"]) > 30


@pytest.mark.parametrize("name", ["paper-encoder", "tracer"])
def test_a_product_is_the_networks_in_bfloat16_or_pinned_to_full_float32(steps, name):
    assert {tuple(kind) for kind in steps[name]["products"]} == {(True, False), (False, True)}


# The MIL's output token starts each of a group's ten bags, and XLA exchanges its ten gradients before it adds them.
@pytest.mark.parametrize(("kind", "embedding_values", "repeated"), [("encoder", 800 * 256, 0), ("mil", 0, 9 * 256)])
def test_devices_exchange_gradients_and_embeddings_but_no_traces(steps, kind, embedding_values, repeated):
    step = steps[f"paper-{kind}"]
    floats = [(operation, shape) for operation, dtype, shape in step["transfers"] if dtype[0] in "fcb"]
    summed = sum(prod(shape) for operation, shape in floats if operation == "all-reduce")
    moved = [shape for operation, shape in floats if operation != "all-reduce"]
    assert step["parameters"] <= summed <= step["parameters"] + embedding_values + repeated + 10
    assert {prod(shape) for shape in moved} == {embedding_values} - {0}
