"""Mends the files whose stamps have rolled over, and sets aside those whose stamps cannot be right."""

from __future__ import annotations

import bisect
import logging
import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import compress, pairwise

from drivers.base import Skipped
from drivers.common.clock import AGREES_NS
from drivers.common.dates import iso
from drivers.files.eras import ENOUGH_RECORDS, is_ahead, rolled_eras, valid_starts
from drivers.files.header import WRONG_TIME, Span, join_spans
from drivers.files.index import printable
from drivers.files.planned import TOUCHING_NS, PlannedFile, RefusedFile
from processing.durations import DAY_NS

log = logging.getLogger(__name__)

_LEAP_NS = 180 * DAY_NS  # a clock whose year is set wrong leaves such a hole in an archive of up to half a year


class Weeder:
    """Judges files' times against one another, against `ends_ns` of those taken before, and against the computer's."""

    def __init__(self, ends_ns: Iterable[int]) -> None:
        self._began_ns = time.time_ns()
        self._doubted_ns: list[int] = []  # a new era's first records, which later ones may bear out
        self._clock_borne_out = False  # by a file that was read in this run, as it came
        self._history_ns = sorted(set(ends_ns))[-ENOUGH_RECORDS:]

    def remember(self, end_ns: int) -> None:
        """A file has been read, whose data end at this time."""
        self._clock_borne_out = abs(end_ns - time.time_ns()) < AGREES_NS and end_ns > self._began_ns
        self._history_ns = sorted({*self._history_ns, end_ns})[-ENOUGH_RECORDS:]

    def weed(self, files: Sequence[PlannedFile]) -> tuple[list[PlannedFile], list[RefusedFile]]:
        """Sets aside data whose time cannot be right. It gets no mark, as the fault may be this computer's clock."""
        if rolled := rolled_eras([span for file in files for span in file.spans], self._history_ns):
            files = [_unrolled(file, rolled) for file in files]
        records = join_spans((span for file in files for span in file.spans), -TOUCHING_NS)
        starts_ns = [start_ns for start_ns, _ in records]
        valid = valid_starts(starts_ns, self._history_ns + self._doubted_ns, time.time_ns())
        early_ns = {ns for ns, is_valid in zip(starts_ns, valid, strict=True) if not is_valid and is_ahead(ns)}
        if early_ns and self._clock_is_behind(files, list(compress(starts_ns, valid)), early_ns):
            valid = [is_valid or start_ns in early_ns for start_ns, is_valid in zip(starts_ns, valid, strict=True)]
        doubted_ns = [start_ns for start_ns, is_valid in zip(starts_ns, valid, strict=True) if not is_valid]
        self._doubted_ns = list(dict.fromkeys(self._doubted_ns + doubted_ns))[1 - ENOUGH_RECORDS :]
        kept, refusals = [], []
        for file in files:
            spans_valid = [valid[bisect.bisect(records, (start_ns, 2**63)) - 1] for start_ns, _ in file.spans]
            if all(spans_valid):
                kept.append(file)
                continue
            stamp = iso(file.spans[spans_valid.index(False)][0])
            what = "has records stamped" if any(spans_valid) else "is stamped"
            detail = (
                f"{file.path} {what} {stamp}, far from the other data or in the future. Check the recorder's clock."
            )
            if is_ahead(file.spans[spans_valid.index(False)][0]):
                detail = (
                    f"{file.path} {what} {stamp}, and this computer's clock says {iso(time.time_ns())}. One of the two "
                    "clocks is wrong. If it is the computer's, the file is read once that is set."
                )
            skipped = Skipped(WRONG_TIME, printable(detail))
            if spans := tuple(span for span, is_valid in zip(file.spans, spans_valid, strict=True) if is_valid):
                taken = file.taken._replace(end_ns=spans[-1][1])
                kept.append(replace(file, spans=spans, whole=False, taken=taken, losses=(*file.losses, skipped)))
            else:
                refusals.append(RefusedFile(skipped))
        _warn_of_leaps(kept)
        return kept, refusals

    def _clock_is_behind(self, files: Sequence[PlannedFile], valid_ns: list[int], early_ns: set[int]) -> bool:
        """Whether stamps ahead of the computer's clock, `early_ns`, are more likely that clock's fault."""
        now_ns, newest_ns = time.time_ns(), max([*valid_ns, *self._history_ns], default=0)
        if newest_ns > now_ns + AGREES_NS:
            return True
        with suppress(OSError):  # the file system may know that it is later
            if max(file.path.stat().st_ctime_ns for file in files if file.end_ns > now_ns) + DAY_NS > max(early_ns):
                return True
        # After a power cut the clock goes on from where the data stopped, and the recorder from the true time.
        agreeing = len(early_ns.union(filter(is_ahead, self._doubted_ns)))
        return agreeing >= ENOUGH_RECORDS and newest_ns > now_ns - 2 * DAY_NS and not self._clock_borne_out


def _unrolled(file: PlannedFile, rolled: Mapping[Span, int]) -> PlannedFile:
    """The file, with each of its times that lies in one of these eras moved on by that era's rollover."""

    def shift_ns(time_ns: int) -> int:
        return next((ns for (first_ns, last_ns), ns in rolled.items() if first_ns <= time_ns <= last_ns), 0)

    if not any(shifts_ns := [shift_ns(start_ns) for start_ns, _ in file.spans]):
        return file
    spans = join_spans((span[0] + ns, span[1] + ns) for span, ns in zip(file.spans, shifts_ns, strict=True))
    # In a file of two eras, the channels that seemed to end first are those that went on.
    early_ends_ns = {name: ns + shift_ns(ns) for name, ns in file.early_ends_ns.items() if len(set(shifts_ns)) == 1}
    taken = file.taken._replace(end_ns=spans[-1][1])
    return replace(
        file, spans=spans, early_ends_ns=early_ends_ns, taken=taken, rollovers_ns=tuple(sorted({*shifts_ns}))
    )


def _warn_of_leaps(files: Sequence[PlannedFile]) -> None:
    """No header tells an old survey from a clock that was set back, after which a drop would read as a rise."""
    ordered = sorted(files, key=lambda file: file.start_ns)
    for older, newer in pairwise(ordered):
        if (leap_ns := newer.start_ns - older.end_ns) > _LEAP_NS:
            later = ", although it was written later" * (older.found.modified_ns > newer.found.modified_ns)
            log.warning(
                "The files' dates leap by %.1f years: %s ends on %s, before %s starts on %s%s. They are read in that "
                "order. If the recorder's clock was set back, the newest records form the baseline and a drop reads as "
                "a rise: take those files out, and replay into a new state folder.",
                leap_ns / DAY_NS / 365.25,
                printable(older.found.path),
                iso(older.end_ns)[:10],
                printable(newer.found.path),
                iso(newer.start_ns)[:10],
                later,
            )
