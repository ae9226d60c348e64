"""Archives of any length for the benchmarks, and the cost of a command that reads them."""

import os
import subprocess
import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path
from statistics import median

import numpy as np
import obspy

from benchmarks.releases import HERE, environment
from tests.support.daemon import RAILMON
from tests.support.reference import records

RECORD_BYTES = 512


@dataclass(frozen=True)
class Cost:
    wall_s: float
    cpu_s: float
    peak_mb: float


def cost(*arguments: object, checkout: Path = HERE) -> Cost:
    """Of one railmon command, in a process of its own."""
    start = time.perf_counter()
    command = [*RAILMON, *map(str, arguments)]
    process = subprocess.Popen(command, cwd=checkout, env=environment(checkout), stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(f"railmon {arguments[0]} failed")
    return Cost(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)


def obspy_read_s(files: list[Path], clock: Callable[[], float] = time.perf_counter) -> float:
    """For one of these files, typically."""
    times = []
    for path in files[:24]:
        start = clock()
        obspy.read(path)
        times.append(clock() - start)
    return median(times)


def long_archive(folder: Path, count: int, name: str = "measured B", each_day: int = 12) -> tuple[Path, list[Path]]:
    """A reference set's first records, stamped again day after day. Returns its site file and the files."""
    source = records(name)
    originals = [np.fromfile(path, np.uint8) for path in sorted((source / "records").iterdir())[:each_day]]
    folder.mkdir(parents=True)
    for number in range(count):
        day = (date(2024, 1, 1) + timedelta(number // each_day)).timetuple()
        content = originals[number % each_day].reshape(-1, RECORD_BYTES)
        content[:, 20:24] = np.array([day.tm_year, day.tm_yday], ">u2").view(np.uint8)
        content.tofile(folder / f"{number:05}.mseed")
    return source / "site.toml", sorted(folder.iterdir())
