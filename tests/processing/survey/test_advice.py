import numpy as np

from processing.dispersion.picks import Picks
from processing.dispersion.quality import Quality
from processing.survey.advice import advise, doubts


def test_the_advice_neither_aliases_nor_falls_short():
    quality = Quality(2.2, 11.0, 5.5, 1.0, ())
    plain = advise(quality, 6.0)
    assert (plain.channels, plain.spacing_m) == (24, 1.0)
    assert advise(quality, 15.0).depth_m >= 15
    assert advise(quality, 6.0, lambda channels, spacing_m: spacing_m <= 0.5).channels == 48
    assert advise(quality, 6.0, lambda channels, spacing_m: channels * spacing_m > 40).depth_m == 12


def test_picks_on_no_mode_are_counted_as_an_export_counts_them():
    ones = np.ones(35)
    picks = Picks(np.arange(10.0, 45), 200 * ones, ones, ones, ones, np.zeros(35, int))
    numbered, predicted_m_s = np.r_[-1, -1, np.zeros(33, int)], np.full((35, 1), 200.0)
    assert not doubts(picks, numbered, predicted_m_s)
    predicted_m_s[-9:] = 220
    (note,) = doubts(picks, numbered, predicted_m_s)
    assert "2 of the 35 picks lie on no mode" in note and "9 more" in note
