"""What every driver yields, and the little that the daemon asks of one."""

from __future__ import annotations

import threading
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np


@dataclass(frozen=True)
class Setup:
    """How the recorder was set, as far as its header says. The daemon holds it against that of the baseline's data.

    `positions_m` is by channel id, and empty unless there are two places or more. On a `fibre` they are distances
    from the interrogator. `quantity` is what a fibre's samples measure, such as "strain rate", with no unit.
    """

    positions_m: dict[str, float]
    fibre: bool = False
    gauge_length_m: float | None = None
    quantity: str = ""


@dataclass(frozen=True, eq=False)
class Block:
    """Evenly sampled data. `samples` is (channel, time), of any real type; NaN marks a sample that is missing.

    Blocks may hold any channels, overlap, repeat, and come somewhat out of order. `complete` is a promise that no
    later block holds a new sample from before this one's end, so the daemon need not wait for other channels.
    """

    samples: np.ndarray
    start_ns: int
    rate_hz: float
    channels: tuple[str, ...]
    complete: bool = False
    origin: str = ""  # the file or stream, for messages
    setup: Setup | None = field(default=None, kw_only=True)
    rollover_ns: int = field(default=0, kw_only=True)  # that was added to the recorder's stamp, to give `start_ns`

    @property
    def end_ns(self) -> int:
        """The time of the sample that would follow the last."""
        return self.start_ns + round(self.samples.shape[1] * 1e9 / self.rate_hz)


@dataclass(frozen=True)
class Mark:
    """A place to resume from, yielded after the blocks that it covers.

    The daemon stores `value` under `key` once it no longer needs any sample from before `end_ns`, and hands the
    stored marks back at the next start. Marks of one key are stored in the order they were yielded.
    """

    key: str
    value: str
    end_ns: int


@dataclass(frozen=True)
class Skipped:
    """Input that was set aside. `reason` is one of a few fixed phrases, which are counted; `detail` is free text.

    `other_setup_ns` is the start and end of sound data that was set aside for the places of its channels.
    """

    reason: str
    detail: str
    other_setup_ns: tuple[int, int] | None = field(default=None, kw_only=True)


@dataclass(frozen=True)
class Idle:
    """Nothing has come for about a second. Yielded about once a second for as long as that lasts.

    `trouble` is empty when the source is reachable and merely has nothing new, and else says what is wrong.
    """

    trouble: str = ""


Event = Block | Mark | Skipped | Idle


class Driver(Protocol):
    """A source of samples. `drivers.sources` makes one from the site file's `[source]` table."""

    def read(self, marks: Mapping[str, str], stop: threading.Event) -> Iterator[Event]:
        """Yield all that `marks` do not cover. Runs in a thread of its own, and may block.

        It reconnects by itself, and returns within two seconds of `stop` being set. A finite source returns at its end.
        """
