import json

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from drivers.common.geometry import ArraySettings, ChannelMap, assign_channels
from processing.errors import InputError

NAMINGS = [
    lambda i: str(i + 1),
    lambda i: f"XX.G{i + 1:03}..DPZ",
    lambda i: f".{i + 1}.1.Z",
    lambda i: f"FR.{1001 + i}.00.DPZ",
    lambda i: f"FR.K12.{i + 1:02}.DPZ",
    lambda i: f"FR.K12..{i + 1:03}",
    lambda i: f"FR.R{i // 8 + 1}.{i % 8 + 1:02}.DPZ",
    lambda i: f"FR.{'ABC'[i // 8]}{i % 8 + 1}..DPZ",
    lambda i: f"FR.{i // 8 + 1}{i % 8 + 1:02}..DPZ",
]


def line(channels=4, spacing_m=2, **keys):
    return ArraySettings(channels=channels, spacing_m=spacing_m, **keys).line()


def test_positions_chainage_and_reversal():
    assert line().positions_m == (0, 2, 4, 6)
    assert line(chainage_m="PK 12+345,5").positions_m == (12_345.5, 12_347.5, 12_349.5, 12_351.5)
    assert line(chainage_m="-0+400").positions_m[0] == -400
    uneven = line(positions_m=[10, 12, 13, 17], reversed=True)
    assert uneven.positions_m == (10, 14, 15, 17)
    assert assign_channels(uneven, ["10", "9", "11", "8"]).ids == ("11", "10", "9", "8")
    assert assign_channels(line(positions_m=[6, 4, 0, 2]), "1234").ids == ("3", "4", "2", "1")
    assert line(ids=["b", "a", 7, "c"], positions_m=[2, 0, 6, 4]).ids == ("a", "b", "c", "7")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"ids": [1, 2, 3]}, "3 ids, but"),
        ({"ids": ["G1", "g01", "G2", "G3"]}, "twice"),
        ({"positions_m": [0, 2, 2, 4]}, "both at 2 m"),
        ({"positions_m": [0, 200, 400, 600]}, "200 m apart"),
        ({"positions_m": [0, 2, 4, 600]}, "gap of 596 m"),
        ({"chainage_m": "12+3"}, "12\\+345"),
        ({"gauge_length_m": 2}, "for a fibre"),
        ({"channels": 10**7}, "50000"),
    ],
)
def test_a_wrong_array_is_explained(keys, message):
    with pytest.raises((InputError, ValidationError), match=message):
        line(**keys)


@pytest.mark.parametrize("naming", NAMINGS)
@given(missing=st.sets(st.integers(0, 23), max_size=2) | st.sets(st.integers(0, 7), max_size=6), flip=st.booleans())
def test_channels_keep_their_places_when_some_are_missing(naming, missing, flip):
    names = [naming(i) for i in range(24)]
    missing = {i for i in missing if i - 8 not in missing}
    array = line(24, reversed=flip)
    settled = assign_channels(array, [name for i, name in enumerate(names) if i not in missing][::-1])
    restored = ChannelMap.from_json(array, json.loads(json.dumps(settled.to_json())))
    rows = list(range(24))[:: -1 if flip else 1]
    assert [restored.row(name) for name in names] == rows
    assert {row for row, name in enumerate(restored.ids) if name is None} == {rows[i] for i in missing}
    assert restored.row(naming(0) + "X") is None


def test_a_station_finds_its_row_from_any_format():
    settled = assign_channels(line(), [f"XX.G{i}..DP{axis}" for i in (1, 2, 3, 4) for axis in "ZNE"])
    for name in ("XX.G3..DPZ", "FDSN:XX_G3__D_P_Z", "XX.G3.--.DPZ", ".G3..", "xx.g03..dpz"):
        assert settled.row(name) == 2
    for name in ("XX.G3..DPN", "XX.G3.10.DPZ", "YY.G3..DPZ", "XX.G5..DPZ", "3"):
        assert settled.row(name) is None


