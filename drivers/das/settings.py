"""What is done to a fibre's samples on their way in. By default, nothing."""

from __future__ import annotations

from pydantic import Field, field_validator

from drivers.common.settings import Settings


class DasOptions(Settings):
    """The keys of any source that may be a fibre: which part of it to take, and how much to thin it."""

    distance_m: tuple[float, float] | None = Field(
        None,
        description="`[near, far]`: the stretch of a fibre to use, as the interrogator counts, with both ends "
        "included.",
    )
    decimate_time: int = Field(
        1, ge=1, le=100, description="Keep one sample of a fibre in this many, after an anti-alias filter."
    )
    decimate_space: int = Field(
        1, ge=1, le=100, description="Keep one channel of a fibre in this many, after an anti-alias filter."
    )
    common_mode: bool = Field(
        False,
        description="Subtract, at each instant, the median over the whole recorded fibre. On under 200 m of fibre "
        "this also distorts long waves, and railmon warns.",
    )

    @field_validator("distance_m")
    @classmethod
    def _rising(cls, ends_m: tuple[float, float] | None) -> tuple[float, float] | None:
        if ends_m and ends_m[0] >= ends_m[1]:
            raise ValueError("must be [nearest, farthest], in that order")
        return ends_m
