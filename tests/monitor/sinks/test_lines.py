import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from influxdb_client import Point

from monitor.sinks.destination import Sender
from monitor.sinks.lines import encode
from monitor.site.outputs import InfluxSettings
from monitor.store.outbox import Entry
from monitor.store.tables import COLUMNS, RESULTS
from tests.support.sinks import AWKWARD, START_NS, alert, dvv, passage

SENDER = Sender("km 12", "0..23")
letters = st.sampled_from(list(" ,=\"'/+#%é中\\")) | st.characters(categories=["L", "N", "P", "S", "Zs"])
names = st.text(letters, min_size=1, max_size=12).filter(lambda name: name.strip() and not name.endswith("\\"))


def test_the_server_reads_our_lines_as_it_reads_the_official_clients(influx):
    rows = passage(3, layers=[AWKWARD])["layers"]
    rows[0] |= {"note": 'a "note", with a \\ in it', "change_percent": -1e-7, "top_m": 0.0}
    point = Point("layers").tag("site", AWKWARD).tag("position", "11.5").tag("layer", AWKWARD).time(rows[0]["time"])
    for name, value in rows[0].items():
        if name not in ("time", "layer"):
            point.field(name, value)
    ours, theirs = influx.new_database(), influx.new_database()
    influx.write(ours, encode("layers", rows, Sender(AWKWARD, "0..23")))
    influx.write(theirs, [point.to_line_protocol()])
    assert influx.rows("layers", ours) == influx.rows("layers", theirs) != []
    assert influx.query("SHOW FIELD KEYS", ours) == influx.query("SHOW FIELD KEYS", theirs)


def test_any_name_message_and_number_arrives_intact(influx):
    database, numbers = influx.new_database(), itertools.count()
    settings = InfluxSettings(url=influx.url, database=database)

    @given(names, names, st.text(letters, max_size=30), st.floats(allow_nan=False, allow_infinity=False))
    def round_trip(site, layer, message, change):
        rows = [alert(next(numbers), layer=layer, message=message, change_percent=change) for _ in range(2)]
        assert settings.open(Sender(site, "0..23")).send([Entry(1, "alerts", rows)]) == []
        found = influx.query(f"SELECT * FROM alerts WHERE time >= {rows[0]['time']}", database)
        assert [(r["site"], r["layer"], r["message"], float(r["change_percent"])) for r in found] == 2 * [
            (site, layer, message, change)
        ]

    round_trip()


def test_a_field_has_its_columns_type_whatever_the_value():
    row = dvv(0, dvv_percent=0, coherence=np.float32(0.5), significant=np.True_, baseline=np.int64(2))
    (line,) = encode("dvv", [row | {"sigma_percent": math.nan, "corrected_percent": None}], SENDER)
    fields = "position_m=11.5,dvv_percent=0.0,coherence=0.5,significant=true,baseline=2i"
    assert line == rf"dvv,position=11.5,site=km\ 12 {fields} {START_NS}"


def test_text_cannot_start_a_line_of_its_own():
    (line,) = encode("alerts", [alert(0, message='x"\ndvv dvv_percent=-9', layer="a\nb\\")], SENDER)
    assert "\n" not in line
    assert r"layer=a\ b\\ ," in line


@pytest.mark.parametrize("table", RESULTS)
def test_no_name_is_both_tag_and_field(table):
    series, fields, _ = encode(table, [{name: kind(1) for name, kind in COLUMNS[table].items()}], Sender("s", "0..1"))[
        0
    ].split(" ")
    tags = {pair.split("=")[0] for pair in series.split(",")[1:]}
    columns = {pair.split("=")[0] for pair in fields.split(",")}
    assert not tags & columns
    assert tags | columns | {"time"} >= set(COLUMNS[table])
