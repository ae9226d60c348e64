"""Loggers' and weather services' files, made up here in the layouts that their makers use."""

import gzip
import io
import json
import zipfile
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from monitor.alerts.history import Sheet

from drivers.common.dates import to_ns
from monitor.alerts.outside.values import parse_series
from monitor.site.outside import SeriesSettings
from processing.errors import InputError
from tests.support.daemon import SITE, railmon

DAYS = [datetime(2025, 11, 20, tzinfo=UTC) + timedelta(days=n) for n in range(30)]
LEVELS = [round(1.25 + 0.07 * n, 2) for n in range(30)]


def rows(pattern, comma=False):
    """`t` is the day, `v` its level and `n` its number."""
    lines = (
        pattern.format(t=day, v=str(level).replace(".", "," if comma else "."), n=n, unix=int(day.timestamp()))
        for n, (day, level) in enumerate(zip(DAYS, LEVELS, strict=True), 1)
    )
    return "\n".join(lines) + "\n"


def wanted(hours=0):
    return [(to_ns(day + timedelta(hours=hours)), level) for day, level in zip(DAYS, LEVELS, strict=True)]


def read(content, **keys):
    content = content if isinstance(content, bytes) else content.encode()
    return parse_series(SeriesSettings(name="water", path="well.csv", **keys), content, "well.csv")


