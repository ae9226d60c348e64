from datetime import UTC, date, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.common.dates import readings, time_zone, to_ns
from drivers.common.tables import decode_text, parse_table, read_table
from monitor.site import load_site
from processing.errors import InputError


def column(*cells, separator=";"):
    return parse_table(f"value{separator}other\n" + "".join(f'"{cell}"{separator}1\n' for cell in cells), "t.csv")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        *(("Château, côté été", one) for one in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32")),
        *(("Château, côté été", one) for one in ("cp1252", "mac_roman", "cp850")),
        ("name = насыпь у железной дороги, второй путь", "cp1251"),
    ],
)
def test_encodings(text, encoding, caplog):
    assert decode_text(text.encode(encoding), f"{encoding}.csv") == text
    assert (f"read as {encoding}" in caplog.text) != encoding.startswith("utf")


NAMES = {
    "cp1251": ("Река Вага", "Рига", "Тула", "ПК 125", "путь №2", "Львів", "Београд", "УЧАСТОК"),
    "koi8_r": ("Насыпь",),
    "cp866": ("Насыпь",),
    "cp1252": ("São João", "Tromsø", "A Coruña", "Forlì", "Größe", "m³, °C", "l’été", "km 12 – Süd"),
    "cp1250": ("Łódź", "Poznań", "České Budějovice"),
    "cp1253": ("Θεσσαλονίκη",),
    "cp1254": ("Elazığ",),
    "cp949": ("경부선", "대전역"),
    "gbk": ("铁路路堤", "北京"),
    "cp932": ("東海道本線", "しなの鉄道"),
}


@pytest.mark.parametrize(("page", "name"), [(page, name) for page, names in NAMES.items() for name in names])
def test_a_site_file_with_one_name_outside_ascii(tmp_path, page, name):
    (tmp_path / "site.toml").write_text(f'[site]\nname = "{name}"\n[array]\nchannels = 24\nspacing_m = 1\n', page)
    assert load_site(tmp_path / "site.toml").site.name == name


def test_one_damaged_letter_does_not_spoil_the_others(caplog):
    assert decode_text("a\nCôté été, Brühl ".encode() + b"\xe9", "d.csv") == "a\nCôté été, Brühl \ufffd"
    assert "line 2" in caplog.text


def test_a_declared_code_page_settles_what_the_letters_cannot(caplog):
    text = '# coding: windows-1250\nname = "Přerov"'
    assert decode_text(text.encode("cp1250"), "s.toml") == decode_text(text.encode(), "s.toml") == text
    assert not caplog.text
    assert "Pøerov" in decode_text(text.replace("windows", "no").encode("cp1250"), "s.toml")


@pytest.mark.parametrize("content", [b"PK\x03\x04abc", bytes(range(256)), "ab".encode("utf-16")[:-1]])
def test_what_is_not_text_is_named(content):
    with pytest.raises(InputError, match=r"t\.csv"):
        decode_text(content, "t.csv")


@given(
    values=st.lists(st.floats(-1e5, 1e5).map(lambda value: round(value, 2)), min_size=2, max_size=20),
    separator=st.sampled_from(",;\t|"),
    comma=st.booleans(),
    title=st.sampled_from(["", "Piezometer 7\n\n", "# exported, by hand\n", "Site{s}km 12{s}\n{s}{s}\n"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    spelling=st.sampled_from(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y %H:%M", "%d %b %Y", "%d-%b-%y", "%Y%m%d"]),
    known=st.sampled_from([(), ("date",)]),
)
def test_a_table_reads_the_same_however_it_was_saved(values, separator, comma, title, newline, spelling, known):
    days = [datetime(2024, 3, 12, tzinfo=UTC) + timedelta(days=i) for i in range(len(values))]
    cells = [f'"{value:.2f}"'.replace(".", ",") if comma else f"{value:.2f}" for value in values]
    rows = [f"{day:{spelling}}{separator} {cell}{separator}" for day, cell in zip(days, cells, strict=True)]
    text = title.format(s=separator) + "\n".join([f"DATE{separator}Depth (m){separator}", rows[0], "", *rows[1:]])
    table = parse_table(text.replace("\n", newline), "t.csv", known)
    assert table.numbers(table.column("depth_m")).tolist() == values
    assert table.times_ns(table.column("date")).tolist() == [to_ns(day) for day in days]


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1.234,5", "2"], [1234.5, 2]),
        (["1,234.5", "1,000"], [1234.5, 1000]),
        (["1\xa0234,5", "−2", "1'000"], [1234.5, -2, 1000]),
        (["1,956", "2,023"], [1.956, 2.023]),
        (["1,5E-3", "", "N/A"], [0.0015, np.nan, np.nan]),
    ],
)
def test_numbers(cells, values):
    np.testing.assert_array_equal(column(*cells).numbers(0), values)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["998", "1,002"], "line 3.*ambiguous"),
        (["1.5", "2,5"], "decimal mark"),
        (["3 kg"], "unit"),
        (["inf"], "finite"),
    ],
)
def test_doubtful_numbers_are_named(cells, message):
    with pytest.raises(InputError, match=message):
        column(*cells, separator=",").numbers(0)


