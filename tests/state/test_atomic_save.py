"""state.json stays readable if the process is killed while it writes the file."""

import json
import os
import random
import signal
import time

import pytest

from ledbld.base.loop import Worker
from ledbld.state.settings_file import SavedSettings, SettingsFile
from tests.support.clock import VirtualClock
from tests.support.waiting import wait_until


def save_continuously(directory):
    """Saves as the daemon does, but without its delay, so that a kill often interrupts a write."""
    for level in range(10**9):
        saved = SettingsFile(directory, VirtualClock(), Worker(VirtualClock()))
        saved.record("main", SavedSettings(level % 1000, 1000, None, 0))
        saved.close()


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_200_kills_never_leave_an_unreadable_state(tmp_path):
    delays, file, mid_write = random.Random(0), tmp_path / "state.json", 0
    for _ in range(200):
        if (pid := os.fork()) == 0:
            try:
                save_continuously(tmp_path)
            finally:
                os._exit(1)
        before = file.exists() and file.stat().st_mtime_ns
        wait_until(lambda before=before: file.exists() and file.stat().st_mtime_ns != before)
        time.sleep(delays.uniform(0, 0.01))
        os.kill(pid, signal.SIGKILL)
        os.waitpid(pid, 0)
        mid_write += file.with_name(".state.json.new").exists()
        assert json.loads(file.read_text())["panels"]["main"]["max"] == 1000
    assert mid_write >= 10
    assert not file.with_suffix(".corrupt").exists()