def zipped(members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return buffer.getvalue()


TOA5 = (
    '"TOA5","cutting","CR1000X","4711","CR1000X.Std.07","CPU:well.CR1X","2210","Day"\n'
    '"TIMESTAMP","RECORD","BattV_Min","Head"\n"TS","RN","Volts","m"\n"","","Min","Smp"\n'
) + rows('"{t:%Y-%m-%d} 06:00:00",{n},12.9,{v}')
HOBO = (
    '"Plot Title: 2077"\n"#","Date Time, GMT-05:00","Water Level, meters (LGR S/N: 2077)","Stopped (LGR S/N: 2077)"\n'
    + rows("{n},{t:%m/%d/%y} 01:00:00 PM,{v},")
    + "31,12/19/25 02:13:40 PM,,Logged\n"
)
XLE = (
    '<?xml version="1.0" ?>\n<Body_xle><File_info><Date>2026/01/05</Date><Time>09:00:00</Time></File_info>'
    "<Instrument_info_data_header><Location>Toe & ditch</Location></Instrument_info_data_header>"
    "<Ch1_data_header><Identification>LEVEL</Identification><Unit>m</Unit></Ch1_data_header>"
    "<Ch2_data_header><Identification>TEMPERATURE</Identification><Unit>°C</Unit></Ch2_data_header><Data>\n"
    + rows('<Log id="{n}"><Date>{t:%Y/%m/%d}</Date><Time>06:00:00</Time><ms>0</ms><ch1>{v}</ch1><ch2>9.1</ch2></Log>')
    + "</Data></Body_xle>"
)
DWD = "STATIONS_ID;MESS_DATUM;QN_4; RSK; TMK;eor\n" + rows("       5100;{t:%Y%m%d};    3;-999;  {v};eor")
LEGEND = "".join(f"X{n} = quantity {n} (in 0.1 units) / grootheid {n};\n" for n in range(70))
METEO_FRANCE = "NUM_POSTE;NOM_USUEL;LAT;AAAAMMJJ;RR\n" + rows("20041203;COL;41.918000;{t:%Y%m%d};{v}")
RECORDS = [{"station": 31005, "timestamp": day.isoformat(), "level": v} for day, v in zip(DAYS, LEVELS, strict=True)]

# Each file, the keys that it needs, and the hour of its readings in UTC.
FILES = {
    "TOA5": (TOA5, {"column": "Head"}, 6),
    "TOA5, one value": ("TOA5,a\nTIMESTAMP,RECORD,Head\nTS,RN,m\n,,Avg\n" + rows("{t:%F %T},{n},{v}"), {}, 0),
    "HOBOware": (HOBO, {"column": "Water Level", "time_zone": "Asia/Tokyo"}, 18),
    "HOBOware, two columns": ('"#"\t"Date"\t"Time, GMT+01:00"\t"L"\n' + rows("{n}\t{t:%m/%d/%y}\t07:00\t{v}"), {}, 6),
    "Solinst XML": (XLE.encode("latin-1"), {"column": "level", "time_zone": "+01:00"}, 5),
    "Solinst CSV": (
        "Serial_number:\n2077\nLEVEL\nUNIT: m\nOffset: 0.000000 m\nDate,Time,ms,LEVEL,TEMPERATURE\n"
        + rows("{t:%m/%d/%Y},06:00:00 am,0,{v},9.1"),
        {"column": "LEVEL"},
        6,
    ),
    "DWD": (DWD, {"column": "TMK"}, 0),
    "DWD, zipped": (zipped({"Metadaten.txt": "a;b\n1;2", "produkt_klima_tag.txt": DWD}), {"column": "TMK"}, 0),
    "DWD, hourly": ("STATIONS_ID;MESS_DATUM;R1;eor\n" + rows("44;{t:%Y%m%d}07;{v};eor"), {"column": "R1"}, 7),
    "KNMI": (LEGEND + "\n# STN,YYYYMMDD,   TG,   RH\n\n" + rows("  260,{t:%Y%m%d},  {v},    "), {"column": "TG"}, 0),
    "KNMI, hourly": ("# BRON\n# STN,YYYYMMDD,HH,T\n#\n" + rows("260,{t:%Y%m%d},24,{v}"), {"column": "T"}, 24),
    "Meteo-France": (gzip.compress(METEO_FRANCE.encode()), {"column": "RR"}, 0),
    "NOAA": ('"STATION","NAME","DATE","PRCP"\n' + rows('"USW1","A, NY US","{t:%F}","{v}"'), {"column": "PRCP"}, 0),
    "USGS": (
        "# a\nagency_cd\tsite_no\tdatetime\tv\n5s\t15s\t20d\t14n\n" + rows("U\t41\t{t:%F}\t{v}"),
        {"column": "v"},
        0,
    ),
    "a station like a spreadsheet's day": ("Nr;Stichtag;water\n" + rows("45001;{t:%d.%m.%Y};{v}", True), {}, 0),
    "a station like a date": ("Nr;wann;water\n" + rows("20041203;{t:%Y%m%d};{v}"), {}, 0),
    "a date of installation": ("Date installed,read,water\n" + rows("2019-05-13,{t:%F},{v}"), {}, 0),
    "year, month and day": ("Station,Year,Month,Day,water\n" + rows("66062,{t:%Y,%m,%d},{v}"), {}, 0),
    "day of the year": ("YEAR,DOY,water\n" + rows("{t:%Y,%j},{v}"), {}, 0),
    "Unix time": ("epoch,water\n" + rows("{unix}000,{v}"), {}, 0),
    "Heure": ("Date;Heure;Niveau\n" + rows("{t:%d/%m/%Y};06h30;{v}", True), {}, 6.5),
    "an unknown language": ("Päivä;Klo;Taso\n" + rows("{t:%d.%m.%Y};6:30;{v}", True), {}, 6.5),
    "hour and minute": ("date,hour,minute,level\n" + rows("{t:%F},6,30,{v}"), {}, 6.5),
    "HHMM after a spreadsheet's midnight": ("Datum;Zeit;m\n" + rows("{t:%d.%m.%Y} 00:00;630;{v}"), {}, 6.5),
    "the time of a peak": ("date,water,peak at\n" + rows("{t:%F},{v},14:10"), {}, 0),
    "named by the key": ("date,sent,water\n" + rows("{t:%F},{t:%F} 09:00,{v}"), {"time_column": "sent"}, 9),
    "two named by the key": ("a,b,c\n" + rows("6,{t:%F},{v}"), {"time_column": ["b", "a"]}, 6),
    "a spreadsheet's days": (
        "date,time,water\n" + "".join(f"{45981 + n},6:00,{v}\n" for n, v in enumerate(LEVELS)),
        {},
        6,
    ),
    "dates saved as numbers": ("stn,date,hh,water\n" + rows("260.0,{t:%Y%m%d}.0,6.0,{v}"), {}, 6),
    "HOBOware, saved again": ("#;Date Time, GMT-05:00;L (m)\n" + rows("{n};{t:%F} 06:00;{v}", True), {}, 11),
    "a zone by its letters": ("Date-Time (EST),water\n" + rows("{t:%F} 06:00,{v}"), {}, 11),
    "letters yield to the key": ("Zeit (CET);m\n" + rows("{t:%F} 06:00;{v}"), {"time_zone": "+02:00"}, 4),
    "a bare offset": ("Stamp (+05:30),water\n" + rows("{t:%F} 06:00,{v}"), {}, 0.5),
    "a zone in the title": ("Time zone: UTC-03:00\nDate,water\n" + rows("{t:%F} 06:00,{v}"), {}, 9),
    "a zone in a column": ("datetime\ttz_cd\tv\n20d\t6s\t14n\n" + rows("{t:%F} 06:00\tPST\t{v}"), {}, 14),
    "an offset in a column": ("date,UTC offset,v\n" + rows("{t:%F} 06:00,+01:00,{v}"), {}, 5),
    "a spreadsheet's days in a zone": (
        '"Time, GMT+01:00",water\n' + "".join(f"{45981.25 + n},{v}\n" for n, v in enumerate(LEVELS)),
        {},
        5,
    ),
    "PM in a column": ("Date,Time,AM/PM,water\n" + rows("{t:%F},06:00,PM,{v}"), {}, 18),
    "a point in the time of day": ("Data;Ora;mm\n" + rows("{t:%F};06.30;{v}", True), {}, 6.5),
    "Uhr": ("Datum;Stunde;mm\n" + rows("{t:%F};18 Uhr;{v}", True), {}, 18),
    "FMI": ("Asema,Vuosi,Kuukausi,Päivä,water\n" + rows("Oulu,{t:%Y,%m,%d},{v}"), {}, 0),
    "two downloads in one file": (TOA5[: TOA5.index('"2025-12-05')] + TOA5, {"column": "Head"}, 6),
    "no header": (rows("{t:%F} 06:00;{v}"), {}, 6),
    "JSON records": (json.dumps({"count": 30, "data": RECORDS}), {"column": "level"}, 0),
    "GeoJSON": (json.dumps({"features": [{"properties": one} for one in RECORDS]}), {"column": "level"}, 0),
}


@pytest.mark.parametrize("name", FILES)
def test_a_file_is_read_as_it_comes(name):
    content, keys, hours = FILES[name]
    assert read(content, **keys) == wanted(hours)


def test_check_counts_the_rain_of_every_hour(tmp_path):
    rain = rows("{t:%d/%m/%Y};05:00;9,0\n{t:%d/%m/%Y};22:00;0,0")
    (tmp_path / "rain.csv").write_text("Date;Heure;Pluie\n" + rain)
    (tmp_path / "site.toml").write_text(SITE + '[[seasons.series]]\nname = "pluie"\npath = "rain.csv"\n')
    said = railmon("check", tmp_path / "site.toml").output
    assert "60 values, up to 2025-12-19T22:00Z. They run from 0 to 9, with a mean of 4.5." in said


def test_a_backtest_finds_its_times_in_the_same_way(tmp_path):
    (tmp_path / "vs.csv").write_text("Nr;Datum;Uhrzeit;vs\n" + rows("x;{t:%d.%m.%Y};06:00;{v}"))
    (history,) = Sheet(tmp_path / "vs.csv").histories((), None, 5, 1.0)
    assert [result.time_ns for result in history.results] == [time_ns for time_ns, _ in wanted(6)]


@pytest.mark.parametrize(
    ("second", "words"),
    [("{t:%F},007,7.5", "two values for one time, 2025-11-20.*line 2.*line 32"), ("{t:%F} 00:05,007,7.5", "mixes")],
)
def test_two_wells_are_never_merged_and_one_can_be_chosen(second, words):
    content = "date,well,water\n" + rows("{t:%F},P1,{v}") + rows(second)
    with pytest.raises(InputError, match=words + '.*where = { "well" = "P1" }'):
        read(content)
    assert read(content, where={"Well": "p1"}) == wanted()
    assert {value for _, value in read(content, where={"well": 7})} == {7.5}
    with pytest.raises(InputError, match=r"no row whose well is P2\. It has P1, 007"):
        read(content, where={"well": "P2"})


@pytest.mark.parametrize(("heading", "first", "second"), [("Sonde", "A", "B"), ("parameter", "h", "T"), ("Nr", 1, 2)])
def test_series_that_take_turns_are_told_apart_under_any_heading(heading, first, second):
    content = f"{heading},date,water\n" + rows(f"{first},{{t:%F}},{{v}}\n{second},{{t:%F}} 00:05,1{{v}}")
    with pytest.raises(InputError, match=f'mixes.*where = {{ "{heading}" = "{first}" }}'):
        read(content)
    assert read(content, where={heading: first}) == wanted()


def test_flags_and_kinds_of_weather_are_no_wells():
    rng = np.random.default_rng(0)
    for _ in range(50):
        rain = (rng.exponential(4, 30) * rng.integers(2, size=30)).round(1)
        lines = [
            f"{day:%F},{mm},{6 * (mm > 0)},{'GY'[n % 2]}" for n, (day, mm) in enumerate(zip(DAYS, rain, strict=True))
        ]
        assert [value for _, value in read("\n".join(["date,water,form,quality", *lines]))] == rain.tolist()


@pytest.mark.parametrize("heading", ["date_time_gmt_05_00", "Date Time (CST)", "Date-Time (CET/CEST)"])
def test_a_zone_that_does_not_settle_the_offset_is_never_dropped_in_silence(heading, caplog):
    content = f"{heading},water\n" + rows("{t:%F} 06:00,{v}")
    assert read(content, time_zone="-05:00") == wanted(11) and not caplog.text
    assert read(content) == wanted(6) and "taken as UTC. Set time_zone" in caplog.text


def test_readings_from_a_clock_that_lost_its_setting_are_left_out(caplog):
    assert read("date,water\n" + rows("{t:%F},{v}") + "2000-01-01,3\n2000-01-02,3\n") == wanted()
    assert "2 readings from 2000-01-01 on" in caplog.text


def test_dry_days_do_not_hide_that_each_has_two_readings():
    days = [DAYS[0] + timedelta(days=n) for n in range(200)]
    lines = [f"{day:%F},{slot},{9 * (n == slot)}" for n, day in enumerate(days) for slot in (1, 2)]
    with pytest.raises(InputError, match=r"two values for one time.*time_column"):
        read("\n".join(["date,slot,water", *lines]))


def test_a_code_page_is_never_guessed_without_showing_what_it_gave(caplog):
    assert read(("Messstelle Böschung\ndate,water\n" + rows("{t:%F},{v}")).encode("cp1252")) == wanted()
    assert "was read as cp1252, which gives 'Böschung'" in caplog.text


def test_rows_that_say_the_same_are_one_reading():
    assert read("date,station,water\n" + rows("{t:%F},1,{v}") + rows("{t:%F},2,{v}")) == wanted()


def test_an_hour_that_was_not_understood_is_an_error_and_not_the_days_last_value():
    with pytest.raises(InputError, match=r"two values for one time.*time_column"):
        read("date,slot,water\n" + rows("{t:%F},1,{v}\n{t:%F},2,0"))


def test_the_odd_time_with_two_values_is_left_out_with_a_warning(caplog):
    hours = "".join(rows(f"{{t:%F}} {hour:02}:00,{{v}}") for hour in range(4))
    found = read(f"time,water\n{hours}2025-11-21 03:00,8\n")
    assert (len(found), max(value for _, value in found)) == (119, LEVELS[-1])
    assert "two values for one time, 2025-11-21T03:00" in caplog.text


def test_the_hour_that_comes_twice_in_autumn_is_two_hours():
    content = "time,water\n" + "".join(f"2025-10-26 {hour:02}:00,{n}\n" for n, hour in enumerate((1, 2, 2, 3)))
    first_ns = to_ns(datetime(2025, 10, 25, 23, tzinfo=UTC))
    assert read(content, time_zone="Europe/Berlin") == [(first_ns + n * 3600 * 10**9, n) for n in range(4)]


MARKS = "7999 -7999 6999 -6999 -999 -9999,0 9999,9 999,9 99,99 -99,9 -99 -32768 NAN INF -INF --- M"
MARKS += " -888,88 -777 -9990 32766 -9,999 #NV #WERT! -1.#IND k.A. Eqp +++++ OVER"


@pytest.mark.parametrize("mark", MARKS.split())
def test_a_loggers_mark_is_no_reading(mark):
    assert read("date;water\n" + rows("{t:%F};{v}0", True) + f"2025-12-25;{mark}\n") == wanted()


@pytest.mark.parametrize("values", [(1003.2, 999.9, 1012.5), (71.0, 99.9, 96.0), (998.7, 999.0, 998.7)])
def test_a_reading_that_only_looks_like_a_mark_is_kept(values):
    content = "date,water\n" + "".join(f"{day:%F},{value}\n" for day, value in zip(DAYS, values, strict=False))
    assert tuple(value for _, value in read(content)) == values


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("station,water\n" + rows("45001,{v}"), "no column of dates.*time_column"),
        ("date,water\n2025-11-41,1\n" + rows("{t:%F},{v}"), "line 2, date: '2025-11-41' is not a date"),
        ("date,heure,water\n" + rows("{t:%F},06:00,{v}") + "2025-12-25,noon,1\n", "line 32.*not a date"),
        (TOA5 + TOA5.replace("BattV_Min", "Temp"), "other headings on line 36 than on line 2"),
        (HOBO + HOBO.replace("GMT-05", "GMT+05"), "other headings on line 35 than on line 2"),
        (XLE[:-300], "not valid XML"),
        ("<!DOCTYPE html><html></html>", "web page"),
        (XLE.replace("1.32", "dry"), r"reading 2, LEVEL \(m\): 'dry'"),
        ('{"error": true, "reason": "No data"}', "No data"),
        (gzip.compress(DWD.encode())[:-30], "cannot be unpacked"),
        (zipped({"xl/workbook.xml": "<a/>"}), "workbook"),
        (gzip.compress(bytes(33 << 20), 1), "over the limit of 32 MiB"),
    ],
    ids=range(12),
)
def test_what_cannot_be_read_says_why(content, words):
    with pytest.raises(InputError, match=f"well.csv.*{words}"):
        read(content, **({"column": "level"} if "xle" in str(content) else {}))


@given(st.sampled_from(sorted(FILES)), st.randoms(use_true_random=False))
def test_a_damaged_file_is_read_or_refused(name, random):
    content, keys, _ = FILES[name]
    content = bytearray(content if isinstance(content, bytes) else content.encode())
    for _ in range(random.randint(1, 4)):
        at = random.randrange(min(len(content), random.choice([150, 10_000])))
        content[at : at + random.randint(0, 6)] = random.choice([b"", b",", b"\n", b'"', b"9999", b"\xb2", b"[", b":"])
    with suppress(InputError):
        times_ns = [time_ns for time_ns, _ in read(bytes(content), **keys)]
        assert times_ns == sorted(set(times_ns))
