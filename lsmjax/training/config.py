"""One config describes a run."""

import difflib
import tomllib
from pathlib import Path
from typing import Any, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field, NonNegativeInt, PositiveFloat, PositiveInt, ValidationError

from lsmjax.errors import InputError
from lsmjax.forward.conditions import ANY_NANOPIPETTE, ANY_SIN, Conditions
from lsmjax.forward.draw import Ranges, as_ranges
from lsmjax.signal.recipe import Recipe

FORMAT = 1


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


class Optimiser(Section):
    name: Literal["adam", "muon"] = "adam"
    learning_rate: PositiveFloat = 1e-3
    weight_decay: float = Field(0.0, ge=0)
    warmup_steps: NonNegativeInt = 0
    decay_share: float = Field(0.0, ge=0, le=1)  # the last part of the run, over which the rate falls to zero
    clip_norm: PositiveFloat | None = None


class Loop(Section):
    seed: NonNegativeInt = 0
    steps: PositiveInt
    batch: PositiveInt  # over all devices: traces for the encoder, bags for the MIL
    log_every: PositiveInt = 50
    save_every: PositiveInt = 1000


class Simulator(Section):
    """The kinds of pore to train on. A table under `sin` or `nanopipette` replaces some of its ranges."""

    nanopipette_share: float = Field(0.4, ge=0, le=1)
    sin: Conditions = ANY_SIN
    nanopipette: Conditions = ANY_NANOPIPETTE
    warp_sd: float = Field(0.0, ge=0)

    def __init__(self, **values: Any):
        if isinstance(values.get("nanopipette"), dict):
            values["nanopipette"] = {**ANY_NANOPIPETTE.model_dump(), **values["nanopipette"]}
        super().__init__(**values)

    def ranges(self) -> Ranges:
        return as_ranges([self.sin, self.nanopipette], [1 - self.nanopipette_share, self.nanopipette_share])


class RunConfig(Section):
    """What both networks' configs share."""

    format: Literal[1] = 1
    name: str
    loop: Loop
    optimiser: Optimiser = Optimiser()
    simulator: Simulator = Simulator()
    preprocessing: Recipe = Recipe()


Config = TypeVar("Config", bound=RunConfig)


def read_config(path: str | Path, kind: type[Config]) -> Config:
    try:
        table = tomllib.loads(Path(path).read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: the config cannot be read ({error}). Give a TOML file like those in configs/.") from None
    try:
        return kind.model_validate({"name": Path(path).stem, **table})
    except ValidationError as error:
        problem = error.errors()[0]
        key = ".".join(map(str, problem["loc"]))
        if problem["type"] != "extra_forbidden":
            raise InputError(f"{path}: {key or 'config'}: {problem['msg']}. Correct it and run again.") from None
        schema = kind.model_json_schema()
        known = [name for part in (schema, *schema["$defs"].values()) for name in part.get("properties", ())]
        close = [name for name in difflib.get_close_matches(str(problem["loc"][-1]), known) if name != problem["loc"][-1]]
        remedy = f"Did you mean {close[0]!r}?" if close else "Remove it, or move it to its own table."
        raise InputError(f"{path}: {key!r} is not a setting. {remedy}") from None
