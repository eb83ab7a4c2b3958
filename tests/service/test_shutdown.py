"""The daemon during a system shutdown. tests/kernel/power_states runs one on a real kernel."""

import json
import signal

import pytest

from tests.support.boards import bd81a76, kernel, merged
from tests.support.rig import Rig
from tests.support.waiting import wait_until

IDLE = {"idle": {"dim_s": 20, "off_s": 30}}
OFF_AT_STOP = pytest.mark.parametrize("table", [bd81a76(), kernel(on_stop="off")])


@OFF_AT_STOP
@pytest.mark.parametrize(("unused_ms", "level"), [(0, 600), (25_000, 100), (40_000, 0)])
def test_the_backlight_keeps_its_level_until_the_stop(table, unused_ms, level):
    rig = Rig(merged(table, IDLE))
    rig.advance(unused_ms)
    rig.log.clear()
    rig.daemon.begin_shutdown(lambda: None)
    rig.advance(3_600_000)
    assert (rig.log, rig.panel.actual_level) == ([], level)
    rig.daemon.panels.stop(lambda: None)
    rig.advance(100)
    assert not rig.enabled


def test_a_touch_still_wakes_the_panel_and_a_fault_is_still_recovered():
    rig = Rig(bd81a76(**IDLE))
    rig.advance(40_000)
    rig.daemon.begin_shutdown(lambda: None)
    for phase in ("press", "release"):
        rig.board.send_input("touch", phase)
    rig.chip.inject("over-current", 500)
    rig.advance(60_000)
    rig.assert_on_at(600)


@pytest.mark.parametrize("table", [bd81a76(on_stop="keep"), kernel()])
def test_a_panel_that_stays_on_has_its_final_level_before_the_shutdown_goes_on(table):
    rig, levels = Rig(merged(table, IDLE)), []
    rig.advance(40_000)
    rig.daemon.begin_shutdown(lambda: levels.append(rig.panel.actual_level))
    rig.advance(60_000)
    assert levels == [600]
    rig.assert_on_at(600)


def test_the_files_under_the_mount_point_are_neither_read_nor_written(tmp_path):
    state, hidden = tmp_path / "state", tmp_path / "hidden"
    earlier = Rig(bd81a76(), state_dir=hidden)
    earlier.panel.set_level(50)
    earlier.daemon.close()
    before = {path.name: path.read_text() for path in hidden.iterdir()}

    rig = Rig(bd81a76(), state_dir=state)
    rig.daemon.begin_shutdown(lambda: None)
    state.rename(tmp_path / "unmounted")
    hidden.rename(state)
    rig.daemon.mounts_changed()
    rig.chip.inject("over-current", 1)
    rig.advance(7_200_000)
    rig.assert_on_at(600)
    rig.daemon.close()
    assert {path.name: path.read_text() for path in state.iterdir()} == before


def test_sigusr2_saves_the_state_and_leaves_the_daemon_running(bus, tmp_path):
    daemon = bus.daemon("--state-dir", tmp_path, "--runtime-dir", tmp_path / "run")
    bus.busctl.call("SetBrightness", "uu", 333, 0)
    daemon.send_signal(signal.SIGUSR2)
    wait_until((tmp_path / "run/ready-for-shutdown").exists)
    assert json.loads((tmp_path / "state.json").read_text())["panels"]["main"]["level"] == 333
    assert (tmp_path / "faults.json").exists()
    bus.busctl.wait(State="on", ActualBrightness=333)
    assert daemon.stop() == 0
