"""What is done to a fibre's samples on their way in. By default, nothing."""

from __future__ import annotations

from pydantic import Field, field_validator

from drivers.common.settings import Settings


class DasOptions(Settings):
    distance_m: tuple[float, float] | None = None  # along the fibre, as the interrogator counts; both ends included
    decimate_time: int = Field(1, ge=1, le=100)
    decimate_space: int = Field(1, ge=1, le=100)
    common_mode: bool = False

    @field_validator("distance_m")
    @classmethod
    def _rising(cls, ends_m: tuple[float, float] | None) -> tuple[float, float] | None:
        if ends_m and ends_m[0] >= ends_m[1]:
            raise ValueError("must be [nearest, farthest], in that order")
        return ends_m