def test_components():
    def names(*codes):
        return [f"XX.G{i}..{code}" for i in (1, 2, 3, 4) for code in codes]

    assert assign_channels(line(component="n"), names("DPZ", "DPN")).ids[0] == "XX.G1..DPN"
    assert assign_channels(line(component="DPZ"), names("DPZ", "GNZ")).ids[0] == "XX.G1..DPZ"
    assert assign_channels(line(sensor="das"), names("HSF")).ids[0] == "XX.G1..HSF"
    for codes in (["DPN", "DPE"], ["DP1", "DP2", "DP3"], ["DPZ", "GNZ"]):
        with pytest.raises(InputError, match=r"\[array\] component"):
            assign_channels(line(), names(*codes))


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (map(str, range(1, 14)), r"found 13 channels \(1, 2, 3, ..., 13\), and \[array\] channels = 12"),
        (map(str, range(1, 7)), "found 6 channels"),
        ([], "found 0 channels"),
        ([f"N{i * i * 37}" for i in range(11)], "do not show which are missing"),
        ([*(f"XX.G{i}.00.DPZ" for i in range(11)), "XX.G4.10.DPZ"], "one station has 2"),
    ],
)
def test_data_that_does_not_fit(names, message):
    with pytest.raises(InputError, match=message):
        assign_channels(line(12), names)


def test_a_map_picks_its_channels_from_many_and_finds_a_late_one():
    seen = [f"XX.G{i:03}..DP{axis}" for i in (1, 2, 3, 5, 6) for axis in "ZN"]
    for ids in (["G005", "g4", "XX.G002", "XX.G001..DPZ"], [5, 4, 2, 1]):
        settled = assign_channels(line(ids=ids), seen)
        assert settled.ids == ("XX.G005..DPZ", None, "XX.G002..DPZ", "XX.G001..DPZ")
        assert [settled.row(name) for name in ("XX.G004..DPZ", "XX.G004..DPN", "XX.G003..DPZ")] == [1, None, None]
    with pytest.raises(InputError, match=r"0 of the 4.*Missing: A, B, C, D. The data has XX.G001"):
        assign_channels(line(ids=list("ABCD")), seen)


@pytest.mark.parametrize(
    "content",
    [
        b"id,position_m\nG1,1000.5\nG2,1002\nG4,1006.25\nG3,1004\n",
        "Relevé du 2 mars;;\r\n;;\r\nStation;Position (m);Note\r\nG1;1 000,5;é\r\nG2;1002;\r\n;;\r\n"
        "G3;1004;\r\nG4;1006,25;\r\n".encode("cp1252"),
        "CHAINAGE\tID\n1+000.5\tG1\n1+002\tG2\n1+004\tG3\n1+006.25\tG4".encode("utf-16"),
        b"G1 1000.5\nG2   1002\nG3 1004\nG4 1006.25\n",
        b'channel,x_cm\nG1,"100,050"\nG2,100200\nG3,"100,400.0"\nG4,100625\n',
    ],
)
def test_a_geometry_file_as_spreadsheets_save_it(tmp_path, content):
    (tmp_path / "line.csv").write_bytes(content)
    found = line(geometry_file=tmp_path / "line.csv")
    assert (found.ids, found.positions_m) == (("G1", "G2", "G3", "G4"), (1000.5, 1002, 1004, 1006.25))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("id,position_m\n1,0\n2,\n3,4\n4,6", "line 3, position_m"),
        ("id,place\n1,0\n2,2\n3,4\n4,6", "id and position_m.*It has id, place"),
        ("id,position_m\n1,0,5\n2,2,5\n3,4,5\n4,6,5", "semicolons"),
    ],
)
def test_a_wrong_geometry_file_is_explained(tmp_path, content, message):
    (tmp_path / "line.csv").write_text(content)
    with pytest.raises(InputError, match=message):
        line(geometry_file=tmp_path / "line.csv")
