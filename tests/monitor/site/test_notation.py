from typing import get_args

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.common.geometry.chainage import ChainageForm
from monitor.site import parse_site, site_from_json
from monitor.site.notation import Notation, parse_duration_s, parse_place
from monitor.times import parse_time


def notation(chainage, **keys):
    site = parse_site(
        {"site": {"name": "a", **keys}, "array": {"channels": 24, "spacing_m": 1, "chainage_m": chainage}}
    )
    return Notation.of(site_from_json(site.model_dump_json(by_alias=True, exclude_unset=True)))


def test_places_are_shown_as_they_were_typed_also_from_the_store():
    assert notation("12+400").stretch(12_495, 13_004.6) == "12+495 to 13+005"
    assert notation(12_400).stretch(12_495, 13_004.6) == "12495 to 13005 m"
    assert notation(12_400, places="km+m").place(12_999.97) == "13+000"


@pytest.mark.parametrize(
    ("typed", "stretch", "ticks"),
    [
        ("12+400", "12+400 to 13+200", ["12+400", "12+600", "12+800", "13+000", "13+200"]),
        ("12,4+00", "12,4+00 to 13,2+00", ["12,4+00", "12,6+00", "12,8+00", "13,0+00", "13,2+00"]),
        ("7m 56ch", "7m 56ch to 8m 15.8ch", ["7m 60ch", "7m 70ch", "8m 00ch", "8m 10ch"]),
        ("7m 1232y", "7m 1232yd to 8m 0347yd", ["7m 1320yd", "7m 1540yd", "8m 0000yd", "8m 0220yd"]),
    ],
)
def test_stretches_and_axes_have_the_sites_own_form(typed, stretch, ticks):
    say, from_m = notation(typed), parse_place(typed)
    assert say.stretch(from_m, from_m + 800) == stretch
    assert [say.place(at) for at in say.ticks_m(from_m, from_m + 800, 5)] == ticks


@pytest.mark.parametrize("form", get_args(ChainageForm))
@given(st.floats(-1000, 9e6))
def test_a_place_that_is_shown_can_be_typed(form, place_m):
    shown = Notation(True, form=form).place(place_m)
    assert parse_place(shown) == pytest.approx(place_m, abs=0.101 if form == "miles+chains" else 0.0501)


def test_times_are_on_the_sites_clock_through_summer_time():
    paris = notation(0, time_zone="Europe/Paris")
    assert paris.when(parse_time("2026-03-02T21:46Z")) == "2026-03-02 22:46 CET"
    assert (
        paris.parse_time("2026-07-01 06:00") == paris.parse_time("2026-07-01T04:00Z") == parse_time("2026-07-01T04:00Z")
    )
    assert paris.parse_time("29 March 2026", end=True) == parse_time("2026-03-29T22:00Z")
    assert paris.parse_time("2026-03-29 00:00", end=True) == parse_time("2026-03-28T23:00Z")


@pytest.mark.parametrize(
    ("text", "hours"), [("8h", 8), ("90 min", 1.5), ("1h30m", 1.5), ("2 Days", 48), ("1,5 h", 1.5)]
)
def test_lengths_of_time(text, hours):
    assert parse_duration_s(text) == 3600 * hours
