"""The engine's queue of cuts, as a class of its own around the runner."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

from monitor.pipeline.acquisition.intake import Intake
from monitor.pipeline.acquisition.scanner import Progress
from monitor.pipeline.measuring import Measuring, Outcome
from monitor.pipeline.processes import WAITING_BYTES, Processes
from monitor.pipeline.runner import Runner


class Lookahead:
    """The cuts that have been found and are not yet stored. The intake's progress is held back to the first of them."""

    def __init__(self, intake: Intake, positions: int) -> None:
        self._intake = intake
        self._processes = Processes(positions)
        self._runner = Runner[tuple[Measuring, Progress | None], Outcome](
            WAITING_BYTES, lambda oldest: intake.hold_back(oldest[1]) if oldest else intake.release()
        )

    def measured(self, found: Iterable[Measuring], patient: bool) -> Iterator[tuple[Measuring, Callable[[], Outcome]]]:
        """Each cut in its turn, with a call that gives its outcome. If `patient`, some are left for the next call."""
        jobs = (self._processes.start(measuring, self._intake.progress_found) for measuring in found)
        return ((job.origin[0], job.result) for job in self._runner.run(jobs, patient))
