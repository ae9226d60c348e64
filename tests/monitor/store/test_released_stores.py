"""State folders made by released versions must open whole, and carry on.

`python -m tests.monitor.store.test_released_stores NAME` adds one from the installed version. Those here never change.
"""

import json
import lzma
import sqlite3
import sys
import tempfile
import threading
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from monitor.store import Reader, Store, database
from tests.support.daemon import GROUND_TABLES, LAYERS, START, feed, railmon, small_site, table

STORES = Path(__file__).parent / "stores"
STORED, LATER = 10, 4  # simulated trains; the ground is 8 % slower from the sixth on


def site_and_events(passages):
    source = {"kind": "simulator", "passages": passages, "every_s": 4 * 3600, "start": START, "pace": 0}
    site = small_site(
        LAYERS,
        array={"channels": 12, "spacing_m": 2},
        source=source | {"rate_hz": 100, "change": [{"percent": -8, "passage": 6}]},
        influxdb={"url": "http://127.0.0.1:1", "database": "railmon"},
    )
    return site, site.source.open(site.array.line()).read({}, threading.Event())


def contents(state):
    with Reader(state) as reader:
        (at,) = reader.positions()
        baseline = reader.baseline(at)
        days = [reader.daily_sums(at, day) for (day,) in reader.query("SELECT day FROM daily_sums")]
        passages = [reader.history_sums(at, item) for item in reader.history(at)]
        return {name: list(reader.rows(name)) for name in GROUND_TABLES} | {
            "energies": [
                [float(np.square(np.abs(part), dtype=float).sum()) for part in (sums.traces, sums.phasors, sums.counts)]
                for sums in (*days, *passages, *reader.baseline_trains(baseline))
            ],
            "model": reader.posterior(baseline).vs_m_s[0].tolist(),
            "marks": reader.marks(),
            "outbox": reader.value("SELECT count(*) FROM outbox"),
        }


@pytest.fixture(params=["format-1", "format-2"])
def released(request, tmp_path):
    (tmp_path / database.FILE).write_bytes(lzma.decompress((STORES / f"{request.param}.sqlite.xz").read_bytes()))
    return tmp_path, json.loads(lzma.decompress((STORES / f"{request.param}.json.xz").read_bytes()))


def released_columns(rows, released_rows):
    """Without the columns that later formats added, which must be empty in rows that are older than they are."""
    assert not any(value for row in rows for name, value in row.items() if name not in released_rows[0])
    return [{name: row[name] for name in released_rows[0]} for row in rows]


def schema(state):
    with closing(sqlite3.connect(state / database.FILE)) as connection:
        names = sorted(name for (name,) in connection.execute("SELECT name FROM sqlite_master"))
        columns = {name: connection.execute(f"PRAGMA table_info({name})").fetchall() for name in names}
        return connection.execute("PRAGMA user_version").fetchone(), columns


def test_reading_leaves_it_as_it_is_and_writing_gives_it_the_schema_of_a_new_store(released):
    state, _ = released
    before = (state / database.FILE).read_bytes()
    assert railmon("export", "bands", "--state", state).stdout.startswith("time,position_m,frequency_hz")
    assert (state / database.FILE).read_bytes() == before
    for folder in (state, state / "new"):
        Store(folder).close()
    assert schema(state) == schema(state / "new")


@pytest.mark.parametrize("migrated", [False, True])
def test_it_opens_whole(released, migrated):
    state, expected = released
    if migrated:
        Store(state).close()
    found = contents(state)
    found |= {name: released_columns(found[name], expected[name]) for name in GROUND_TABLES}
    np.testing.assert_allclose(found.pop("energies"), expected.pop("energies"), 1e-6)
    assert found == expected and all(expected[name] for name in (*GROUND_TABLES, "outbox"))
    assert "cutting" in railmon("status", "--state", state).stdout


def test_new_trains_are_measured_against_its_baseline(released):
    state, before = released
    site, events = site_and_events(STORED + LATER)
    feed(site, state, events)
    for name in GROUND_TABLES:
        assert released_columns(table(state, name)[: len(before[name])], before[name]) == before[name]
    later = table(state, "dvv")[len(before["dvv"]) :]
    assert [row["dvv_percent"] for row in later] == pytest.approx([-8] * LATER, abs=0.5)
    assert len(table(state, "alerts")) == len(before["alerts"])  # the alert that stood is not raised again


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        made, events = site_and_events(STORED)
        feed(made, Path(scratch), events)
        files = {"json": json.dumps(contents(scratch)).encode(), "sqlite": Path(scratch, database.FILE).read_bytes()}
    for kind, content in files.items():
        (STORES / f"{sys.argv[1]}.{kind}.xz").write_bytes(lzma.compress(content))
