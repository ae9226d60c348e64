"""Results that were worked out elsewhere, ahead of the store, each under a key that says what it was made from.

The pipeline takes one only if its key is what the store then holds, and otherwise does the work itself. So a forecast
that is wrong or missing costs time, and changes no table.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from monitor.pipeline.findings import Findings
    from processing.ground.model import Posterior
    from processing.ground.timelapse.sensitivity import BandSensitivity


class BaselineKey(NamedTuple):
    """A baseline of the position `number`, by the times that its `Baseline` row has."""

    number: int
    start: int
    complete: int | None


@dataclass(eq=False)
class Forecast:
    """What a run of passages is expected to give.

    Attributes:
        findings: By baseline, whether its layers are used, and the times of the window.
        models: By baseline, the numbers of the positions whose models the inversion started from, and its result.
        layers: By baseline, the model that the findings with layers rest on, and its sensitivity by band.
    """

    findings: dict[tuple[BaselineKey, bool, tuple[int, ...]], Findings] = field(default_factory=dict)
    models: dict[BaselineKey, tuple[tuple[int, ...], Posterior]] = field(default_factory=dict)
    layers: dict[BaselineKey, tuple[Posterior, BandSensitivity | None]] = field(default_factory=dict)

    def renew(self, parts: Sequence[Forecast]) -> None:
        """Put the forecasts for the next passages in place of this one."""
        for table in (self.findings, self.models, self.layers):
            table.clear()
        for part in parts:
            self.findings |= part.findings
            self.models |= part.models
            self.layers |= part.layers
