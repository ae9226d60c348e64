import h5py
import numpy as np
import pytest

from drivers.das.stated import StatedFibre, stated_fibre


def test_ap_sensings_step_is_its_headers(tmp_path):
    with h5py.File(tmp_path / "a", "w") as file:
        file["ProcessingServer/SpatialSampling"] = [1.25]
    distances_m = stated_fibre(tmp_path / "a", "APSensing").distances_m(100 + 1.251 * np.arange(4001), [])
    assert distances_m[[0, -1]] == pytest.approx([100, 5100])


def test_a_fibre_that_was_cut_short_keeps_its_step_and_is_pointed_out():
    warnings = []
    assert StatedFibre(first_m=-10, last_m=990).distances_m(240 + 2.0 * np.arange(3), warnings).tolist() == [
        -10,
        -8,
        -6,
    ]
    assert "ends the fibre at 990 m" in warnings[0]
