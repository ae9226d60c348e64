"""Interrogator vendors' files, through DASCore."""

from __future__ import annotations

import errno
import math
import os
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from drivers.base import Block, Skipped
from drivers.das.conditioner import Conditioner, FibrePart, even_runs, kept_channels
from drivers.das.settings import DasOptions
from drivers.das.stated import stated_fibre
from drivers.files.blocks import cut, samples_in
from drivers.files.content import Content
from drivers.files.formats.rates import usual_rate
from drivers.files.header import (
    CUT_OFF,
    NEEDS_EXTRA,
    NO_VIBRATION,
    NOT_DATA,
    UNREADABLE,
    AccessError,
    FileError,
    Header,
    Span,
    Wanted,
    join_spans,
    library_errors,
)
from processing.errors import InputError

# HDF5, TDMS and Sintela. Nothing else is shown to DASCore, which would also load a pickle. That does not make it safe
# for untrusted files: it opens some HDF5 layouts with PyTables, which unpickles their attributes.
_SIGNATURES = (b"\x89HDF\r\n\x1a\n", b"TDSm", b"\x44\x33\x22\x11")
_SELECT_TRULY: set[tuple[str, str]] = set()  # the formats that have been seen to stamp a selection as the whole file

# HDF5 refuses a file that it cannot lock, as on many network shares, and DASCore gives no way to say otherwise. The
# library reads this when it is loaded. A watched folder looks for a writer's lock itself.
os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")
_LOCK_ERRORS = (errno.EAGAIN, errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)

LOWEST_HZ = 1.0  # of a vibration record; temperature and static strain are read every few seconds at best
_VIBRATION = (
    "",
    "velocity",
    "strain",
    "strain_rate",
    "strainrate",
    "phase",
    "phase_rate",
    "phase_difference",
    "displacement",
    "acceleration",
    "deformation",
    "deformation_rate",
)


def recognise(head: bytes) -> bool:
    """Whether a file's first bytes are those of an interrogator's format."""
    return head.startswith(_SIGNATURES)


@dataclass(frozen=True, eq=False)
class FibreBlock(Block):
    """Raw samples on their way to the conditioner, which names the channels."""

    distances_m: tuple[float, ...] = ()
    stretch: FibrePart | None = None  # if they are of only a part of the site's range
    full_scale: float | None = None  # at which they wrap around, if their type does not show it


