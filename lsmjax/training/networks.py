"""The networks that can be trained, by name."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lsmjax.errors import InputError
from lsmjax.training.config import read_config
from lsmjax.training.objectives.encoder import EncoderObjective, EncoderRun
from lsmjax.training.objectives.mil import MilObjective, MilRun
from lsmjax.training.objectives.objective import Objective
from lsmjax.training.objectives.tracer import TracerObjective, TracerRun


def read_objective(kind: str, config: str | Path, overrides: Mapping[str, Any] | None = None) -> Objective:
    """What `train` needs to train the `encoder`, the `mil` or the `tracer` as a config file describes it."""
    if kind == "encoder":
        return EncoderObjective(read_config(config, EncoderRun, overrides))
    if kind == "mil":
        return MilObjective(read_config(config, MilRun, overrides))
    if kind == "tracer":
        return TracerObjective(read_config(config, TracerRun, overrides))
    raise InputError(f"{kind!r} is not a network that can be trained. Give 'encoder', 'mil' or 'tracer'.")
