from pathlib import Path

import numpy as np

from lsmjax.models.tracer.trained import load_tracer

STORED = Path(__file__).parents[2] / "stored" / "tracer-format-1"  # a tiny one, after 20 steps of `lsmjax train tracer`


def test_a_stored_tracer_says_what_it_said_when_it_was_written():
    tracks = load_tracer(STORED).tracks(1 + np.sin(np.arange(64, dtype=np.float32)[None] / 3))
    said = [
        -0.6472,
        0.5404,
        -0.026,
        -1.0059,
        0.6338,
        0.0914,
        -0.7094,
        -0.0054,
        -0.3266,
        0.5139,
        -0.7859,
        -0.7788,
        0.0483,
    ]
    np.testing.assert_allclose(np.hstack([track[0, 21] for track in tracks]), said, atol=2e-4)
