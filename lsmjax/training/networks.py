"""The networks that can be trained, by name."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lsmjax.errors import InputError
from lsmjax.training.config import read_config
from lsmjax.training.objectives.encoder import EncoderObjective, EncoderRun
from lsmjax.training.objectives.mil import MilObjective, MilRun
from lsmjax.training.objectives.objective import Objective


def read_objective(kind: str, config: str | Path, overrides: Mapping[str, Any] | None = None) -> Objective:
    """What `train` needs to train the `encoder` or the `mil` as a config file describes it."""
    if kind == "encoder":
        return EncoderObjective(read_config(config, EncoderRun, overrides))
    if kind == "mil":
        return MilObjective(read_config(config, MilRun, overrides))
    raise InputError(f"{kind!r} is not a network that can be trained. Give 'encoder' or 'mil'.")
