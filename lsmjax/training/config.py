"""One config describes a run."""

import difflib
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Literal, Self, TypeVar

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    ValidationError,
    model_validator,
)

from lsmjax.errors import InputError
from lsmjax.formats.tabular.text import decode
from lsmjax.forward.conditions import ANY_NANOPIPETTE, ANY_SIN, Conditions
from lsmjax.forward.draw import Ranges, as_ranges
from lsmjax.signal.preparation.recipe import Recipe

FORMAT = 1
_LARGEST_BYTES = 1 << 20


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Optimiser(Section):
    name: Literal["adam", "muon"] = "adam"
    learning_rate: PositiveFloat = 1e-3
    weight_decay: float = Field(0.0, ge=0)
    warmup_steps: NonNegativeInt = 0
    decay_share: float = Field(0.0, ge=0, le=1)  # the last part of the run, over which the rate falls to zero
    clip_norm: PositiveFloat | None = None


class Loop(Section):
    seed: int = Field(0, ge=0, lt=2**32)
    steps: int = Field(ge=0, lt=2**31)  # 0 gives the weights of `init_from` this config's preprocessing
    batch: PositiveInt  # over all devices: bags for the MIL, and otherwise traces
    log_every: PositiveInt = 50
    save_every: PositiveInt = 1000


class Devices(Section):
    """Where and how a step is computed. A resumed run may change any of it."""

    platform: Literal["auto", "cpu", "gpu", "tpu"] = "auto"
    count: int | None = Field(None, gt=0, le=256)  # in each process; by default all
    precision: Literal["float32", "bfloat16"] = "float32"  # of activations; weights and the loss stay in float32
    rematerialise: bool = False  # compute each block again in the backward pass instead of keeping its activations
    accumulate: PositiveInt = 1  # parts of the batch that are computed one after another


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

    def ranges(self, **pinned: float | tuple[float, float]) -> Ranges:
        kinds = [self.sin.pin(**pinned), self.nanopipette.pin(**pinned)]
        return as_ranges(kinds, [1 - self.nanopipette_share, self.nanopipette_share])


class RunConfig(Section):
    """What every network's config has."""

    format: Literal[1] = 1
    name: str
    init_from: str | None = None  # a trained model whose weights the run starts from
    loop: Loop
    devices: Devices = Devices()
    optimiser: Optimiser = Optimiser()
    simulator: Simulator = Simulator()
    preprocessing: Recipe = Recipe()

    @model_validator(mode="after")
    def _check_steps(self) -> Self:
        if not self.loop.steps and self.init_from is None:
            raise ValueError("loop.steps is 0, so the weights must come from a trained model: give --init-from")
        return self


Config = TypeVar("Config", bound=RunConfig)


def read_config(path: str | Path, kind: type[Config], overrides: Mapping[str, object] | None = None) -> Config:
    """A config file, with `overrides` such as `{"loop.steps": 5}` in place of its values. None overrides nothing."""
    table = _extended_table(Path(path))
    if isinstance(table.get("format"), int) and table["format"] > FORMAT:
        raise InputError(f"{path}: format {table['format']} is newer than this version reads. Upgrade lsmjax.")
    if isinstance(start := table.get("init_from"), str) and (Path(path).parent / start).is_dir():
        table["init_from"] = str((Path(path).parent / start).resolve())
    for key, value in (overrides or {}).items():
        section, _, name = key.rpartition(".")
        home = table.setdefault(section, {}) if section else table
        if value is not None and isinstance(home, dict):
            home[name] = value
    try:
        return kind.model_validate(table)
    except ValidationError as error:
        raise InputError(f"{path}: {_explain(error, kind)}") from None


def differences(before: object, after: object, key: str = "") -> Iterator[tuple[str, object, object]]:
    """The dotted key and both values wherever two nested tables differ."""
    if isinstance(before, dict) and isinstance(after, dict):
        for name in {**before, **after}:
            yield from differences(before.get(name), after.get(name), f"{key}.{name}" if key else name)
    elif before != after:
        yield key, before, after


def _extended_table(path: Path, extended_by: tuple[Path, ...] = ()) -> dict[str, Any]:
    table = {"name": path.stem, **_read_table(path)}
    if path.resolve() in extended_by:
        raise InputError(f"{path}: this config ends up extending itself. Remove one `extends`.")
    if "extends" not in table:
        return table
    return _merged(_extended_table(path.parent / str(table.pop("extends")), (*extended_by, path.resolve())), table)


def _merged(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    both = [name for name, value in changes.items() if isinstance(value, dict) and isinstance(base.get(name), dict)]
    return base | changes | {name: _merged(base[name], changes[name]) for name in both}


def _read_table(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            content = file.read(_LARGEST_BYTES + 1)
        if len(content) > _LARGEST_BYTES:
            raise ValueError("it is over 1 MB")
        return tomllib.loads(decode(content))
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"{path}: the config cannot be read: {cause}. Give a TOML file as in configs/.") from None


def _explain(error: ValidationError, kind: type[RunConfig]) -> str:
    # A misspelt key also leaves its true one missing, and is the more useful of the two to hear about.
    problem = min(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
    key = ".".join(map(str, problem["loc"]))
    if problem["type"] != "extra_forbidden":
        cause = problem["msg"].removeprefix("Value error, ")
        return f"{key}{': ' * bool(key)}{cause}. Correct it and run again."
    schema, word = kind.model_json_schema(), str(problem["loc"][-1])
    known = [name for part in (schema, *schema["$defs"].values()) for name in part.get("properties", ())]
    if word not in known and (close := difflib.get_close_matches(word.lower(), known, cutoff=0.75)):
        return f"{key!r} is not a setting. Did you mean {close[0]!r}?"
    return f"{key!r} is not a setting here. Remove it, move it to its table, or check which network the config is for."
