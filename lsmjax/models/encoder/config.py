"""The encoder's settings."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, PositiveInt


class EncoderConfig(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    stem_kernel: PositiveInt = 16
    stem_stride: PositiveInt = 8
    channels: tuple[PositiveInt, ...] = Field((48, 64, 96), min_length=1)  # each later stage halves the length
    blocks: PositiveInt = 1  # in each stage
    kernel: PositiveInt = 3
    layer_norm: bool = False  # in the residual blocks
    position_channel: bool = True
    centre: float = 1.0  # subtracted from the input
    pooling: Literal["flatten", "average"] = "flatten"
    hidden: PositiveInt = 256
    gated_blocks: int = Field(2, ge=0)
    embedding: int = Field(128, ge=2, multiple_of=2)
    dropout: float = Field(0.0, ge=0, lt=1)
    tower_hidden: int = Field(256, ge=0)  # 0 for no barcode tower
