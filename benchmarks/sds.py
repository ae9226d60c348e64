"""The memory of a replay of day-long files in an SDS archive, on a read-only mount, for few days and ten times as many.

python -m benchmarks.sds [--days 30] [--rate-hz 100]. A day takes about 0.5 GB of the temporary folder at 100 Hz.
"""

import argparse
import io
import os
import subprocess
import tempfile
import threading
import time
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import obspy

from drivers.base import Block
from drivers.sources import open_source
from monitor.site import load_site
from monitor.store import Reader
from tests.support.daemon import RAILMON

CHANNELS, RECORD_BYTES = 96, 4096
FIRST_DAY = date(2024, 1, 1)
NOISE_COUNTS = 4  # of the background, which keeps the archive small
SITE = f'[site]\nname = "sds"\n[array]\nchannels = {CHANNELS}\nspacing_m = 0.5\n'
# Runs the command after the folder's name, with that folder mounted read-only in a mount namespace of its own.
READ_ONLY = ("unshare", "-rm", "sh", "-c", 'mount --bind -o ro "$0" "$0" && test ! -w "$0" && exec "$@"')


def simulated_hour(folder: Path, rate_hz: int) -> np.ndarray:
    """(channel, time) counts, with two trains."""
    source = f'[source]\nkind = "simulator"\nstream = "continuous"\nrate_hz = {rate_hz}\npassages = 2\nevery_s = 1800\n'
    (folder / "simulated.toml").write_text(SITE + source)
    site = load_site(folder / "simulated.toml")
    events = open_source(site.source, site.array.line()).read({}, threading.Event())
    samples = np.hstack([event.samples for event in events if isinstance(event, Block)])
    quiet = 1.48 * np.median(np.abs(samples[:, ::50]))
    return np.stack([np.resize(row * (NOISE_COUNTS / quiet), 3600 * rate_hz).round().astype("i4") for row in samples])


def write_archive(root: Path, hour: np.ndarray, rate_hz: int, days: int) -> None:
    """The hour's records, stamped again for every hour of every day."""
    for number, row in enumerate(hour, 1):
        stats = {"network": "XX", "station": f"G{number:03}", "channel": "DPZ", "sampling_rate": rate_hz}
        packed = io.BytesIO()
        obspy.Trace(row, stats | {"starttime": obspy.UTCDateTime(FIRST_DAY)}).write(
            packed, "MSEED", reclen=RECORD_BYTES
        )
        records = np.tile(np.frombuffer(packed.getvalue(), np.uint8).reshape(-1, RECORD_BYTES), (24, 1))
        records[:, 24] = np.repeat(np.arange(24), len(records) // 24)
        for day in ((FIRST_DAY + timedelta(offset)).timetuple() for offset in range(days)):
            records[:, 20:24] = np.array([day.tm_year, day.tm_yday], ">u2").view(np.uint8)
            folder = root / f"{day.tm_year}/XX/G{number:03}/DPZ.D"
            folder.mkdir(parents=True, exist_ok=True)
            records.tofile(folder / f"XX.G{number:03}..DPZ.D.{day.tm_year}.{day.tm_yday:03}")


def replay(folder: Path, hour: np.ndarray, rate_hz: int, days: int) -> None:
    with tempfile.TemporaryDirectory(dir=folder) as own:
        archive, state = Path(own, "archive"), Path(own, "state")
        write_archive(archive, hour, rate_hz, days)
        size_gb = sum(path.stat().st_size for path in archive.rglob("XX.*")) / 1e9
        command = [*READ_ONLY, archive, *RAILMON, "replay", folder / "site.toml", archive, "--state", state]
        start = time.perf_counter()
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
        peak_mb = 0.0
        while not os.wait4(process.pid, os.WNOHANG)[0]:
            # The kernel's figure for a child also counts the parent's memory from before the exec, and this does not.
            status = Path(f"/proc/{process.pid}/status").read_text().partition("VmHWM:")[2].split()
            peak_mb = float(status[0]) / 1024 if status else peak_mb
            time.sleep(0.1)
        with Reader(state) as reader:
            stacked = sum(row["status"] == "stacked" for row in reader.rows("passages"))
        print(
            f"{days} day(s), {size_gb:.1f} GB: {stacked} of {48 * days} trains stacked "
            f"in {time.perf_counter() - start:.0f} s and {peak_mb:.0f} MB",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=30)
    parser.add_argument("--rate-hz", type=int, default=100)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "site.toml").write_text(SITE)
        hour = simulated_hour(folder, options.rate_hz)
        for days in sorted({max(options.days // 10, 1), options.days}):
            replay(folder, hour, options.rate_hz, days)


if __name__ == "__main__":
    main()
