import numpy as np
import pytest

from monitor.pipeline.acquisition.kept import KeptPages


@pytest.mark.parametrize(("line_channels", "within"), [(6, 0), (10**7, 1e-4)], ids=["exact", "16 bits"])
def test_samples_come_back_with_their_gaps_and_old_pages_are_missing(line_channels, within):
    sizes = np.array([1, 1, 1e-9, 1e6, 0, 1])[:, None]
    samples = (sizes * (np.random.default_rng(0).standard_normal((6, 500)) + 50)).astype(np.float32)
    samples[1, 200:340] = np.nan
    kept = KeptPages(slice(1, 5), 100, 3, line_channels)
    for page in range(5):
        kept.put(page, samples[:, 100 * page : 100 * (page + 1)])
    samples[:, :200] = np.nan
    read, expected = kept.read(slice(1, 5), 150, 480)[0], samples[1:5, 150:480]
    assert np.array_equal(np.isnan(read), np.isnan(expected))
    assert not (np.abs(read - expected) > within * sizes[1:5]).any()
