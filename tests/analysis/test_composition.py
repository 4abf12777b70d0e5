"""The shipped encoder on simulated and measured samples."""

from functools import partial

import numpy as np
import pytest

from lsmjax.analysis.clusters.clarity import clear_conformation
from lsmjax.analysis.clusters.cluster import find_clusters, name_clusters
from lsmjax.analysis.composition import compose
from lsmjax.analysis.identification.identifier import identify
from lsmjax.analysis.latent import orientation
from lsmjax.analysis.measurement import Measured, Measurement
from lsmjax.analysis.variants.evidence import gather_evidence
from lsmjax.analysis.variants.search import Evidence
from lsmjax.formats.designs import read_designs
from lsmjax.formats.events import read_events
from lsmjax.forward.simulate import simulate_events
from lsmjax.models.encoder.trained import load_model
from lsmjax.molecules.barcode import Design, Label
from lsmjax.signal.curation import curate
from lsmjax.signal.preparation.prepare import prepare

DESIGNS = [
    Design("ruler", 7228, tuple(Label(1032 * place, 330) for place in range(1, 7))),
    Design("pair", 7228, (Label(1032, 330), Label(3097, 180))),
]
STRANGER = Design("stranger", 7228, (Label(2400, 150), Label(3000, 150), Label(3600, 150), Label(4200, 150)))


def composed(model, designs, events, prepared, embeddings):
    identified = identify(model, designs, events, prepared, embeddings=embeddings)
    evidence, _ = gather_evidence(Measurement(events, prepared, embeddings), None, identified)
    return compose(model, evidence, prepared, identified)


@pytest.fixture(scope="module")
def sample():
    model, which = load_model(), np.repeat([0, 1, 2], [480, 240, 48])
    events = simulate_events([*DESIGNS, STRANGER], which).events
    prepared = curate(prepare(events))
    return model, events, prepared, model.embed(events, prepared), which


def test_a_molecule_with_no_design_is_unknown_a_variant_and_a_nameless_cluster(sample):
    model, events, prepared, embeddings, which = sample
    found = composed(model, DESIGNS, events, prepared, embeddings)
    fractions = [entry["fraction"] for entry in found.mixture.as_dict().values()]
    assert fractions == pytest.approx(np.bincount(which) / len(which), abs=0.02)
    assert found.nearest_centroid.shares["ruler"].fraction == pytest.approx(0.625, abs=0.07)
    (variant,) = found.variants.found
    assert np.mean(which[variant.rows] == 2) > 0.9 and len(variant.rows) > 36
    clusters = find_clusters(embeddings, partial(orientation.mirror, model), clear_conformation(prepared))
    assert name_clusters(clusters, found.calls.probabilities, found.names, found.unknown) == ["ruler", "pair", None]


def test_references_and_a_control_need_no_designs(sample):
    model, _, prepared, embeddings, which = sample
    even, conformation = np.arange(len(which)) % 2 == 0, clear_conformation(prepared)

    def measured(rows):
        return Measured(embeddings[even & rows], conformation[even & rows])

    references = {"a": measured(which == 0), "b": measured(which == 1)}
    found = compose(
        model,
        Evidence(embeddings[~even], conformation[~even]),
        prepared.select(~even),
        control=Evidence(*measured(which < 2)[:2]),
        references=references,
    )
    assert [entry["fraction"] for entry in found.mixture.as_dict().values()] == pytest.approx(
        [0.625, 0.31, 0.06], abs=0.025
    )
    assert len(found.variants.found) == 1 and found.variants.background_events <= 360


@pytest.mark.parametrize("count", [0, 1, 10])
def test_few_events_say_what_could_not_be_done(sample, count):
    model, events, prepared, embeddings, _ = sample
    rows = np.arange(count)
    events, prepared = events.select(rows), prepared.select(rows)
    references = {"a": Measured(embeddings[100:300]), "b": Measured(embeddings[500:700])}
    found = compose(model, Evidence(embeddings[rows]), prepared, control=Evidence(embeddings), references=references)
    assert found.mixture.events == len(found.novelty_p) == count
    assert any("too small to look for variants" in warning for warning in found.warnings)


def test_a_pure_measured_run_is_one_molecule_with_no_variant(shared):
    model, designs = load_model(), read_designs(shared / "real-events" / "designs.toml")
    events = read_events(shared / "real-events" / "events.npz")
    events = events.select(events.columns["run"] == "pore1053")
    prepared = curate(prepare(events))
    embeddings = model.embed(events, prepared)
    found = composed(model, designs, events, prepared, embeddings)
    assert not found.variants.found
    assert found.mixture.shares["code001"].fraction > 0.6
    clusters = find_clusters(embeddings, partial(orientation.mirror, model), clear_conformation(prepared))
    assert len(clusters) == 1 and clusters.sizes[0] > 0.6 * prepared.ok.sum()
