"""Reading only a stretch of the channels, as a Dask worker on a fibre does."""

import threading

import numpy as np
import pytest

from drivers.files import FileOptions, sweep
from drivers.files.plan import plan_files
from tests.support.recordings import SECOND_NS, START_NS, blocks, miniseed, noise, put, segy

CHANNELS, FILE_SAMPLES, RATE_HZ = 150, 200, 100
SAMPLES = noise(CHANNELS, 2 * FILE_SAMPLES)
PARTS = [SAMPLES[:, :FILE_SAMPLES], SAMPLES[:, FILE_SAMPLES:]]
MATRIX = {"sampling_rate_hz": RATE_HZ, "time_axis": "rows", "time_pattern": "%Y%m%d_%H%M%S", "channel_spacing_m": 1}
CONDITIONINGS = [
    {},
    {"distance_m": (7, 140), "decimate_time": 2},
    {"distance_m": (3, 149), "decimate_space": 2},
    {"common_mode": True, "decimate_space": 3, "decimate_time": 2},
]


def write_miniseed(folder):
    for number, part in enumerate(PARTS):
        put(folder / f"{number}.mseed", miniseed(part, number * FILE_SAMPLES / RATE_HZ))


def write_segy(folder):
    put(folder / "line.sgy", segy(SAMPLES))


def write_matrices(folder):
    for number, part in enumerate(PARTS):
        np.save(folder / f"20240302_06000{number * FILE_SAMPLES // RATE_HZ}.npy", part.T)


def write_das(folder):
    import dascore

    for number, part in enumerate(PARTS):
        times_ns = START_NS + (number * FILE_SAMPLES + np.arange(FILE_SAMPLES)) * (SECOND_NS // RATE_HZ)
        axes = {"time": times_ns.astype("datetime64[ns]"), "distance": np.arange(float(CHANNELS))}
        dascore.Patch(part.T.astype(np.float32), axes, tuple(axes)).io.write(folder / f"{number}.h5", "dasdae")


@pytest.mark.parametrize(
    ("write", "settings"),
    [
        (write_miniseed, {}),
        (write_segy, {}),
        *((write_matrices, MATRIX | conditioning) for conditioning in CONDITIONINGS),
        *((write_das, conditioning) for conditioning in CONDITIONINGS),
    ],
)
def test_a_stretch_has_the_whole_lines_samples_and_the_rest_is_not_decoded(tmp_path, write, settings):
    write(tmp_path)
    options = FileOptions(**settings)
    files = plan_files([tmp_path], options).files

    def read(wanted):
        return blocks(sweep.sweep(files, sweep.Fibres(options), threading.Event(), wanted=wanted))

    whole = read(None)
    names = whole[0].channels
    for rows in (slice(0, 9), slice(20, 31), slice(len(names) - 5, len(names))):
        parts = read(set(names[rows]).__contains__)
        assert [(b.start_ns, b.end_ns, b.channels) for b in parts] == [(b.start_ns, b.end_ns, names) for b in whole]
        for part, block in zip(parts, whole, strict=True):
            np.testing.assert_array_equal(part.samples[rows], block.samples[rows])
            assert part.samples[rows].any() and not np.delete(part.samples, rows, axis=0).any()
