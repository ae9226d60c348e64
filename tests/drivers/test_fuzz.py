"""A short run of the fuzz that benchmarks/fuzz.py runs at length."""

import pytest

from tests.support.fuzz import KINDS, attempt


@pytest.mark.parametrize("kind", KINDS)
def test_damage_gives_a_result_or_a_clear_error_in_little_memory(tmp_path, kind):
    assert attempt(kind, 0, tmp_path)[0]
    assert max(attempt(kind, seed, tmp_path)[1] for seed in range(1, 13)) < 64 << 20
