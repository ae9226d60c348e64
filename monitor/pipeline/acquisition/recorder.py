"""Makes up for what has changed about the recorder, and keeps note of it for the equipment alerts."""

from __future__ import annotations

from collections.abc import Callable

from drivers.base import Block, Skipped
from monitor.pipeline.acquisition.layout import Layout
from monitor.pipeline.acquisition.placement import OTHER_SETUP, Placer
from monitor.pipeline.acquisition.rollover import rollover_trouble, without_rollover
from monitor.pipeline.acquisition.troubles import Trouble, Troubles
from monitor.pipeline.plan import Plan


class RecorderWatch:
    """Gives blocks their true dates and places. `newest_ns` says where the accepted data end, if there are any."""

    def __init__(self, plan: Plan, skip: Callable[[str, str], None], newest_ns: Callable[[], int | None]) -> None:
        self.troubles = Troubles()
        self._plan = plan
        self._skip = skip
        self._newest_ns = newest_ns
        self._placer: Placer | None = None

    def dated(self, block: Block, live_ns: int | None) -> Block:
        """Undo a GPS week rollover in a live source that had reached `live_ns`. That of files is already undone."""
        if live_ns is not None:
            block = without_rollover(block, live_ns)
        if block.rollover_ns:
            self._note("date", rollover_trouble(block.rollover_ns), block.start_ns, block.end_ns)
        return block

    def placed(self, block: Block, layout: Layout | None) -> Block | None:
        """The block with the array's names for its channels, or None if its setup is not to be compared."""
        if block.setup is None or layout is None or layout.setup is None:
            return block
        if self._placer is None:
            self._placer = Placer(layout.setup, layout.channels, self._plan.line, self._plan.retired)
        placed, trouble = self._placer.place(block)
        if trouble:
            self._note("setup", trouble, block.start_ns, block.end_ns)
        if placed is None:
            self._skip(OTHER_SETUP, f"{block.origin}: {trouble}")
        return placed

    def set_aside(self, skipped: Skipped) -> None:
        """A driver has refused a file, perhaps for its setup."""
        if skipped.other_setup_ns is not None:
            self._note("setup", f"files are set aside. {skipped.detail}", *skipped.other_setup_ns)

    def switched_on(self, first_ns: int, last_ns: int) -> None:
        """The channels began one by one between these times, so those that were missing then had no fault."""
        self._note("starting", "", first_ns, last_ns)

    def _note(self, subject: str, text: str, start_ns: int, end_ns: int) -> None:
        self.troubles.note(Trouble(subject, text, start_ns, end_ns), self._newest_ns())
