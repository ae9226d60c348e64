"""The ways to corrupt an SQLite database that railmon, or someone at its state folder, could take."""

import os
import shutil
import threading
from pathlib import Path

import pytest

from drivers.base import Skipped
from monitor.sinks.notify.addresses import read_addresses
from monitor.site import load_site
from monitor.store import Reader, Store, database, hazards
from monitor.store.guest import GuestStore
from processing.errors import InputError
from tests.support.daemon import SITE, ground_tables, railmon, small_site

FILES = [database.FILE + ending for ending in ("", "-wal", "-shm")]


def locks_on(state):
    """This process's POSIX locks on the store's files, as the kernel lists them."""
    inodes = {str((state / name).stat().st_ino) for name in FILES}
    rows = [line.split() for line in Path("/proc/locks").read_text().splitlines()]
    return sorted(r[5:] for r in rows if r[1] == "POSIX" and r[4] == str(os.getpid()) and r[5].split(":")[2] in inodes)


@pytest.fixture
def store(tmp_path):
    with Store(tmp_path / "state") as store:
        store.use_settings(small_site())
        yield store


def test_no_path_that_a_user_gives_or_a_folder_holds_drops_the_stores_locks(tmp_path, store):
    state, inbox = store.state, tmp_path / "inbox"
    inbox.mkdir()
    for number, name in enumerate(FILES):
        (inbox / f"soft{number}.mseed").symlink_to(state / name)
        (inbox / f"hard{number}.mseed").hardlink_to(state / name)
    (tmp_path / "site.toml").write_text(SITE)
    held = locks_on(state)
    assert len(held) >= 2
    for path in [*(state / name for name in FILES), *inbox.iterdir()]:
        for read in (load_site, lambda path: read_addresses(path, 1)):
            with pytest.raises(InputError, match="part of a railmon store"):
                read(path)
        assert railmon("inspect", path).exit_code == 2
    for folder in (state, inbox):
        assert railmon("replay", tmp_path / "site.toml", folder, "--state", tmp_path / "other").exit_code == 2
        site, stop = small_site(source={"kind": "folder", "path": str(folder), "settle_s": 0}), threading.Event()
        events = site.source.open(site.array.line()).read({}, stop)
        assert any(isinstance(event, Skipped) and "railmon store" in event.detail for event in events)
    for name in (*FILES, "lock"):
        assert railmon("export", "dvv", "--state", state, "--out", state / name).exit_code == 2
    for command in (("status",), ("note", "x"), ("backup", "--out", tmp_path / "copy"), ("export", "health")):
        assert railmon(*command, "--state", state).exit_code == 0
    assert locks_on(state) == held
    store.path.read_bytes()
    assert locks_on(state) != held  # which is what any of the above would have done


@pytest.mark.parametrize("command", ["run", "check"])
def test_a_daemon_does_not_watch_its_own_folder(tmp_path, command):
    (tmp_path / "site.toml").write_text(SITE + '[source]\nkind = "folder"\npath = "."\n')
    result = railmon(command, tmp_path / "site.toml", "--state", tmp_path)
    assert result.exit_code == 2 and "a folder of its own" in result.output


@pytest.mark.parametrize("name", FILES)
def test_nothing_is_committed_to_a_file_that_has_been_deleted(store, name):
    (store.state / name).unlink()
    with pytest.raises(hazards.MovedStore, match=f"{name} was deleted"):
        store.set_meta("a", 1)


def test_a_guest_does_not_commit_while_the_daemon_folds_the_log(store, monkeypatch):
    order = []
    with GuestStore(store.state) as guest:
        writing = threading.Thread(target=lambda: (guest.set_meta("a", 1), order.append("guest")))

        def slow_fold(sql):
            writing.start()
            writing.join(0.2)
            order.append("fold")

        monkeypatch.setattr(store, "query", slow_fold)
        store._fold_log()
        writing.join()
    assert order == ["fold", "guest"]


@pytest.mark.parametrize("command", ["backup", "reprocess"])
def test_the_log_of_a_store_that_was_moved_away_is_not_applied_to_a_new_one(tmp_path, archive, command):
    out = tmp_path / "out"
    out.mkdir()
    with Store(shutil.copytree(archive.state, tmp_path / "old")) as old:
        old.execute("DELETE FROM dvv")
        shutil.copy(database.log_of(old.path), out)
    site = [archive.site] * (command == "reprocess")
    assert railmon(command, *site, "--state", archive.state, "--out", out).exit_code == 0
    assert ground_tables(out)["dvv"] == archive.clean["dvv"]
    with Reader(out) as reader:
        assert reader.value("PRAGMA integrity_check") == "ok"


def test_check_objects_to_a_network_disk_and_to_a_second_name(tmp_path, store, monkeypatch):
    (tmp_path / "site.toml").write_text(SITE)
    check = ("check", tmp_path / "site.toml", "--state", store.state)
    assert railmon(*check).exit_code == 0
    (tmp_path / "twin").hardlink_to(store.path)
    (tmp_path / "mounts").write_text(f"/dev/sda1 / ext4 rw 0 0\nnas:/rail {tmp_path} nfs4 rw 0 0\n")
    monkeypatch.setattr(hazards, "_MOUNTS", tmp_path / "mounts")
    result = railmon(*check)
    assert result.exit_code == 1 and "network file system (nfs4)" in result.output and "second name" in result.output
