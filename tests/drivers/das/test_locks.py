"""A DAS file on which another program holds a lock."""

import errno
import fcntl
import os
import subprocess
import sys
import threading

import pytest

from drivers.base import Block
from drivers.files import FolderSource, read_file
from drivers.files.folder import Inbox
from drivers.files.header import AccessError
from tests.support.listening import line
from tests.support.recorders import CHANNELS, Recorder, write_files


@pytest.fixture
def locked(tmp_path):
    with (write_files(tmp_path / "data", [Recorder(fibre=True)]) / "0.hdf5").open("rb") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        yield file


def test_it_is_read(locked):
    """In a process of its own, since HDF5 reads the environment once."""
    code = "import sys; from drivers.files import read_file; print(read_file(sys.argv[1]).blocks[0].samples.shape)"
    environment = {key: value for key, value in os.environ.items() if key != "HDF5_USE_FILE_LOCKING"}
    done = subprocess.run([sys.executable, "-c", code, locked.name], env=environment, capture_output=True, text=True)
    assert done.stdout == "(24, 2000)\n", done.stderr


@pytest.mark.parametrize("number", [errno.EAGAIN, errno.ENOLCK])
def test_where_hdf5_insists_on_a_lock_that_is_named(locked, monkeypatch, number):
    def refuse(*arguments, **keys):
        raise OSError(number, "unable to lock file")

    monkeypatch.setattr("h5py.h5f.open", refuse)
    with pytest.raises(AccessError, match="is locked, or lies on a share that has no locks"):
        read_file(locked.name)


def test_a_watched_folder_waits_for_its_writer(tmp_path, locked):
    now_s, source = [0.0], FolderSource(kind="folder", path=tmp_path / "data", wait_s=600)
    inbox = Inbox(source, line(CHANNELS, sensor="das"), {}, threading.Event(), lambda: now_s[0])

    def poll():
        now_s[0] += 2
        return [event for event in inbox.poll() if event is not None]

    assert poll() + poll() + poll() == []
    fcntl.flock(locked, fcntl.LOCK_UN)
    assert isinstance(poll()[0], Block)
