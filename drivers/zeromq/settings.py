"""`[source] kind = "zeromq"`."""

from __future__ import annotations

from typing import Literal

from pydantic import ConfigDict, Field, field_validator

from drivers.common.address import split_address
from drivers.das.settings import DasOptions


class ZeroMqSource(DasOptions):
    """A fibre interrogator that publishes over ZeroMQ."""

    model_config = ConfigDict(hide_input_in_errors=True)

    kind: Literal["zeromq"] = "zeromq"
    address: str = Field(description="`host:port`, or `tcp://host:port`.")
    timeout_s: float = Field(
        10, ge=0.5, le=600, description="How long a silence may last before railmon subscribes anew."
    )

    @field_validator("address")
    @classmethod
    def _is_address(cls, address: str) -> str:
        split_address(address.removeprefix("tcp://"), None)
        return address

    def host_and_port(self) -> tuple[str, int]:
        """From `address`."""
        return split_address(self.address.removeprefix("tcp://"), None)
