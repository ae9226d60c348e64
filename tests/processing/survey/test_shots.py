import numpy as np
import pytest

from processing.dispersion.picks import pick
from processing.dispersion.quality import Quality
from processing.errors import InputError
from processing.stack import phase_weighted
from processing.survey.advice import advise
from processing.survey.shots import Shot, correlate, stack_shots
from tests.support.gathers import dispersive, line

RECIPE = line(48, 0.5)


def shot(source_m, header_m=None, blow_s=0.02, first_s=-0.02, rate_hz=1000.0, noise=0.01, hum=0.0, seed=0):
    rng = np.random.default_rng(seed)
    offsets_m = np.abs(np.array(RECIPE.positions_m) - source_m)
    hz = np.fft.rfftfreq(round(2 * rate_hz), 1 / rate_hz)
    delays_s = blow_s + offsets_m[:, None] / dispersive(hz)
    traces = np.fft.irfft(1j * hz * np.exp(-((hz / 70) ** 2) - 2j * np.pi * hz * delays_s))
    traces = (traces / traces.max() + rng.normal(0, noise, traces.shape)) / (1 + offsets_m[:, None])
    traces += 3 + hum * np.sin(100 * np.pi * np.arange(traces.shape[1]) / rate_hz)
    return Shot("shot", traces, rate_hz, first_s, header_m)


def worst_error(spreads):
    picks = pick(phase_weighted(correlate(spreads, RECIPE), 0), RECIPE)
    assert set(range(22, 100)) <= set(picks.frequency_hz)
    return np.abs(picks.velocity_m_s / dispersive(picks.frequency_hz) - 1)[picks.frequency_hz < 100].max()


@pytest.mark.parametrize(
    ("source_m", "header_m", "sides", "note"),
    [
        (-2, -2, ["left"], None),
        (25, 25, ["right"], None),
        (11.7, 11.7, ["left", "right"], None),
        (-1, None, ["left"], "no place"),
        (25, None, ["right"], "no place"),
        (25, 0, ["right"], "where the waves do not start"),
        (-1, 12, ["left"], "where the waves do not start"),
    ],
)
def test_the_source_comes_from_the_headers_or_the_data(source_m, header_m, sides, note):
    spreads, notes = stack_shots([shot(source_m, header_m)], RECIPE)
    assert [spread.side for spread in spreads] == sides
    assert note in notes[0] if note else not notes


def test_repeated_blows_stack_despite_trigger_jitter_and_other_rates():
    blows = [shot(-1, -1, 0.02 + 0.0013 * i, rate_hz=1000.0 * (1 + i % 2), noise=0.08, seed=i) for i in range(8)]
    (stacked,), _ = stack_shots(blows, RECIPE)
    clean, single = (stack_shots([one], RECIPE)[0][0].gather.traces for one in (shot(-1, -1, noise=0), blows[0]))
    assert stacked.blows == 8
    assert np.std(stacked.gather.traces / 8 - clean) < 0.6 * np.std(single - clean)


@pytest.mark.parametrize("settings", [{}, {"blow_s": 0.9, "first_s": -0.9}, {"blow_s": 0.9}, {"hum": 0.1}])
def test_velocities_survive_a_long_pre_trigger_no_trigger_and_hum(settings):
    spreads, notes = stack_shots([shot(-1, -1, **settings), shot(24.5, 24.5, **settings)], RECIPE)
    assert worst_error(spreads) < 0.01
    assert any("timed from the data" in note for note in notes) == (settings == {"blow_s": 0.9})


def test_missing_channels_are_left_out():
    holed = shot(-1, -1)
    holed.samples[[0, 7, 47]] = np.nan
    holed.samples[20] = 0
    assert worst_error(stack_shots([holed], RECIPE)[0]) < 0.01


def test_noise_and_silence_are_refused():
    for seed in range(5):
        with pytest.raises(InputError, match="no waves"):
            stack_shots([Shot("noise", np.random.default_rng(seed).normal(size=(48, 1000)), 1000.0)], RECIPE)
    with pytest.raises(InputError, match="no signal"):
        stack_shots([Shot("flat", np.ones((48, 1000)), 1000.0)], RECIPE)


def test_the_advice_neither_aliases_nor_falls_short():
    quality = Quality(2.2, 11.0, 5.5, 1.0, ())
    plain = advise(quality, 6.0)
    assert (plain.channels, plain.spacing_m) == (24, 1.0)
    assert advise(quality, 15.0).depth_m >= 15
    assert advise(quality, 6.0, lambda channels, spacing_m: spacing_m <= 0.5).channels == 48
