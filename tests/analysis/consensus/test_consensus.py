"""What is made of the MIL's answer. tests/api/test_reconstruct.py has the MIL itself."""

from types import SimpleNamespace

import numpy as np
import pytest

from lsmjax.analysis.consensus import consensus
from lsmjax.models.mil.trained import Profile
from lsmjax.molecules.barcode import N_BINS

TRACES = np.random.default_rng(0).random((20, 256), np.float32)


def read(monkeypatch, roles, traces=TRACES):
    """The consensus, and the bag, if the MIL sees one label at 0.83 of the length, and events in these roles."""
    peak, bags = np.eye(N_BINS)[200], []
    profile = Profile(peak, peak, 0.02 * peak, peak, np.tile(roles, (20, 1)))
    mil = SimpleNamespace(config=SimpleNamespace(pooling="position"), read=lambda bag: bags.append(bag) or profile)
    monkeypatch.setattr(consensus, "load_mil", lambda _: mil)
    return consensus.reconstruct_traces(traces, length_bp=1000), bags[0]


@pytest.mark.parametrize(("roles", "centre_bp"), [((0.9, 0.1, 0), 832), ((0.1, 0.9, 0), 168), ((0.6, 0.4, 0), 168)])
def test_a_barcode_starts_where_its_events_entered_or_else_at_its_labels(monkeypatch, roles, centre_bp):
    assert [label.centre_bp for label in read(monkeypatch, roles)[0].labels] == [centre_bp]


def test_many_strangers_are_warned_of_and_a_few_are_not(monkeypatch):
    assert "About 50% of the events" in read(monkeypatch, (0.25, 0.25, 0.5))[0].warnings[0]
    assert not read(monkeypatch, (0.35, 0.35, 0.3))[0].warnings


def test_the_bag_does_not_depend_on_the_order_of_its_events(monkeypatch):
    np.testing.assert_array_equal(*(read(monkeypatch, (1, 0, 0), traces)[1] for traces in (TRACES, TRACES[::-1])))
