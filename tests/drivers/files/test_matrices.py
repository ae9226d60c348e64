"""Bare matrices give the same samples however they were saved, and say what they lack."""

import datetime
import gzip

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from drivers.common.dates import iso
from drivers.common.stamps import propose_pattern, time_in_name
from drivers.files import FileOptions, FilesDriver, header, read_file, sweep
from processing.errors import InputError
from tests.support.recordings import START_NS, blocks, drain, laid_out, put, reasons
from tests.support.reference import shared

COLUMNS = np.random.default_rng(0).normal(0, 900, (150, 6)).round(2)
NAMES = [f"Channel {number}" for number in range(1, 7)]


def lines(separator, mark=".", form="{:.2f}", before=None, columns=COLUMNS):
    cells = [[*(before(i) if before else []), *map(form.format, row)] for i, row in enumerate(columns)]
    return "".join(separator.join(cell.replace(".", mark) for cell in row) + "\n" for row in cells)


def read(tmp_path, data, **options):
    data = data.encode() if isinstance(data, str) else data
    return read_file(put(tmp_path / "a", data), FileOptions(**options))


TEXTS = {
    "commas": lines(","),
    "commas and spaces": lines(", "),
    "aligned": lines(" ", form="{:10.2f}"),
    "semicolons and decimal commas": lines(";", ","),
    "spaces and decimal commas": lines("  ", ","),
    "quoted decimal commas": lines(",", ",", '"{:.2f}"'),
    "thousands": lines("\t", form="{:,.2f}"),
    "exponents": lines("\t", ",", "{:.7E}"),
    "titles and a footer": "Line 1, blow 3\n24\n\n" + "\t".join(NAMES) + "\n" + lines("\t") + "\nEnd of record 3\n",
    "headings with spaces": " ".join(NAMES) + "\n" + lines(" "),
    "numbers as headings": "1,2,3,4,5,6\n" + lines(","),
    "positions as headings": "0;2,5;5;7,5;10;12,5\n" + lines(";", ","),
    "columns out of order": ",".join(NAMES[::-1]) + "\n" + lines(",", columns=COLUMNS[:, ::-1]),
    "a trigger": ",".join(["Trigger", *NAMES]) + "\n" + lines(",", before=lambda i: [str(int(i == 9))]),
    "pandas": ",0,1,2,3,4,5\n" + lines(",", before=lambda i: [str(i)]),
    "a margin and empty rows": ";;;\n" + lines(";", before=lambda i: [""]).replace("\n", ";;\n;;;\n"),
    "remarks": lines(",").replace("\n", ",ok\n"),
    "a channel a line": lines(" ", columns=COLUMNS.T),
    "named lines": lines(",", columns=COLUMNS.T, before=lambda i: [f"G{i + 1}"]),
    "numbered lines": ","
    + ",".join(map(str, range(150)))
    + "\n"
    + lines(",", columns=COLUMNS.T, before=lambda i: [str(i)]),
    "positions around zero": "-5 m,-2 m,1 m,4 m,7 m,10 m\n" + lines(","),
    "three components": ",".join(f"G{i}_{part}" for i in range(1, 7) for part in "NZE")
    + "\n"
    + lines(",", columns=np.stack([-COLUMNS, COLUMNS, COLUMNS / 2], 2).reshape(150, 18)),
    "minus signs": lines("\t").replace("-", "−"),
    "old Mac": lines("\t").replace("\n", "\r"),
    "UTF-16": ("Géophones\n" + lines("\t")).replace("\n", "\r\n").encode("utf-16"),
    "Windows": ("Données (µm/s)\n" + lines(";", ",")).encode("cp1252"),
    "gzipped": gzip.compress(lines(",").encode("utf-8-sig")),
}


@pytest.mark.parametrize("form", TEXTS)
def test_text_as_people_save_it(tmp_path, form):
    (block,) = read(tmp_path, TEXTS[form], sampling_rate_hz=1000).blocks
    np.testing.assert_array_equal(block.samples, COLUMNS.T.astype("f4"))


