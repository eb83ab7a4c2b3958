"""A save that fails is retried, and one that is not allowed is made once it is."""

import errno
import json
import os
import stat

import pytest

from tests.support.boards import bd81a76
from tests.support.rig import Rig

DAY_MS = 86_400_000
LATER_RELEASE = '{"version": 2}'


class Disk:
    """Fails the sync of a file while `full`, and that of a directory unless `syncs_directories`."""

    def __init__(self):
        self.full, self.syncs_directories = False, True
        self.failures = self.writes = 0

    def fsync(self, fd):
        if stat.S_ISDIR(os.fstat(fd).st_mode):
            if not self.syncs_directories:
                raise OSError(errno.EINVAL, os.strerror(errno.EINVAL))
        elif self.full:
            self.failures += 1
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        else:
            self.writes += 1


@pytest.fixture
def disk(monkeypatch):
    disk = Disk()
    monkeypatch.setattr(os, "fsync", disk.fsync)
    return disk


@pytest.fixture
def rig(tmp_path, disk):
    return Rig(bd81a76(), state_dir=tmp_path)


def saved(file, key):
    return json.loads(file.read_text())["panels"]["main"][key] if file.exists() else None


@pytest.mark.parametrize("full_s", [3, 10, 40, 7200])
def test_both_files_are_saved_soon_after_the_disk_has_space(rig, disk, tmp_path, caplog, full_s):
    for episode in (1, 2):
        disk.full = True
        rig.panel.set_level(900 + episode)
        rig.chip.inject("over-current", 1)
        rig.advance(full_s * 1000)
        disk.full = False
        rig.advance(min(full_s + 2, 60) * 1000)
        assert saved(tmp_path / "state.json", "level") == 900 + episode
        assert saved(tmp_path / "faults.json", "faults") == episode
        assert caplog.text.count("No space left") == 2 * episode


def test_changes_during_a_failure_do_not_postpone_the_retry(rig, disk, tmp_path):
    disk.full = True
    for level in range(1, 9):
        rig.panel.set_level(level)
        rig.advance(1100)
    disk.full = False
    rig.advance(11_000)
    assert saved(tmp_path / "state.json", "level") == 8


def test_retries_slow_down_use_no_space_and_end_with_the_next_save(rig, disk, tmp_path):
    rig.panel.set_power(False)
    disk.full = True
    rig.panel.set_level(900)
    rig.advance(3_000_000)
    assert 50 <= disk.failures <= 56
    assert sum(file.stat().st_size for file in tmp_path.iterdir()) == 0
    disk.full = False
    rig.panel.set_level(901)
    rig.advance(1000)
    assert saved(tmp_path / "state.json", "level") == 901
    jobs = rig.writer.jobs
    rig.advance(120_000)
    assert rig.writer.jobs == jobs


def test_a_disk_that_is_often_full_keeps_the_limit_on_writes(rig, disk):
    for _ in range(DAY_MS // 600_000):
        for disk.full, ms in ((True, 400_000), (False, 200_000)):
            rig.chip.inject("over-current", 1)
            rig.advance(ms)
    assert disk.failures
    assert 90 <= disk.writes <= 100


def test_a_file_is_not_rewritten_because_its_directory_cannot_be_synced(rig, disk, caplog):
    disk.syncs_directories = False
    for level in (900, 901):
        rig.panel.set_level(level)
        rig.advance(600_000)
    assert (disk.writes, caplog.text.count("Invalid argument")) == (2, 1)


def test_a_later_release_blocks_saving_only_in_its_own_directory(tmp_path, caplog):
    def mount_and_set(name, level):
        var.unlink()
        var.symlink_to(name)
        rig.daemon.mounts_changed()
        rig.panel.set_level(level)
        rig.advance(2000)

    var, hidden, mounted = tmp_path / "var", tmp_path / "root", tmp_path / "disk"
    hidden.mkdir()
    mounted.mkdir()
    (hidden / "state.json").write_text(LATER_RELEASE)
    var.symlink_to("root")
    rig = Rig(bd81a76(), state_dir=var)
    mount_and_set("root", 100)
    assert caplog.text.count("from a later release") == 1
    for level in (200, 300):
        mount_and_set("disk", level)
        assert saved(mounted / "state.json", "level") == level
        mount_and_set("root", level + 1)
        assert (hidden / "state.json").read_text() == LATER_RELEASE
