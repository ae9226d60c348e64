"""What stops `run` must fail `check`."""

import pytest

from monitor.jobs import sizing
from monitor.site import load_site, parse_site
from tests.support.daemon import SITE, railmon, simulated, write_files
from tests.support.influxdb import free_port

SERIES = '[[seasons.series]]\nname = "water"\n'
DAYS = "date,water\n2026-01-01,1.5\n2026-01-02,{}\n2026-01-03,1.7\n"


def check(folder, text, *options):
    (folder / "site.toml").write_text(text)
    return railmon("check", folder / "site.toml", *options)


@pytest.mark.parametrize(
    "content", [None, "date,water\n2026-01-01,#DIV/0!\n", DAYS.format("#DIV/0!"), DAYS.format(1.6)]
)
def test_check_and_the_pipeline_agree_on_an_outside_series(tmp_path, content):
    if content is not None:
        (tmp_path / "water.csv").write_text(content)
    checked = check(tmp_path, f'{SITE}{SERIES}path = "water.csv"\n')
    records = write_files(simulated()[:1], tmp_path / "records")
    replayed = railmon("replay", tmp_path / "site.toml", records, "--state", tmp_path / "state")
    assert checked.exit_code == replayed.exit_code
    assert ("water.csv" in checked.stderr) if checked.exit_code else ("up to 2026-01-03" in checked.stdout)
    assert checked.exit_code == 2 or (content and "1.7" in content)


def test_a_series_broker_that_is_down_fails(tmp_path):
    text = f'{SITE}[seasons.mqtt]\naddress = "127.0.0.1:{free_port()}"\n{SERIES}topic = "water"\n'
    result = check(tmp_path, text)
    assert result.exit_code == 1 and "gives no outside series" in result.stderr


def test_the_sources_rate_is_held_against_the_settings_and_the_stacks(tmp_path, archive):
    source = '[source]\nkind = "simulator"\nrate_hz = {}\n'
    result = check(tmp_path, f"{SITE}[gathers]\nmax_hz = 140\n{source.format(250)}")
    assert result.exit_code == 2 and "half the sampling rate" in result.stderr
    text = archive.site.read_text() + source
    assert "resampled to the stacks' 250 Hz" in check(tmp_path, text.format(500), "--state", archive.state).stdout
    assert "baseline break" in check(tmp_path, text.format(200), "--state", archive.state).stderr


def test_whether_the_computer_keeps_up_follows_from_its_speed(tmp_path, monkeypatch):
    text = f'{SITE}[source]\nkind = "simulator"\nrate_hz = 500\n'
    assert "  speed     This computer will " in check(tmp_path, text).stdout  # as really timed
    work = sizing.Demand.of(load_site(tmp_path / "site.toml"), 500).fft_samples_per_s
    for load, exit_code, verdict in ((0.3, 0, "will keep up"), (0.8, 0, "only just"), (2.5, 1, "will not keep up")):
        monkeypatch.setattr(sizing, "fft_s_per_sample", lambda load=load: load / work)
        result = check(tmp_path, text)
        assert result.exit_code == exit_code and verdict in result.stdout
        assert f"about {100 * load:.0f} % of one core" in result.stdout
        assert ("step_m" in result.stdout) == (load > 0.5)
    assert "failed 1 of 3 checks" in result.stderr
    assert "speed" not in check(tmp_path, SITE).stdout  # with no source, there is no rate


def test_the_remedies_for_a_slow_computer_lessen_the_work():
    def work(channels=4000, rate_hz=1000, **positions):
        array = {"sensor": "das", "channels": channels, "spacing_m": 1}
        site = parse_site({"site": {"name": "a"}, "array": array, "positions": positions})
        return sizing.Demand.of(site, rate_hz).fft_samples_per_s

    assert work() / 2 < work(channels=2000) < 0.7 * work()
    assert work() / 4 < work(rate_hz=250) < 0.9 * work()
    assert work() / 2 < work(step_m=32) < 0.9 * work()


def test_a_state_folder_under_a_file_fails(tmp_path):
    assert "is a file" in check(tmp_path, SITE, "--state", tmp_path / "site.toml" / "state").stderr


@pytest.mark.parametrize("falling", [False, True])
def test_what_a_route_table_keeps_from_being_monitored_is_listed(tmp_path, falling):
    rows = [(0, 0, ""), (200, 200, "bridge"), (220, 220, ""), (280, 280, "cabinet"), (300, 285, ""), (495, 480, "")]
    lines = [f"{fibre_m},{500 - at_m if falling else at_m},{why}\n" for fibre_m, at_m, why in rows]
    (tmp_path / "route.csv").write_text("fibre_m,chainage,leave_out\n" + "".join(lines))
    text = '[site]\nname = "a"\n[array]\nsensor = "das"\nchannels = 110\nspacing_m = 5\nroute_file = "route.csv"\n'
    result = check(tmp_path, text)
    assert result.exit_code == 0 and result.stdout.count("note") == 4
    assert f"{'280 to 300' if falling else '200 to 220'} m is left out (bridge)" in result.stdout
    assert "220 to 280 m is too short" in result.stdout and "10 of 110" in result.stdout
    assert f"{'0 to 100' if not falling else '400 to 500'} m has no channels" in (
        check(tmp_path, f"{text}fibre_start_m = 100\n").stdout
    )
