"""Devices, hosts and kills need processes of their own. Each makes several checks, since starting one is slow."""

import json
import signal
import socket
import sys

import numpy as np
import pytest

from lsmjax.errors import InputError
from lsmjax.models import weights
from lsmjax.training import checkpoints, hosts
from lsmjax.training.loop import train
from tests.training.toy import KILL, Toy, answers, first_gradient, launch


def kernel(folder):
    return weights.load(folder, "toy").arrays["kernel"]


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    return tmp_path_factory.mktemp("runs")


@pytest.fixture(scope="module")
def unbroken(root):
    train(Toy(), root / "unbroken")
    return root / "unbroken"


@pytest.fixture(scope="module")
def eight(root):
    """On eight devices: gradients, refusals, and at last a run that is killed."""
    tasks = [{"toy": {"devices": {"count": count}}} for count in (2, 8)]
    tasks += [{"toy": {"batch": 20, "devices": {"count": 8}}}, {"toy": {"batch": 20}}]
    tasks += [{"folder": root / "killed", "toy": {"devices": {"count": 1}}, "at": 6, "signal": KILL}]
    return answers(launch(8, *tasks), KILL if sys.platform == "win32" else -KILL)


@pytest.fixture(scope="module")
def pair(root):
    """Two processes of two devices each. Only the first one's folders are ever written to."""
    if sys.platform == "win32":
        pytest.skip("JAX cannot join processes on Windows")
    address = {"coordinator": f"127.0.0.1:{free_port()}", "processes": 2}
    processes = []
    for number in range(2):
        run = {"folder": root / f"host{number}"}
        tasks = [{}, {**run, "at": 6, "signal": signal.SIGTERM}, run, {**run, "toy": {"rate": 0.5}}]
        processes.append(launch(2, *tasks, hosts={**address, "process_id": number}))
    try:
        return [answers(process) for process in processes]
    finally:
        for process in processes:
            process.kill()


def test_loss_and_gradient_agree_on_any_devices(eight, pair):
    alone, others = first_gradient(Toy(devices={"count": 1})), [*eight[:2], pair[0][0], pair[1][0]]
    assert [other["devices"] for other in others] == [2, 8, 4, 4]
    assert np.abs(alone["gradient"]).max() > 1e-3
    for other in others:
        assert other["loss"] == pytest.approx(alone["loss"], rel=1e-6)
        np.testing.assert_allclose(other["gradient"], alone["gradient"], atol=2e-8)


def test_a_batch_that_the_devices_do_not_divide(eight):
    assert "multiple of 16, such as 16 or 32" in eight[2]["error"]
    assert eight[3]["devices"] == 5  # of a CPU's slices, as many are taken as suit


def test_a_killed_run_ends_as_an_unbroken_one(eight, root, unbroken):
    killed = root / "killed"
    assert checkpoints.steps(killed / "checkpoints") == [4]
    assert not np.allclose(kernel(killed), kernel(unbroken), atol=1e-2)
    train(Toy(), killed)
    np.testing.assert_array_equal(kernel(killed), kernel(unbroken))
    rows = [[json.loads(line) for line in (run / "metrics.jsonl").open()] for run in (killed, unbroken)]
    assert [row["step"] for row in rows[0]] == [row["step"] for row in rows[1]] == [3, 4, 6, 8, 9, 12]
    assert [row["loss"] for row in rows[0]] == pytest.approx([row["loss"] for row in rows[1]])


def test_a_signal_to_one_host_stops_both_at_one_step(pair, root, unbroken):
    first, second = pair
    assert (first[1]["step"], second[1]["step"]) == (6, 6)
    assert (first[1]["signal"], second[1]["signal"]) == (signal.SIGTERM, None)
    assert first[2]["logged"][:2] == [0, 7] and first[2]["step"] == second[2]["step"] == 12
    np.testing.assert_allclose(kernel(root / "host0"), kernel(unbroken), atol=1e-5)


def test_one_process_logs_and_writes(pair, root):
    assert pair[0][1]["logged"] and not pair[1][1]["logged"]
    assert not (root / "host1").exists()


def test_every_host_hears_why_the_run_cannot_start(pair):
    assert pair[0][3] == pair[1][3]
    assert "optimiser.learning_rate was 0.02 and is now 0.5" in pair[0][3]["error"]


def test_a_coordinator_that_does_not_answer():
    with socket.socket() as silent:  # bound, so that nothing else has the port, but not listening
        silent.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(InputError, match=f"coordinator at {address} did not answer within 1 s"):
            hosts.join(hosts.Hosts(address, 2, 1, wait_s=1))


def test_a_port_that_is_taken():
    with socket.create_server(("127.0.0.1", 0)) as server, pytest.raises(InputError, match="cannot listen on port"):
        hosts.join(hosts.Hosts(f"127.0.0.1:{server.getsockname()[1]}", 2, 0))


@pytest.mark.parametrize(
    ("given", "message"),
    [(("127.0.0.1", 2, 1), "HOST:PORT"), (("127.0.0.1:1", 2, 2), "Give 0 to 1"), ((None, 2, None), "go together")],
)
def test_hosts_that_are_described_wrongly(given, message):
    with pytest.raises(InputError, match=message):
        hosts.join(hosts.Hosts(*given))