class VendorFile:
    """The header describes the channels and the rate as they will be once conditioned."""

    def __init__(self, content: Content, options: DasOptions) -> None:
        self._content = content
        self._options = options
        self._runs: list[tuple[int, int]] = []  # the start and the length of each unbroken stretch of samples
        try:
            import dascore
        except ImportError as error:
            fix = "Install the das extra: pip install 'railmon[das]'"
            raise FileError(
                NEEDS_EXTRA, f"{content.name} looks like a DAS file, which needs dascore. {fix}."
            ) from error
        with library_errors(self._content.name):
            try:
                self._format = dascore.get_format(content.on_disk())
            except dascore.exceptions.UnknownFiberFormatError:
                raise self._unknown() from None
            patches = dascore.scan(content.on_disk(), *self._format, progress=None)
            if not patches:
                dascore.read(content.on_disk(), *self._format)  # raises the cause, which a scan keeps to itself
                raise FileError(CUT_OFF, f"{content.name} holds no samples, or is only half written.")
            causes = [_why_not_vibration(patch) for patch in patches]
            if all(causes):
                raise FileError(NO_VIBRATION, f"{content.name} holds {causes[0]}, not a fibre's vibration (DAS).")
            self.header = self._describe([p for p, cause in zip(patches, causes, strict=True) if not cause], options)

    def read(self, window: Span | None) -> list[Block | Skipped]:
        """The samples taken in the window, or all."""
        return self.read_part(window, None)

    def read_part(self, window: Span | None, wanted: Wanted | None) -> list[Block | Skipped]:
        """The same, of the stretch that the wanted channels' filters draw on."""
        import dascore

        stretch = FibrePart.of(self._options, self._kept, len(self._places), wanted)
        places, distances_m = self._places[stretch.needed], tuple(self._distances_m[stretch.needed].tolist())
        # DASCore's Febus reader cannot select by time and by distance at once.
        all_channels = window is not None and self._format[0].lower() == "febus"
        selection: dict[str, Any] = {}
        if not all_channels and (len(places) < len(self._places) or self._several):
            selection[self._axis] = (places.min() - self._half_step, places.max() + self._half_step)
        if window is not None:
            margin_ns = math.ceil(3e9 / self._rate_hz)
            if not any(samples_in(window, start_ns, self._rate_hz, count) for start_ns, count in self._runs):
                return []
            selection["time"] = (np.datetime64(window[0] - margin_ns, "ns"), np.datetime64(window[1] + margin_ns, "ns"))
        blocks = []
        with library_errors(self._content.name):
            for patch in dascore.read(self._content.on_disk(), *self._format, **selection):
                if _is_band_energy(patch.attrs):  # PRODML may keep these beside the samples
                    continue
                samples = np.asarray(patch.transpose(self._axis, "time").data)
                own = patch.get_array(self._axis)
                if all_channels and len(own) == len(self._places):
                    samples, own = samples[stretch.needed], own[stretch.needed]
                if self._several and (len(own) != len(places) or np.abs(own - places).max() > self._half_step / 2):
                    continue
                if len(samples) != len(distances_m):
                    raise FileError(UNREADABLE, f"{self._content.name} holds several fibres or ranges. Split it.")
                # Counted in samples from the file's start, so that every window has exactly the same grid.
                found_ns = _ns(patch.get_coord("time").min()) - (self._selection_lag_ns if window else 0)
                origin_ns = max((ns for ns, _ in self._runs if ns <= found_ns), default=found_ns)
                start_ns = origin_ns + round(round((found_ns - origin_ns) / self._step_ns) * 1e9 / self._rate_hz)
                origin, part = self._content.name, wanted and stretch
                block = FibreBlock(samples, start_ns, self._rate_hz, (), False, origin, distances_m, part, self._scale)
                blocks.append(cut(block, window) if window else block)
        return [block for block in blocks if block]

    @cached_property
    def _selection_lag_ns(self) -> int:
        """DASCore's Febus reader stamps a selection in time one sample later than it does the whole file."""
        import dascore

        if self._format in _SELECT_TRULY:
            return 0
        start_ns = min(start_ns for start_ns, _ in self._runs)
        around = tuple(np.datetime64(start_ns + steps * self._step_ns, "ns") for steps in (-3, 3))
        patches = dascore.read(self._content.on_disk(), *self._format, time=around)
        lag_ns = min((_ns(patch.get_coord("time").min()) for patch in patches), default=start_ns) - start_ns
        if patches and not lag_ns and self._format[0].lower() != "febus":
            _SELECT_TRULY.add(self._format)
        return lag_ns

    def _describe(self, patches: list[Any], options: DasOptions) -> Header:
        first = patches[0]
        axes = [name for name in first.dim_tuple if name != "time"]
        if len(axes) != 1 or "time" not in first.dim_tuple or "datetime" not in first.coords["time"].dtype:
            raise FileError(UNREADABLE, f"{self._content.name} does not hold dated samples along a fibre.")
        self._axis = axes[0]
        patches = self._of_one_range(patches)
        first = patches[0]
        space, step = first.coords[self._axis], first.coords["time"].step
        if step is None or np.isnat(step):
            raise FileError(UNREADABLE, f"{self._content.name} is not evenly sampled in time.")
        self._step_ns = int(step / np.timedelta64(1, "ns"))
        self._rate_hz = usual_rate(1e9 / self._step_ns, max(2e-5, 1 / self._step_ns))
        times = [(_ns(patch.coords["time"].min), _ns(patch.coords["time"].max)) for patch in patches]
        self._runs = [(start_ns, round((last_ns - start_ns) / self._step_ns) + 1) for start_ns, last_ns in times]
        spans = join_spans((start_ns, start_ns + round(count * 1e9 / self._rate_hz)) for start_ns, count in self._runs)
        places = self._channel_places(space)
        self._half_step = float(np.abs(np.diff(places)).min(initial=np.inf if len(places) > 1 else 1.0)) / 2
        stated, warnings = stated_fibre(self._content.on_disk(), self._format[0]), list[str]()
        self._scale = stated.full_scale
        reported_m = places * _metres(space.units)
        distances_m = stated.distances_m(reported_m, warnings).round(6)
        if options.distance_m and abs(shift_m := reported_m[0] - distances_m[0]) > self._half_step:
            warnings.append(f"distance_m counts as the header does. DASCore's distances differ by {shift_m:+.2f} m.")
        try:
            kept = kept_channels(options, distances_m)
            if not any(kept[0] in run and kept[-1] in run for run in even_runs(distances_m)):
                raise InputError(_choose_a_range([distances_m[run] for run in even_runs(distances_m)]))
        except InputError as error:
            raise FileError(UNREADABLE, f"{self._content.name}: {error}", (spans[0][0], spans[-1][1])) from error

        self._kept, self._places, self._distances_m = kept, places, distances_m
        names = tuple(str(number + 1) for number in range(len(kept)))
        gauge = stated.gauge_length or float(getattr(first, "gauge_length", None) or math.nan)
        gauge_unit = stated.gauge_unit or getattr(first, "gauge_length_units", None)
        quantity = first.data_type.replace("strainrate", "strain_rate").replace("_", " ")
        units = str(first.data_units or "").removeprefix("1.0 ").removeprefix("1 ")
        if quantity == "velocity":
            warnings.append("It holds velocity along the fibre, not strain, so a gauge length may not apply to it.")
        if quantity.startswith(("velocity", "deformation")) and not options.common_mode:
            warnings.append(
                "Such samples add up the motion of all the fibre before each channel, which can hide the waves. "
                "Set [source] common_mode, or record strain rate."
            )
        return Header(
            format=f"DAS ({' '.join(self._format)})",
            channels=names,
            rate_hz=self._rate_hz / options.decimate_time,
            samples=sum(count for _, count in self._runs) // options.decimate_time,
            spans=spans,
            bytes_per_s=4 * self._rate_hz * len(places[FibrePart.of(options, kept, len(places)).needed]),
            positions_m=dict(zip(names, distances_m[kept].tolist(), strict=True)) if self._axis == "distance" else {},
            fibre=True,
            reach_ns=Conditioner(options).reach_ns(self._rate_hz),
            gauge_length_m=gauge * _metres(gauge_unit) if gauge > 0 else None,
            quantity=" in ".join(filter(None, [quantity, units])),
            warnings=tuple(warnings),
        )

    def _of_one_range(self, patches: list[Any]) -> list[Any]:
        """Some layouts keep each range of channels as an array of its own. `distance_m` then chooses among them."""
        ranges: dict[tuple[float, float, str], list[Any]] = {}
        for patch in patches:
            space = patch.coords[self._axis]
            scale = _metres(space.units)
            ranges.setdefault((space.min * scale, space.max * scale, str(space.step)), []).append(patch)
        self._several = len(ranges) > 1
        near_m, far_m = self._options.distance_m or (-math.inf, math.inf)
        taken = [own for (first_m, last_m, _), own in ranges.items() if first_m <= far_m and last_m >= near_m]
        if len(taken) > 1:
            spaces = [own[0].coords[self._axis] for own in ranges.values()]
            advice = _choose_a_range([self._channel_places(space) * _metres(space.units) for space in spaces])
            raise FileError(UNREADABLE, f"{self._content.name}: {advice}")
        return taken[0] if taken else next(iter(ranges.values()))

    def _channel_places(self, space: Any) -> np.ndarray:
        """From DASCore's summary of the axis. That of an uneven one has only its ends, so a few samples are read."""
        import dascore

        if np.isfinite(space.step or np.nan):
            places = np.linspace(space.min, space.max, round((space.max - space.min) / abs(space.step)) + 1)
            return places if space.step > 0 else places[::-1]
        start_ns = self._runs[0][0] if self._runs else None
        opening = start_ns and tuple(np.datetime64(start_ns + n * self._step_ns, "ns") for n in (-3, 3))
        for patch in dascore.read(self._content.on_disk(), *self._format, time=opening):
            places = np.asarray(patch.get_array(self._axis), float)
            if places.min() == space.min and ((np.diff(places) > 0).all() or (np.diff(places) < 0).all()):
                return places
        raise FileError(UNREADABLE, f"{self._content.name} does not hold its channels in order of their distances.")

    def _unknown(self) -> FileError:
        import h5py

        name = self._content.name
        if not self._content.head.startswith(_SIGNATURES[1:]):
            try:
                h5py.File(self._content.on_disk(), "r").close()
            except OSError as error:
                if error.errno in _LOCK_ERRORS:
                    fix = "If no program is writing it, set HDF5_USE_FILE_LOCKING=FALSE in the environment"
                    return AccessError(UNREADABLE, f"{name} is locked, or lies on a share that has no locks. {fix}.")
                return FileError(CUT_OFF, f"{name} is an HDF5 file that is half written or damaged.")
        return FileError(NOT_DATA, f"{name} is in no DAS layout that dascore knows.")


