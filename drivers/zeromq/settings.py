"""`[source] kind = "zeromq"`."""

from __future__ import annotations

from importlib.util import find_spec
from typing import TYPE_CHECKING, Literal

from pydantic import ConfigDict, Field, field_validator

from drivers.common.address import split_address
from drivers.das.settings import DasOptions
from processing.errors import InputError

if TYPE_CHECKING:
    from drivers.common.geometry import Line
    from drivers.zeromq.driver import ZeroMqDriver


class ZeroMqSource(DasOptions):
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
        return split_address(self.address.removeprefix("tcp://"), None)

    def open(self, array: Line, retry: bool = True) -> ZeroMqDriver:
        if find_spec("zmq") is None:
            raise InputError('[source] kind = "zeromq" needs pyzmq. Install railmon with its extra: railmon[das].')
        from drivers.zeromq.driver import ZeroMqDriver

        return ZeroMqDriver(self, array, retry)

    def probe(self, array: Line, timeout_s: float) -> str:
        from functools import partial

        from drivers.live.probe import probe

        driver = self.open(array, retry=False)
        found = probe(driver.name, partial(driver.read, {}), array, timeout_s, " Check that it is measuring.")
        return f"{found} {driver.fibre}"
