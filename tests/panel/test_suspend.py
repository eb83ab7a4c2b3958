"""Suspends that bypass logind. tests/kernel/power_states runs them on a real kernel."""

import pytest

from ledbld.backend.ports import SuspendCounters
from tests.support.boards import BOARDS, bd81a76, bd658x, kernel, merged
from tests.support.rig import Rig

# With its PWM low for over 10 ms, this chip latches off, and the board has no input to see that.
LATCHES = bd658x(
    "BD6581GU", "pwmpow", "tied-high", pins={"fault": None}, pwm={"controller": "tiehrpwm"}
)


@pytest.mark.parametrize("board", BOARDS)
def test_with_the_module_the_stop_sequence_ends_before_the_devices_suspend(board):
    rig = Rig(merged(BOARDS[board], {"backlight": {}}))
    rig.board.display.set_suspending(True)
    rig.advance_until(lambda: rig.board.display.acknowledged, 100)
    assert (rig.enabled, rig.panel.limited_by) == (False, "suspend")
    assert rig.chip.high("supply") == ("supply" not in rig.board.outputs)
    rig.board.display.set_suspending(False)
    rig.advance(1000)
    rig.assert_on_at(600)


def test_a_blank_is_acknowledged_only_after_the_off_delay():
    rig = Rig(merged(BOARDS["generic-pwm-first"], {"backlight": {}}))
    rig.board.display.set_blank(True)
    assert 20 <= rig.advance_until(lambda: rig.board.display.acknowledged) <= 21


@pytest.mark.parametrize(("aborted", "within_ms"), [(False, 100), (True, 5100)])
def test_without_the_module_a_chip_that_has_latched_off_is_restarted(aborted, within_ms):
    rig = Rig(LATCHES)
    rig.kernel_suspend(1000, aborted)
    assert rig.current_ma == 0
    rig.advance_until(lambda: rig.current_ma, within_ms)
    rig.advance(60_000)
    rig.assert_on_at(600)
    assert (len(rig.edges("rstb", True)), rig.panel.faults.reset_count) == (1, 0)


@pytest.mark.parametrize("aborted", [False, True])
@pytest.mark.parametrize("logind", [False, True])
@pytest.mark.parametrize("module", [None, {}])
@pytest.mark.parametrize("awake_ms", [5500, 60_000])
def test_each_suspend_starts_the_chip_exactly_once(awake_ms, module, logind, aborted):
    rig = Rig(merged(LATCHES, {"backlight": module}))
    for count in range(1, 4):
        if logind:
            rig.daemon.panels.suspend(lambda: None)
        rig.kernel_suspend(700, aborted)
        if logind:
            rig.daemon.panels.resume()
        rig.advance(awake_ms)
        rig.assert_on_at(600)
        assert len(rig.edges("rstb", True)) == count


@pytest.mark.parametrize("handled", [False, True])
def test_a_new_daemon_restarts_the_chip_only_if_the_old_one_has_not(tmp_path, handled):
    rig = Rig(LATCHES, runtime_dir=tmp_path)
    rig.kernel_suspend(1000, aborted=not handled)
    if handled:
        rig.advance(6000)
    rig.restart(crash=True)
    rig.advance(20_000)
    rig.assert_on_at(600)
    assert len(rig.edges("rstb", True)) == 1


def test_a_hibernation_restarts_the_chip_although_the_kernel_does_not_count_it():
    rig = Rig(bd81a76())
    rig.board.suspend_counters = SuspendCounters(asleep_ns=60 * 10**9)
    rig.advance(20_000)
    assert len(rig.edges("en", True)) == 1


def test_setting_the_clock_does_not_restart_the_chip():
    rig = Rig(bd81a76())
    rig.backend.on_resume()
    rig.advance(20_000)
    assert rig.log == []


def test_the_backlight_stays_off_between_a_suspend_and_the_hibernation_that_follows():
    rig = Rig(bd81a76(backlight={}))
    rig.daemon.panels.suspend(lambda: None)
    for _ in range(2):
        rig.kernel_suspend(1000)
        rig.advance(6000)
    assert rig.edges("en", True) == []
    rig.daemon.panels.resume()
    rig.advance(20_000)
    assert len(rig.edges("en", True)) == 1


@pytest.mark.parametrize("table", [bd81a76(), bd81a76(backlight={}), kernel()])
def test_a_resume_wakes_an_idle_panel_but_not_one_that_is_switched_off(table):
    rig = Rig(merged(table, {"idle": {"off_s": 30}}))
    rig.advance(40_000)
    rig.kernel_suspend(1000)
    rig.advance(1000)
    rig.assert_on_at(600)
    rig.panel.set_power(False)
    rig.advance(1000)
    rig.kernel_suspend(1000)
    rig.advance(10_000)
    assert not rig.enabled


def test_a_kernel_panel_is_left_to_its_driver():
    rig = Rig(kernel())
    rig.kernel_suspend(1000)
    rig.advance(20_000)
    assert rig.log == []
