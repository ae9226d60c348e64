"""Holds a new site's first blocks until they show the sampling rate and the channels."""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Callable
from contextlib import suppress

from drivers.base import Block, Mark
from drivers.common.geometry import Line, assign_channels
from drivers.common.geometry.channels import LEAST_PRESENT, select_component
from drivers.common.geometry.ids import some
from drivers.common.sampling import main_rate, same_rate
from monitor.pipeline.acquisition.grid import Grid
from monitor.pipeline.acquisition.layout import Layout
from processing.durations import DAY_NS, HOUR_NS, SECOND_NS
from processing.errors import InputError

log = logging.getLogger(__name__)

MISFIT = "data that does not fit the array"
ENOUGH_S = 5.0  # more than a hammer shot's record, which must not decide the rate
MOST_BYTES = 512 << 20
NOT_ALL_RUNNING = "data from before all channels were running"
# Nodes are switched on one by one. The next is waited for so long, since a missing one's place may have to be guessed.
_NEXT_NODE_NS = 900 * SECOND_NS
# With too few channels and no new one for so long, the site file is in doubt. A crew may stop for the night, but
# whoever starts a live source is waiting for an answer.
_DOUBT_FILES_NS, _DOUBT_LIVE_NS = DAY_NS, HOUR_NS


class Settler:
    """`check_rate` raises InputError for a rate that the site's settings cannot work at.

    A `patient` one serves a source whose stations may come one after another. It keeps what it holds while channels
    are lacking, and leaves it to its caller to say with `force` when the wait is over.
    """

    def __init__(
        self,
        line: Line,
        wait_s: float,
        check_rate: Callable[[float], object],
        skip: Callable[[str, str], None],
        patient: bool = False,
    ) -> None:
        self.held: list[Block | Mark] = []
        self.misfit: InputError | None = None
        self.newest_ns: int | None = None  # where the last block ends
        self.reason = MISFIT  # for which data was last dropped
        self.joined_ns = (2**63, -(2**63))  # when the first channel was first heard, and the last
        self._names: set[str] = set()
        self._dropped_ns = -(2**63)  # the end of the last block that did not fit
        self._line = line
        self._wait_s = wait_s
        self._check_rate = check_rate
        self._skip = skip
        self._heard_ms: dict[float, Counter[str]] = {}  # by rate, then by channel
        self._bytes = 0
        self._patient = patient
        self._present: tuple[tuple[float, int], int] | None = None  # by rate and number of channels heard

    @property
    def first_ns(self) -> int:
        """The time before which all data was dropped as not fitting; the earliest there is, if none was."""
        return min([self._dropped_ns, *(event.start_ns for event in self.held if isinstance(event, Block))])

    def has_enough(self, block: Block) -> bool:
        """Whether more of this block's channels would show nothing new."""
        heard = self._heard_ms.get(self._known_as(block.rate_hz))
        return heard is not None and all(heard[name] >= 3000 * ENOUGH_S for name in block.channels)

    def hold(self, event: Block | Mark) -> Layout | None:
        if isinstance(event, Mark):
            # Data that did not fit stays unmarked, to be read again once the site file is put right.
            if self.held:
                self.held.append(event)
            return None
        self.held.append(event)
        self._bytes += event.samples.nbytes
        self.newest_ns = event.end_ns
        if not self._names.issuperset(event.channels):
            self._names.update(event.channels)
            self.joined_ns = min(self.joined_ns[0], event.start_ns), max(self.joined_ns[1], event.start_ns)
        rate_hz = self._known_as(event.rate_hz)
        heard = self._heard_ms.setdefault(rate_hz, Counter())
        heard.update(dict.fromkeys(event.channels, (event.end_ns - event.start_ns) // 10**6))
        longest_s = heard[event.channels[0]] / 1000
        everyone = len(heard) >= self._line.channels and heard.total() / len(heard) >= 2000 * ENOUGH_S
        due = everyone or (event.complete and longest_s >= ENOUGH_S) or longest_s > self._wait_s
        if self._patient and not event.complete:
            if everyone and self._count_present(rate_hz) >= self._line.channels:
                return self._decide(self._finest(rate_hz))
        elif due and not self._more_may_join(rate_hz, event.end_ns):
            return self._decide(self._finest(rate_hz))
        return self.force() if self._bytes > MOST_BYTES else None

    def force(self, last: bool = True) -> Layout | None:
        """Decide on what there is. Unless this is the `last` chance, data that only lacks channels is kept."""
        if not self._heard_ms:
            return None
        rate_hz = self._finest(max(self._heard_ms, key=lambda rate_hz: self._heard_ms[rate_hz].total()))
        if not last and self._count_present(rate_hz) < LEAST_PRESENT * self._line.channels:
            try:
                assign_channels(self._line, self._heard_ms[rate_hz])
            except InputError as error:
                self._count("the source", error, self._count_present(rate_hz))
                return None
        return self._decide(rate_hz)

    def _more_may_join(self, rate_hz: float, now_ns: int) -> bool:
        """Whether channels are still being switched on, and enough are running for their data to be worth holding."""
        first_ns, last_ns = self.joined_ns
        if last_ns - first_ns < SECOND_NS or now_ns - last_ns > _NEXT_NODE_NS:
            return False
        present = self._count_present(rate_hz)
        just_joined = now_ns - last_ns < ENOUGH_S * SECOND_NS
        return present >= LEAST_PRESENT * self._line.channels and (present < self._line.channels or just_joined)

    def _count(self, origin: str, error: InputError, present: int) -> None:
        """Count data that does not fit. Where it only lacks channels, these may yet be switched on."""
        self.misfit = InputError(f"{origin}: {error}")
        settled = (self.newest_ns or 0) - self.joined_ns[1] > (_DOUBT_LIVE_NS if self._patient else _DOUBT_FILES_NS)
        if 0 < present < self._line.channels and not settled:
            self.reason, detail = NOT_ALL_RUNNING, f"{origin}: {present} of the {self._line.channels} channels so far"
        else:
            self.reason, detail = MISFIT, str(self.misfit)
        self._skip(self.reason, detail)

    def _known_as(self, rate_hz: float) -> float:
        """The first heard of the rates that count as one with this."""
        return next((known_hz for known_hz in self._heard_ms if same_rate(rate_hz, known_hz)), rate_hz)

    def _finest(self, rate_hz: float) -> float:
        """Where the stations also send a faster stream, its rate. `railmon init` and `check` describe that one."""
        for faster_hz in sorted((other_hz for other_hz in self._heard_ms if other_hz > rate_hz), reverse=True):
            heard = self._heard_ms[faster_hz]
            lasting = sum(ms >= 1000 * ENOUGH_S for ms in heard.values()) >= LEAST_PRESENT * self._line.channels
            with suppress(InputError):
                if lasting and assign_channels(self._line, heard):
                    return faster_hz
        return rate_hz

    def _count_present(self, rate_hz: float) -> int:
        """How many of the channels heard are the array's. Where they are ambiguous, more cannot help."""
        line, names = self._line, list(self._heard_ms[rate_hz])
        if self._present is None or self._present[0] != (rate_hz, len(names)):
            try:
                if line.ids is None:
                    count = len(select_component(names, line.component, line.location))
                else:
                    count = sum(map(bool, assign_channels(line, names, least_present=0).ids))
            except InputError:
                count = line.channels
            self._present = ((rate_hz, len(names)), count)
        return self._present[1]

    def _decide(self, rate_hz: float) -> Layout | None:
        blocks = [event for event in self.held if isinstance(event, Block) and self._known_as(event.rate_hz) == rate_hz]
        amounts: Counter[float] = Counter()
        for block in blocks:
            amounts[block.rate_hz] += block.samples.size
        grid_hz = main_rate(amounts)
        present, heard = self._count_present(rate_hz), self._heard_ms.pop(rate_hz)
        try:
            if (longest_s := max(heard.values()) / 1000) < ENOUGH_S:
                span_s = (max(block.end_ns for block in blocks) - min(block.start_ns for block in blocks)) / 1e9
                present = self._line.channels  # so more channels would not help
                gaps = f" The rest of its {span_s:.0f} s is gaps." * (span_s > 2 * longest_s)
                raise InputError(
                    f"{longest_s:g} s of data is too short to hold a passage.{gaps} Hammer shots go to `railmon shot`."
                )
            channels = assign_channels(self._line, [name for name, ms in heard.items() if ms >= 100 * ENOUGH_S])
            present = self._line.channels
            self._check_rate(grid_hz)
        except InputError as error:
            self._count(blocks[-1].origin or "the source", error, present)
            self._dropped_ns = blocks[-1].end_ns
            self.held = [event for event in self.held if isinstance(event, Block) and event.rate_hz not in amounts]
            self._bytes -= sum(block.samples.nbytes for block in blocks)
            return None
        if absent := [name for name, heard_as in zip(channels.expected, channels.ids, strict=True) if not heard_as]:
            log.warning("%d of the %d channels are missing: %s.", len(absent), self._line.channels, some(absent))
        first = next(block for block in blocks if any(channels.row(name) is not None for name in block.channels))
        return Layout(Grid.through(first.start_ns, grid_hz), channels, first.setup)
