"""What can be shown about the paper's configurations on accelerators, without one."""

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


@pytest.mark.parametrize("platform", ["cuda", "tpu"])
@pytest.mark.parametrize("kind", ["encoder", "mil"])
def test_the_whole_step_lowers_with_no_call_to_the_host(steps, kind, platform):
    step, lowered = steps[kind], steps[kind][platform]
    assert (step["batch"], step["devices"], lowered["platforms"]) == (800, 8, [platform])
    assert {"fft", "dot_general", "while"} <= set(lowered["operations"])  # the simulator, the network and the loop
    assert not {"infeed", "outfeed", "send", "recv"} & set(lowered["operations"])
    assert not [call for call in lowered["calls"] if "callback" in call]
    assert lowered["donated"] == step["state_arrays"]


@pytest.mark.parametrize(("kind", "embedding_values"), [("encoder", 800 * 256), ("mil", 0)])
def test_devices_exchange_gradients_and_embeddings_but_no_traces(steps, kind, embedding_values):
    step = steps[kind]
    floats = [(operation, shape) for operation, dtype, shape in step["transfers"] if dtype[0] in "fcb"]
    summed = sum(prod(shape) for operation, shape in floats if operation == "all-reduce")
    moved = [shape for operation, shape in floats if operation != "all-reduce"]
    assert step["parameters"] <= summed <= step["parameters"] + embedding_values + 10
    assert {prod(shape) for shape in moved} == {embedding_values} - {0}