def _choose_a_range(ranges_m: list[np.ndarray]) -> str:
    shown = [f"{one[0]:g} to {one[-1]:g} m every {np.ptp(one) / max(len(one) - 1, 1):g} m" for one in ranges_m[:4]]
    return (
        f"its channels lie in {len(ranges_m)} ranges ({', '.join(shown)}), and an array must be evenly spaced. "
        "Choose a stretch within one of them with [source] distance_m."
    )


def _is_band_energy(attrs: Any) -> bool:
    return hasattr(attrs, "raw_reference")


def _why_not_vibration(attrs: Any) -> str:
    """What else a patch holds, by DASCore's summary of it. Empty for DAS."""
    import dascore

    units = dascore.get_quantity(attrs.data_units)
    if _is_band_energy(attrs):
        return "energy in frequency bands"
    if attrs.data_category == "DTS" or (units is not None and units.check("[temperature]")):
        return "temperature"
    if attrs.data_type not in _VIBRATION:
        return str(attrs.data_type).replace("_", " ")
    if attrs.data_category == "DSS":
        return "static strain"
    time = attrs.coords.get("time")
    if time is not None and "datetime" in time.dtype and time.step is not None and not np.isnat(time.step):
        interval_s = time.step / np.timedelta64(1, "s")
        return f"one reading every {interval_s:.3g} s" if interval_s > 1 / LOWEST_HZ else ""
    return ""


def _ns(moment: np.datetime64) -> int:
    return int(moment.astype("datetime64[ns]").astype(np.int64))


def _metres(units: Any) -> float:
    import dascore

    quantity = dascore.get_quantity(units)
    return float(quantity.to("m").magnitude) if quantity is not None and quantity.check("[length]") else 1.0