@pytest.mark.parametrize(
    "text",
    [
        "Sampling rate: 4 kHz\n" + lines(","),
        "# dt = 0,25 ms\n" + lines(";", ","),
        lines(",", before=lambda i: [f"{i / 4000:.5f}"]),
        ",".join(["Time (ms)", *NAMES]) + "\n" + lines(",", before=lambda i: [f"{i / 4 - 10:.2f}"]),
        ";".join(["Time", *NAMES]) + "\nms" + ";mV" * 6 + "\n" + lines(";", before=lambda i: [f"{i / 4:.2f}"]),
        lines(",", before=lambda i: [f"2024-03-02 06:00:00.{250 * i:06}"]),
        lines(" ", before=lambda i: [f"2024-03-02 06:00:00.{250 * i:06}"]),
        lines(",", before=lambda i: [str(i), f"{i / 4000:.5f}"]),
        lines(",", form="{:.5f}", columns=np.c_[COLUMNS, np.arange(150) / 4000]),
    ],
    ids=range(9),
)
def test_a_rate_that_the_text_states_is_used(tmp_path, text):
    (block,) = read(tmp_path, text).blocks
    assert block.rate_hz == 4000
    np.testing.assert_array_equal(block.samples, COLUMNS.T.astype("f4"))
    assert "The file says 4000 Hz" in " ".join(read(tmp_path, text, sampling_rate_hz=500).warnings)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (lines(",", before=lambda i: [f"{i / 4:.2f}"]), "states no sampling rate"),  # seconds, or milliseconds?
        (lines(",", before=lambda i: [f"{(i + 9 * (i > 70)) / 1000:.3f}"]), "not evenly"),
        (lines(",", ",", columns=COLUMNS / 999), "both as decimal marks and between columns"),
        (lines(",").replace(f",{COLUMNS[40, 5]:.2f}\n", "\n"), "line 41: 5 columns"),
        (lines(",").replace(f"{COLUMNS[0, 0]:.2f}", "#DIV/0!"), "line 1, column 1"),
        (lines(",")[:-30], "breaks off"),
        ("".join(f"{2 * j} {i / 1000} {COLUMNS[i, j]}\n" for j in range(6) for i in range(150)), "a column a channel"),
        ("".join(f"{i / 1000},{j},{COLUMNS[i, j]}\n" for i in range(150) for j in range(6)), "a column a channel"),
    ],
    ids=range(8),
)
def test_doubtful_text_is_refused_with_its_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_oysand_is_read_from_its_title_lines():
    path = shared("data/surveys/oysand/Oysand_dx_2m_x1_20m_forward.dat")
    recording = read_file(path)
    assert (recording.rate_hz, recording.positions_m["24"], recording.start_ns) == (1000, 46, 1_528_288_310 * 10**9)
    np.testing.assert_array_equal(recording.blocks[0].samples, np.loadtxt(path, "f4", skiprows=5).T)


def save_hdf5(path, userblock=b"", attributes=(), **datasets):
    with h5py.File(path, "w", userblock_size=512 * bool(userblock)) as file:
        file.update(datasets)
        file.attrs.update(attributes)
    with path.open("r+b") as file:
        file.write(userblock)


SAVERS = {
    "a.npy": lambda path: np.save(path, COLUMNS),
    "fortran.npy": lambda path: np.save(path, np.asfortranarray(COLUMNS.astype(">f4"))),
    "rows.npy": lambda path: np.save(path, COLUMNS.T.copy()[np.newaxis]),
    "a.npz": lambda path: np.savez_compressed(path, data=COLUMNS, gains=np.ones(6)),
    "a.mat": lambda path: savemat(path, {"record": {"data": COLUMNS.T, "note": "x"}}, do_compression=True),
    "new.mat": lambda path: save_hdf5(path, b"MATLAB 7.3 MAT-file".ljust(126) + b"IM", data=COLUMNS.T),
    "a.h5": lambda path: save_hdf5(path, **{"line/strain": COLUMNS}),
}


@pytest.mark.parametrize("name", SAVERS)
def test_arrays_whole_and_in_windows(tmp_path, monkeypatch, name):
    SAVERS[name](path := tmp_path / f"20240302T060000_{name}")
    with pytest.raises(InputError, match="states no sampling rate"):
        read_file(path)
    monkeypatch.setattr(sweep, "WINDOW_S", 0.5)
    events = drain(FilesDriver([path], FileOptions(sampling_rate_hz=100, time_pattern="%Y%m%dT%H%M%S")))
    assert len(blocks(events)) == 3
    np.testing.assert_array_equal(laid_out(events, list("123456"), 150), COLUMNS.T.astype("f4"))


def test_variables_beside_the_matrix_describe_it(tmp_path):
    savemat(tmp_path / "a.mat", {"u": COLUMNS, "Fs": 500.0, "x": 5 + 2.0 * np.arange(6)})
    save_hdf5(
        tmp_path / "a.h5",
        attributes={"dx_m": 2, "begin_time": "2024-03-02T06:00:00Z"},
        data=COLUMNS,
        time=np.arange(150) / 500,
    )
    for recording in (read_file(tmp_path / "a.mat"), read_file(tmp_path / "a.h5")):
        assert (recording.rate_hz, recording.positions_m["6"]) == (500, 10)
    assert recording.start_ns == START_NS


