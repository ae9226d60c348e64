"""From an interrogator's messages to blocks."""

from __future__ import annotations

import logging
from dataclasses import replace

import numpy as np

from drivers.base import Block, Setup, Skipped
from drivers.common.geometry import Line
from drivers.das.conditioner import Conditioner, kept_channels
from drivers.das.settings import DasOptions
from drivers.live.coverage import Coverage
from drivers.live.reasons import BAD_HEADER, NO_HEADER, REPEATED, TOO_LARGE, WRONG_SIZE
from drivers.zeromq.asn import MAX_MESSAGE_BYTES, AsnHeader, parse_header
from processing.errors import InputError

log = logging.getLogger(__name__)

SPACING_TOLERANCE = 0.02
GAUGE_TOLERANCE = 0.1
UNTRUSTED_TIME = "It does not trust its own time source, so its stamps may drift or jump. Give it GPS or NTP."


class Unpacker:
    """`fibre` is a sentence on the channels that are taken, once a header has told.

    `mismatch` is one on what the site file has wrong about them, if anything.
    """

    def __init__(self, options: DasOptions, line: Line, origin: str) -> None:
        self.fibre = self.mismatch = ""
        self._options = options
        self._line = line
        self._origin = origin
        self._conditioner = Conditioner(options)
        self._coverage = Coverage()
        self._header: AsnHeader | None = None
        self._unusable = "none has come"  # why there is no header
        self._distances_m = np.empty(0)
        self._setup: Setup | None = None

    def take(self, message: memoryview) -> Block | Skipped | None:
        """A message's samples, or why it is set aside. None if it gives no samples, as a header does not."""
        if len(message) > MAX_MESSAGE_BYTES:
            return Skipped(TOO_LARGE, f"{self._origin}: {len(message)} bytes")
        try:
            if (header := parse_header(message)) is not None:
                self._adopt(header)
                return None
        except (ValueError, InputError) as error:
            self._header, self._unusable = None, str(error)
            return Skipped(BAD_HEADER, f"{self._origin}: {error}")
        if (header := self._header) is None:
            return Skipped(NO_HEADER, f"{self._origin}: {self._unusable}")
        if len(message) != header.message_bytes:
            return Skipped(WRONG_SIZE, f"{self._origin}: {len(message)} bytes, not {header.message_bytes}")
        (start_ns, samples), rate_hz = header.unpack(message), header.rate_hz
        if not self._coverage.add(rate_hz, start_ns, start_ns + round(header.rows * 1e9 / rate_hz), rate_hz):
            return Skipped(REPEATED, self._origin)
        block = self._conditioner.push(samples, start_ns, rate_hz, self._distances_m, self._origin)
        return block and replace(block, complete=True, setup=self._setup)

    def _adopt(self, header: AsnHeader) -> None:
        if header == self._header:
            return
        distances_m = header.distances_m()
        kept_m = distances_m[kept_channels(self._options, distances_m)]
        stretch = f"{len(kept_m)} channels from {kept_m[0]:g} to {kept_m[-1]:g} m"
        places_m = {str(number): place_m for number, place_m in enumerate(kept_m.round(6).tolist(), 1)}
        if self._setup is None or self._setup.positions_m != places_m:
            self.fibre = f"They are {stretch} along the fibre.{self._check_spacing(kept_m)}"
        gauge_m = header.gauge_length if header.gauge_length and header.gauge_length > 0 else None
        self._setup = Setup(places_m if len(np.unique(kept_m)) > 1 else {}, True, gauge_m)
        self._header, self._distances_m = header, distances_m
        mismatch, untrusted = self._check_gauge(header.gauge_length), header.trusted_time is False
        if mismatch and mismatch != self.mismatch:
            log.warning("%s: %s", self._origin, mismatch)
        if untrusted and UNTRUSTED_TIME not in self.fibre:
            log.warning("%s: %s", self._origin, UNTRUSTED_TIME)
        self.mismatch = mismatch
        self.fibre = self.fibre.removesuffix(f" {UNTRUSTED_TIME}") + f" {UNTRUSTED_TIME}" * untrusted

    def _check_gauge(self, theirs_m: float | None) -> str:
        """A site that gives none is processed as if the gauge were no longer than two spacings."""
        ours_m = self._line.gauge_length_m
        if not theirs_m or theirs_m < 0:
            return ""
        if abs(theirs_m / ours_m - 1) <= GAUGE_TOLERANCE if ours_m else theirs_m <= 2 * self._line.spacing_m:
            return ""
        ours = f"is {ours_m:g}" if ours_m else "is not given"
        return (
            f"Its gauge length is {theirs_m:.3g} m, and [array] gauge_length_m {ours}. The band and the layers' "
            "sensitivity follow from it, so correct the one or the other."
        )

    def _check_spacing(self, kept_m: np.ndarray) -> str:
        spacing_m = float(np.median(np.diff(kept_m))) if len(kept_m) > 1 else self._line.spacing_m
        if self._line.ids is not None or abs(spacing_m / self._line.spacing_m - 1) <= SPACING_TOLERANCE:
            return ""
        warning = (
            f"Its channels are {spacing_m:g} m apart, and [array] spacing_m is {self._line.spacing_m:g}: "
            "every velocity is in proportion to spacing_m."
        )
        log.warning("%s: %s", self._origin, warning)
        return f" {warning}"
