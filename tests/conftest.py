import gc
import os
import random

import pytest
from hypothesis import HealthCheck, settings

# The suite already fills the cores with worker processes.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile(
    "seeded", derandomize=True, max_examples=40, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

# Each file runs on one worker. These start first, so that no worker is left alone with one of them at the end.
LONG_FILES = (
    "test_docs.py",
    "test_cluster.py",
    "test_replay.py",
    "test_invert.py",
    "test_synthetic.py",
    "test_fibre.py",
    "test_packaging.py",
    "test_first_mail.py",
)


def pytest_addoption(parser):
    parser.addoption(
        "--shuffle", type=int, metavar="SEED", help="Run the files, and each file's tests, in a random order."
    )


def pytest_configure(config):
    config.option.loadscopereorder = False  # or xdist would hand out the files by their number of tests


def pytest_collection_finish():
    """The garbage collector need not walk the libraries and the collected tests again and again."""
    gc.freeze()
    gc.set_threshold(10_000)


def pytest_report_header(config):
    return [] if config.option.shuffle is None else [f"shuffled with seed {config.option.shuffle}"]


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    """A file's tests stay together, so that what they share is still made once."""
    if config.option.shuffle is None:
        items.sort(key=lambda item: item.path.name not in LONG_FILES)
        return
    random.Random(config.option.shuffle).shuffle(items)
    files = sorted({item.path for item in items})
    random.Random(config.option.shuffle).shuffle(files)
    items.sort(key=lambda item: files.index(item.path))
