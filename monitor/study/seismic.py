"""A gather as SEG-Y or miniSEED."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from processing.errors import InputError
from processing.stack import Gather

MILLIMETRES = -1000  # as a SEG-Y scalar: divide by 1000 for metres
IEEE_FLOAT = 5
SHORT_MAX = 32_767


def write_segy(gather: Gather, path: Path, remarks: Sequence[str] = ()) -> None:
    """Revision 1. Its offset field holds only whole metres, so the exact offset is the group X coordinate."""
    from obspy.io.segy.segy import SEGYBinaryFileHeader, SEGYFile, SEGYTrace

    traces, interval_us, delay_ms = _on_whole_units(gather)
    if max(interval_us, traces.shape[1]) > SHORT_MAX:
        raise InputError(f"SEG-Y cannot hold this gather's sampling, {gather.rate_hz:g} Hz. Write it as .mseed.")
    lines = [
        "RAILMON VIRTUAL SHOT GATHER. AMPLITUDES HAVE NO UNIT.",
        *remarks,
        "SOURCE AT X = 0. OFFSET IN MM: GROUP X, BYTES 81-84, SCALAR -1000.",
        "BYTES 37-40 HOLD THE OFFSET ROUNDED TO METRES.",
        "LAG OF THE FIRST SAMPLE IN MS: DELAY RECORDING TIME, BYTES 109-110.",
    ]
    cards = [*lines, *[""] * (38 - len(lines)), "SEG Y REV1", "END EBCDIC"]
    file = SEGYFile()
    text = "".join(f"C{n:02d} {card[:76]:76}" for n, card in enumerate(cards, 1))
    file.textual_file_header, file.textual_header_encoding = text.encode("ascii", "replace"), "EBCDIC"
    file.binary_file_header = head = SEGYBinaryFileHeader()
    head.number_of_data_traces_per_ensemble = len(traces)
    head.sample_interval_in_microseconds = interval_us
    head.number_of_samples_per_data_trace = traces.shape[1]
    head.fixed_length_trace_flag = head.measurement_system = head.trace_sorting_code = 1  # metres; as recorded
    for number, (samples, offset_m, count) in enumerate(zip(traces, gather.offsets_m, gather.counts, strict=True), 1):
        trace = SEGYTrace(data_encoding=IEEE_FLOAT)
        trace.data = np.ascontiguousarray(samples, np.float32)
        header = trace.header
        header.trace_sequence_number_within_line = header.trace_sequence_number_within_segy_file = number
        header.original_field_record_number, header.trace_number_within_the_original_field_record = 1, number
        header.trace_identification_code = 1 if count else 2  # live or dead
        header.distance_from_center_of_the_source_point_to_the_center_of_the_receiver_group = round(offset_m)
        header.scalar_to_be_applied_to_all_coordinates, header.coordinate_units = MILLIMETRES, 1
        header.group_coordinate_x = round(offset_m * 1000)
        header.delay_recording_time = delay_ms
        header.sample_interval_in_ms_for_this_trace = interval_us  # microseconds, whatever ObsPy calls it
        file.traces.append(trace)
    with path.open("wb") as out:
        file.write(out, data_encoding=IEEE_FLOAT, endian=">")


def write_miniseed(gather: Gather, path: Path) -> None:
    """The format has no place for geometry: the station code is the offset in cm, and zero lag is 1970-01-01."""
    from obspy import Stream, Trace, UTCDateTime

    codes = [f"{round(offset_m * 100):05d}" for offset_m in gather.offsets_m]
    if len(codes[-1]) > 5 or len(set(codes)) < len(codes):
        raise InputError("This gather's offsets do not fit miniSEED's station codes. Write it as .sgy.")
    header = {"network": "XX", "channel": "GXZ", "sampling_rate": gather.rate_hz}
    start = UTCDateTime(gather.first_lag_s)
    traces = [
        Trace(np.ascontiguousarray(samples, np.float32), {**header, "station": code, "starttime": start})
        for samples, code in zip(gather.traces, codes, strict=True)
    ]
    with path.open("wb") as out:
        Stream(traces).write(out, format="MSEED", encoding="FLOAT32", reclen=4096)


def _on_whole_units(gather: Gather) -> tuple[np.ndarray, int, int]:
    """SEG-Y counts the interval in µs and the delay in ms. Rounding alone would bias velocities, so resample."""
    interval_us = math.floor(1e6 / gather.rate_hz + 1e-6)
    delay_ms = math.ceil(gather.first_lag_s * 1e3 - 1e-6)
    count = math.floor((gather.lags_s[-1] * 1e6 - delay_ms * 1e3) / interval_us + 1e-6) + 1
    lags_s = delay_ms * 1e-3 + interval_us * 1e-6 * np.arange(count)
    if count == gather.lags_s.size and np.allclose(lags_s, gather.lags_s, rtol=0, atol=1e-9):
        return gather.traces, interval_us, delay_ms
    return gather.traces @ np.sinc(np.subtract.outer(gather.lags_s, lags_s) * gather.rate_hz), interval_us, delay_ms