def test_what_could_be_either_must_be_said(tmp_path):
    square = np.random.default_rng(1).normal(size=(300, 400))
    np.savez(path := tmp_path / "a.npz", raw=square, filtered=2 * square, fs=250)
    with pytest.raises(InputError, match="several matrices: raw, filtered"):
        read_file(path)
    with pytest.raises(InputError, match="either could be time"):
        read_file(path, FileOptions(dataset="raw"))
    (block,) = read_file(path, FileOptions(dataset="filtered", time_axis="rows")).blocks
    np.testing.assert_array_equal(block.samples, 2 * square.T.astype("f4"))
    cut = FileOptions(dataset="raw", time_axis="columns", channel_spacing_m=2, distance_m=(20, 38))
    np.testing.assert_array_equal(read_file(path, cut).blocks[0].samples, square[10:20].astype("f4"))


def test_objects_are_never_unpickled_nor_other_files_opened(tmp_path):
    np.save(tmp_path / "a.npy", COLUMNS.astype(object))
    with pytest.raises(InputError, match="type object"):
        read_file(tmp_path / "a.npy")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("samples", (150, 6), "u1", external=[(str(tmp_path / "a.npy"), 0, 900)])
    with pytest.raises(InputError, match="holds no matrix"):
        read_file(tmp_path / "a.h5", FileOptions(sampling_rate_hz=100))


def test_a_matrix_with_no_time_is_not_replayed(tmp_path):
    np.save(tmp_path / "060000.npy", COLUMNS)
    options = {"sampling_rate_hz": 100, "time_pattern": "%H%M%S"}
    assert reasons(drain(FilesDriver([tmp_path], FileOptions(**options)))) == [header.NO_TIME]
    dated = FileOptions(**options, date="2024-03-02", time_zone="+01:00")
    assert blocks(drain(FilesDriver([tmp_path], dated)))[0].start_ns == START_NS - 3600 * 10**9


@pytest.mark.parametrize(
    "path",
    [
        "/d/das_20240302_060507.npy",
        "/d/line 12 2024-03-02T06:05:07Z.mat",
        "/d/2024-03-02/060507.npy",
        "/d/2024/03/02/06h05m07.txt",
        "/d/UTC_20240302_060507.000.h5",
        "/d/2024.062.06.05.07.npy",
        "/d/240302060507.npy",
        "/20230101_000000/1709359507.npy",
    ],
)
def test_the_proposed_pattern_reads_the_name(path):
    moment = time_in_name(path, propose_pattern(path))
    assert moment.replace(tzinfo=datetime.UTC) == datetime.datetime(2024, 3, 2, 6, 5, 7, tzinfo=datetime.UTC)


def test_a_unit_in_an_attribute_of_its_own(tmp_path):
    save_hdf5(tmp_path / "a.h5", attributes={"dt": 2, "dt_unit": "ms", "dx": 10, "dxUnits": "ft"}, strain=COLUMNS)
    recording = read_file(tmp_path / "a.h5")
    assert (recording.rate_hz, recording.positions_m["2"]) == (500, 3.048)


def test_a_matrix_of_temperatures_is_named_as_such(tmp_path):
    np.savez(tmp_path / "a.npz", Temperature=COLUMNS, dt=300)
    with pytest.raises(InputError, match="holds temperature"):
        read_file(tmp_path / "a.npz")


@pytest.mark.parametrize(
    ("name", "utc"),
    [
        ("rec_2025-07-01T120000+0200.npy", "10:00"),
        ("rec_2025-07-01T12:00:00.250+05:30.npy", "06:30"),
        ("20250701T120000-0330_line1.npy", "15:30"),
        ("20250701_120000+02.npy", "10:00"),
        ("20250701T120000Z.npy", "12:00"),
        ("20250701_120000_+0200.npy", "10:00"),
        ("20250701_120000 GMT-5.npy", "17:00"),
        ("UTC+02_20250701_120000.npy", "10:00"),
        ("UTC-20250701_120000.npy", "11:00"),  # a hyphen
        ("20250701_120000-01.npy", "11:00"),  # a serial number, so the site file's zone holds
        ("20250701_1200-1230.npy", "11:00"),  # the record's end
        ("20250701_120000Zone.npy", "11:00"),
    ],
)
def test_an_offset_from_utc_in_the_name_outweighs_the_site_files_zone(tmp_path, name, utc):
    np.save(tmp_path / name, np.random.default_rng(0).normal(size=(500, 4)))
    proposed = propose_pattern(name)
    for pattern in {proposed, proposed.removesuffix("%z")}:
        options = FileOptions(sampling_rate_hz=100, time_pattern=pattern, time_zone="+01:00")
        assert iso(read_file(tmp_path / name, options).start_ns).startswith(f"2025-07-01T{utc}")


def test_percent_z_reads_a_hyphen_as_a_minus():
    assert time_in_name("20250701_120000-05.npy", "%Y%m%d_%H%M%S%z").isoformat() == "2025-07-01T12:00:00-05:00"
