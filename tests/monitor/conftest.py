from types import SimpleNamespace

import pytest

from tests.support.daemon import LAYERS, SITE, ground_tables, railmon, simulated, write_files
from tests.support.inversions import shared_invert


@pytest.fixture(scope="session", autouse=True)
def _shared_inversions():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("monitor.pipeline.inversions.invert", shared_invert)
        yield


@pytest.fixture(scope="session")
def archive(tmp_path_factory):
    """Ten triggered records over two days, and what a clean replay makes of them. Not to be changed."""
    folder = tmp_path_factory.mktemp("archive")
    (folder / "site.toml").write_text(SITE + LAYERS)
    records = write_files(simulated(), folder / "records")
    result = railmon("replay", folder / "site.toml", records, "--state", folder / "state")
    assert result.exit_code == 0, result.output
    clean = ground_tables(folder / "state")
    assert all(clean.values())
    return SimpleNamespace(site=folder / "site.toml", records=records, state=folder / "state", clean=clean)