@pytest.mark.parametrize(
    "text",
    [
        "2024-03-02T18:30:00Z",
        "2024-03-02 19:30:00.000+01:00",
        "2024/3/2 18:30",
        "20240302T183000Z",
        "2 March 2024 6:30 PM",
        "Saturday, March 2nd, 2024 18:30 UTC",
        "02/MAR/24 18:30:00",
        "2. März 2024 18:30",
        "2 mars 2024 18h30",
    ],
)
def test_spellings_of_one_moment(text):
    assert [to_ns(moment) for moment in readings(text).values()] == [to_ns(datetime(2024, 3, 2, 18, 30, tzinfo=UTC))]


def test_an_ambiguous_order_is_named_and_a_setting_settles_it():
    table = column("01/01/2024", "02/01/2024")
    with pytest.raises(InputError, match=r"line 3.*02 January 2024 or 01 February 2024.*date_order"):
        table.times_ns(0)
    assert np.diff(table.times_ns(0, "day-first")) == 86_400e9
    assert table.times_ns(0, "day-first", time_zone("+01:00"))[0] == table.times_ns(0, "month-first")[0] - 3600e9
    with pytest.raises(InputError, match="not a day-first date"):
        column("13/01/2024", "01/14/2024").times_ns(0)


@pytest.mark.parametrize("spelling", ["%d/%m/%y", "%m/%d/%y", "%y-%m-%d"])
def test_a_series_with_two_digit_years(spelling):
    days = [date(2024, 3, 1) + timedelta(days=i) for i in range(40)]
    times_ns = column(*(f"{day:{spelling}}" for day in days)).times_ns(0)
    assert times_ns.astype("datetime64[ns]").astype("datetime64[D]").tolist() == days


def test_a_spreadsheet_with_units_day_numbers_and_a_total():
    table = parse_table("date;depth\n;metres\n45353,25;1,5\n45354;2\nTotal;3,5\n", "t.csv", ["date"])
    assert table.numbers(1).tolist() == [1.5, 2]
    assert table.times_ns(0)[0] == to_ns(datetime(2024, 3, 2, 6, tzinfo=UTC))


def test_limits(tmp_path):
    (tmp_path / "t.csv").write_text("a,b\n" + "1,2\n" * 100)
    with pytest.raises(InputError, match="over the limit"):
        read_table(tmp_path / "t.csv", max_bytes=100)
    with pytest.raises(InputError, match="No such file"):
        read_table(tmp_path / "none.csv")


@given(st.text(alphabet='0123456789,;."\n\t /:-+eaT#²', max_size=80) | st.binary(max_size=80))
def test_any_input_gives_a_table_or_a_clear_error(content):
    try:
        table = parse_table(content if isinstance(content, str) else decode_text(content, "t.csv"), "t.csv", ["a"])
        assert len(table.numbers(0)) == len(table.times_ns(len(table.header) - 1)) == len(table.rows)
    except InputError as error:
        assert "t.csv" in str(error)


@pytest.mark.parametrize("error", ["#DIV/0!", "#N/A", "#NAME?", "#####"])
def test_a_spreadsheets_error_in_the_first_column_is_no_comment(tmp_path, error):
    path = tmp_path / "profile.csv"
    path.write_text(f"depth,vs\n1,200\n# measured in May\n{error},250\n3,300\n")
    table = read_table(path, known=["depth", "vs"])
    assert table.numbers(table.column("vs")).tolist() == [200, 250, 300]


def test_a_margin_is_dropped_where_there_is_no_header_too():
    table = parse_table(";G1;0\n;G2;2\n", "a")
    assert (table.header, table.rows) == (("", ""), (("G1", "0"), ("G2", "2")))
