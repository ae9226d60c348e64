"""A GPS week rollover in a live source's stamps, and what the operator is told of one."""

from __future__ import annotations

import time
from dataclasses import replace

from drivers.base import Block
from drivers.common.clock import ROLLOVER_SLACK_NS, rollover_ns
from processing.durations import DAY_NS

_ROLLED_OVER = (
    "the recorder's date has fallen back by {weeks} weeks ({years:.1f} years), as in a GPS week rollover. railmon adds "
    "them back, and measures as before. Update the firmware of its GPS receiver"
)


def without_rollover(block: Block, newest_ns: int) -> Block:
    """The block with its true time, if 1024 weeks more bring it to the newest data or to the present."""
    now_ns, start_ns = time.time_ns(), block.start_ns
    if now_ns - start_ns > ROLLOVER_SLACK_NS and (
        shift_ns := rollover_ns(start_ns, start_ns, (newest_ns, newest_ns), ROLLOVER_SLACK_NS)
        or rollover_ns(start_ns, start_ns, (now_ns, now_ns), DAY_NS)
    ):
        return replace(block, start_ns=start_ns + shift_ns, rollover_ns=shift_ns)
    return block


def rollover_trouble(shift_ns: int) -> str:
    """The text of the equipment alert."""
    days = shift_ns // DAY_NS
    return _ROLLED_OVER.format(weeks=days // 7, years=days / 365.25)
