"""The messages of an ASN OptoDAS stream: a JSON header, then a time stamp and a time by channel array in each."""

from __future__ import annotations

import json
from typing import Any, Literal, Self

import numpy as np
from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)

MAX_MESSAGE_BYTES = 32 << 20
MAX_HEADER_BYTES = 1 << 20
MAX_CHANNELS = 200_000

_TYPES = {"short": "<i2", "int": "<i4", "long": "<i8", "float": "<f4", "double": "<f8"}
_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_METRES = {"m": 1.0, "km": 1e3, "cm": 1e-2, "mm": 1e-3}


class Region(BaseModel):
    """Every `step`th of the interrogator's own channels, from `first` to `last`."""

    first: int = Field(alias="roiStart", ge=0, lt=2**31)
    last: int = Field(alias="roiEnd", ge=0, lt=2**31)
    step: int = Field(alias="roiDec", ge=1, lt=2**31)

    @property
    def numbers(self) -> range:
        """The interrogator's number for each channel of the region."""
        return range(self.first, self.last + 1, self.step)


class AsnHeader(BaseModel):
    """The JSON message with which an interrogator describes the data that follow."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    row_bytes: int = Field(alias="bytesPerPackage")
    rows: int = Field(alias="nPackagesPerMessage", ge=1)
    channels: int = Field(alias="nChannels", ge=1, le=MAX_CHANNELS)
    data_type: Literal["short", "int", "long", "float", "double"] = Field(alias="dataType")
    dt: float = Field(gt=1e-12)
    dx: float = Field(gt=0, lt=1e9)
    dt_unit: Literal["s", "ms", "us", "ns"] = Field("s", alias="dtUnit")
    dx_unit: Literal["m", "km", "cm", "mm"] = Field("m", alias="dxUnit")
    regions: tuple[Region, ...] = Field((), alias="roiTable")
    gauge_length: float | None = Field(None, alias="gaugeLength")
    trusted_time: bool | None = Field(None, alias="trustedTimeSource")

    @field_validator("gauge_length", "trusted_time", mode="wrap")
    @classmethod
    def _or_unknown(cls, value: Any, validate: ValidatorFunctionWrapHandler) -> Any:
        """The samples can be read without these, so a strange one must not cost the stream."""
        try:
            return validate(value)
        except ValidationError:
            return None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.row_bytes != self.channels * np.dtype(_TYPES[self.data_type]).itemsize:
            raise ValueError("bytesPerPackage is not nChannels samples of dataType")
        if not 1e-3 < self.rate_hz <= 1e6:
            raise ValueError("dt is no sampling interval")
        if len(self.regions) > 1 and sum(len(region.numbers) for region in self.regions) != self.channels:
            raise ValueError("roiTable does not add up to nChannels")
        return self

    @property
    def rate_hz(self) -> float:
        """To seven digits, since dt may have passed through single precision."""
        return float(f"{1 / (self.dt * _SECONDS[self.dt_unit]):.7g}")

    @property
    def message_bytes(self) -> int:
        """The size of a data message: a time stamp and its rows."""
        return 8 + self.rows * self.row_bytes

    def distances_m(self) -> np.ndarray:
        """dx is taken as the spacing of the channels that are sent, in the first region."""
        spacing_m = self.dx * _METRES[self.dx_unit]
        if len(self.regions) > 1:
            return np.concatenate([region.numbers for region in self.regions]) * spacing_m / self.regions[0].step
        first = self.regions[0].first / self.regions[0].step if self.regions else 0
        return (first + np.arange(self.channels)) * spacing_m

    def unpack(self, message: memoryview) -> tuple[int, np.ndarray]:
        """The time of the first sample, and (channel, time) samples that share the message's memory."""
        samples = np.frombuffer(message, _TYPES[self.data_type], offset=8).reshape(self.rows, self.channels)
        return int.from_bytes(message[:8], "little", signed=True), samples.T


def parse_header(message: memoryview) -> AsnHeader | None:
    """None if the message is no header. Raises ValueError, naming the key, for one that cannot be used."""
    if len(message) > MAX_HEADER_BYTES or not bytes(message[:16]).lstrip().startswith(b"{"):
        return None
    try:
        keys = json.loads(bytes(message).rstrip(b"\0").decode())
    except (ValueError, RecursionError):
        return None  # a time stamp, too, may begin with a brace
    if not {"bytesPerPackage", "nChannels"} & keys.keys():
        return None
    try:
        return AsnHeader.model_validate(keys)
    except ValidationError as error:
        first = error.errors()[0]
        raise ValueError(" ".join([*map(str, first["loc"]), first["msg"].removeprefix("Value error, ")])) from None
