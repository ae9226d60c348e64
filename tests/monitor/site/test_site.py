import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.site import load_site, parse_site, site_from_json
from monitor.site.positions import lay_out
from processing.errors import InputError
from tests.support.daemon import LAYERS, SITE, railmon

LEAST = '[site]\nname = "Pont-à-Mousson"\n[array]\nchannels = 96\nspacing_m = 0.25\n'


def load(tmp_path, content):
    path = tmp_path / "site.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_site(path)


def test_defaults_follow_from_the_array(tmp_path):
    dense, sparse = (load(tmp_path, text) for text in (LEAST, LEAST.replace("96", "16").replace("0.25", "2")))
    fine, coarse = (site.recipe(site.array.line().positions_m, 500) for site in (dense, sparse))
    assert coarse.max_hz < fine.max_hz <= 250
    assert dense.recipe(dense.array.line().positions_m, 100).max_hz < 50


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows_is_the_same_site(tmp_path, encoding):
    assert load(tmp_path, LEAST.replace("\n", "\r\n").encode(encoding)) == load(tmp_path, LEAST)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (LEAST.replace("spacing_m", "spacing"), "[array] spacing is unknown. Did you mean spacing_m?"),
        (LEAST + "[alert]\n", "Did you mean alerts?"),
        (LEAST + "mains_hz = 60\n", "mains_hz belongs under [site]"),
        (LEAST + '[source]\nkind = "seedlnk"\n', "Did you mean seedlink?"),
        (LEAST + '[source]\nkind = "folder"\npth = "a"\n', "[source] pth is unknown. Did you mean path?"),
        (LEAST + '[source]\nkind = "folder"\n', "[source] path is missing"),
        (LEAST.replace("0.25", "0,25"), "decimals with a point"),
        (LEAST.replace("0.25", "-1"), "[array] spacing_m should be greater than"),
        (LEAST.replace("0.25", "nan"), "[array] spacing_m should be a finite number"),
        (LEAST.replace('"Pont-à-Mousson"', "“Pont”"), "straight quotes"),
        (LEAST.replace('"Pont-à-Mousson"', '"a\\nb"'), "[site] name must be one line"),
        ("", "[site] is missing. It needs name."),
        (LEAST + LAYERS.replace("[150, 300]", "[300, 150]"), "[[layer]] 1 vs_m_s must be [lowest, highest]"),
        (LEAST + LAYERS.replace("[150, 300]", "200"), "should be a list"),
        (LEAST + LAYERS.replace("2200", "2.2"), "density_kg_m3 should be greater than"),
        (LEAST + LAYERS.replace("thickness_m = [5.9, 5.9]", ""), "'fill' needs thickness_m"),
        (LEAST + LAYERS + "thickness_m = [1, 2]\n", "is the half-space"),
        (LEAST + LAYERS.replace("rock", "fill"), "two [[layer]] tables are named 'fill'"),
        (LEAST + '[layer]\nname = "a"\n', "double brackets"),
        (LEAST + "[positions]\nwindow_m = 50\n", "longer than the line"),
        (LEAST + "[picks]\nmask = [[20, 300, 100], [40, 100, 300]]\n", "lowest must be under the highest"),
        (LEAST + "#" * 2**20, "over 1 MiB"),
    ],
    ids=lambda value: value[-40:],
)
def test_a_wrong_site_file_gets_a_short_error_naming_the_cause(tmp_path, text, said):
    (tmp_path / "site.toml").write_text(text, encoding="utf-8")
    result = railmon("replay", tmp_path / "site.toml", tmp_path, "--state", tmp_path / "state")
    assert result.exit_code == 2
    assert said in result.stderr and "site.toml" in result.stderr
    assert len(result.stderr) < 500
    assert not (tmp_path / "state").exists()


def test_a_misplaced_password_is_not_repeated(tmp_path):
    with pytest.raises(InputError) as caught:
        load(tmp_path, LEAST + '[influxdb]\nurl = "http://127.0.0.1:1"\ndatabase = "a"\npassword = "hunter2"\n')
    assert "hunter2" not in str(caught.value) and caught.value.__cause__ is None


def test_a_site_survives_the_store_and_paths_start_at_its_file(tmp_path):
    site = load(tmp_path, SITE + LAYERS + '[source]\nkind = "folder"\npath = "data"\n')
    assert site.source.path == tmp_path / "data"
    assert site_from_json(site.model_dump_json(by_alias=True, exclude_unset=True)) == site


VALUES = st.recursive(
    st.booleans() | st.integers(-5, 200) | st.floats() | st.text(max_size=4),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["kind", "name", "x"]), inner),
    max_leaves=6,
)


@given(
    st.dictionaries(st.sampled_from(["site", "array", "layer", "source", "stack", "influxdb", "x"]), VALUES, min_size=1)
)
def test_any_nonsense_is_an_input_error(tables):
    with pytest.raises(InputError):
        parse_site(tables)


@given(st.integers(48, 5000), st.sampled_from([0.25, 0.5, 1.0, 2.0, 5.0]))
def test_positions_cover_a_fibre(channels, spacing_m):
    array = {"channels": channels, "spacing_m": spacing_m, "sensor": "das", "gauge_length_m": 2}
    site = parse_site({"site": {"name": "a"}, "array": array})
    positions = lay_out(site, site.array.line())
    width = len(positions[0].channels_m)
    covered = {row for position in positions for row in range(channels)[position.rows]}
    assert covered == set(range(len(covered))) and channels - len(covered) <= width / 4
    assert len({position.position_m for position in positions}) == len(positions)
