"""A fibre's archive with one Dask worker and with two, start-up and every inversion included."""

import argparse
import tempfile
import threading
import tomllib
from pathlib import Path

from benchmarks.archives import cost
from drivers.base import Block
from drivers.sources import open_source
from monitor.site import parse_site
from tests.support.daemon import ground_tables, write_files
from tests.support.reference import records

ARRAY = '[array]\nchannels = {}\nspacing_m = 1\nsensor = "das"\ngauge_length_m = 2\n'


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--channels", type=int, default=800)
    parser.add_argument("--trains", type=int, default=12, help="the first eight form the baseline")
    parser.add_argument("--serial", action="store_true", help="also run without Dask")
    options = parser.parse_args()
    before, _, rest = (records("layered B") / "site.toml").read_text().partition("[array]")
    text = before + ARRAY.format(options.channels) + rest[rest.index("[[layer]]") :]
    source = {"kind": "simulator", "passages": options.trains, "every_s": 600, "rate_hz": 250}
    site = parse_site(tomllib.loads(text) | {"source": source})
    with tempfile.TemporaryDirectory() as scratch:
        folder, found, seconds = Path(scratch), [], {}
        (folder / "site.toml").write_text(text)
        events = open_source(site.source, site.array.line()).read({}, threading.Event())
        write_files((event for event in events if isinstance(event, Block)), folder / "records")
        for workers in (2, 1, 0)[: 2 + options.serial]:
            state, extra = folder / f"state {workers}", ("--workers", workers) if workers else ()
            spent = cost("replay", folder / "site.toml", folder / "records", "--state", state, *extra)
            print(
                f"{workers} workers: {spent.wall_s:.1f} s, {spent.cpu_s:.0f} s of CPU, {spent.peak_mb:.0f} MB at most",
                flush=True,
            )
            seconds[workers] = spent.wall_s
            found.append(ground_tables(state))
    if any(other != found[0] for other in found):
        raise SystemExit("The tables differ.")
    print(f"Two workers are {seconds[1] / seconds[2]:.2f} times as fast as one, with equal tables.")


if __name__ == "__main__":
    main()
