import numpy as np
import obspy
import pytest

from drivers.common.geometry import ArraySettings
from drivers.files import FileOptions
from monitor.jobs import blows
from processing.errors import InputError

SAMPLES = np.random.default_rng(0).normal(size=(3, 12, 200)).astype("f4")  # (blow, channel, time)


def write(folder, pattern, step_s, form="SAC", without=(), late=0):
    for blow, channel in np.ndindex(SAMPLES.shape[:2]):
        if (blow, channel) not in without:
            path = folder / pattern.format(blow=blow + 9, channel=channel + 1)
            path.parent.mkdir(exist_ok=True)
            skipped = late * (channel % 2)
            start = obspy.UTCDateTime(2026, 3, 2) + blow * step_s + skipped / 1000
            header = {"station": str(channel + 1), "channel": "DPZ", "sampling_rate": 1000, "starttime": start}
            obspy.Trace(SAMPLES[blow, channel, skipped:], header).write(str(path), form)


def read(*paths):
    return blows.read_shots(paths, ArraySettings(channels=12, spacing_m=1).line(), FileOptions())


@pytest.mark.parametrize("step_s", [7, 0])
@pytest.mark.parametrize(
    "pattern", ["{blow}-{channel}.sac", "{channel}_{blow}", "{blow}/{channel}", "{channel}/{blow}"]
)
def test_one_file_a_channel_gives_each_blow_whole(tmp_path, pattern, step_s):
    write(tmp_path, pattern, step_s)
    records = read(tmp_path)
    np.testing.assert_allclose([shot.samples for shot in records.shots], SAMPLES, atol=1e-4)
    assert records.shots[0].name.endswith("and 11 more") and not records.notes


def test_channels_that_start_late_or_are_missing_keep_their_place(tmp_path):
    write(tmp_path, "{blow}-{channel}.mseed", 7, "MSEED", without=[(1, 4)], late=3)
    expected = SAMPLES.copy()
    expected[1, 4] = expected[:, 1::2, :3] = np.nan
    np.testing.assert_allclose([shot.samples for shot in read(tmp_path).shots], expected, atol=1e-4)


def test_blows_of_one_time_with_a_file_missing_need_their_own_folders(tmp_path):
    write(tmp_path / "flat", "{blow}-{channel}.sac", 0, without=[(0, 4)])
    with pytest.raises(InputError, match="not clear which belong together"):
        read(tmp_path / "flat")
    (tmp_path / "apart").mkdir()
    write(tmp_path / "apart", "{blow}/{channel}.sac", 0, without=[(0, 4)])
    shots = read(tmp_path / "apart").shots
    assert np.isnan(shots[0].samples[4]).all()
    np.testing.assert_allclose(shots[1].samples, SAMPLES[1], atol=1e-4)


def test_notes_hold_no_folder(tmp_path):
    write(tmp_path, "{blow}-{channel}.sac", 7)
    (tmp_path / "notes.txt").write_text("windy")
    (note,) = read(tmp_path).notes
    assert note.startswith("Skipped: notes.txt")


@pytest.mark.parametrize("limit", ["MAX_FILES", "MAX_BLOWS", "MAX_SURVEY_SAMPLES"])
def test_a_survey_past_a_limit_is_refused(tmp_path, monkeypatch, limit):
    write(tmp_path, "{blow}-{channel}.sac", 7)
    monkeypatch.setattr(blows, limit, 2)
    with pytest.raises(InputError, match="at most 2"):
        read(tmp_path)
