"""I/O errors: failed writes, removed devices and internal errors are published and retried."""

import pytest

from ledbld.base.dbus_api import IoError
from tests.support.boards import BOARDS, bd81a76
from tests.support.rig import Rig, outcomes


def test_a_failed_write_is_retried_with_back_off_and_does_not_blink():
    rig = Rig(bd81a76())
    rig.advance(5000)
    events = []
    rig.panel.listeners.append(lambda: events.append(rig.now_ms))
    rig.board.pwms["pwm"].writable = False
    rig.panel.set_level(200, 0)
    rig.advance(600_000)
    assert (rig.panel.state, outcomes(rig)) == ("recovering", [("io-error", "active")])
    assert len(events) < 200
    rig.board.pwms["pwm"].writable = True
    rig.advance(11_000)
    rig.assert_on_at(200)
    assert rig.edges("en", False) == []


@pytest.mark.parametrize("level", [0, 300])
def test_a_reset_pin_that_sticks_before_the_first_pulse_does_not_leave_the_pwm_low(level):
    rig = Rig(BOARDS["BD6581GU-pwmpow"])
    rig.panel.reset()
    rig.advance_until(lambda: rig.enabled)
    rig.board.outputs["rstb"].writable = False
    rig.panel.set_level(level, 0)
    if level:
        rig.panel.reset()
    rig.advance(1000)
    assert rig.chip.violations == {}
    rig.board.outputs["rstb"].writable = True
    rig.advance(11_000)
    assert (rig.panel.actual_level, rig.enabled) == (level, bool(level))


def test_a_panel_with_a_dead_pwm_can_still_be_turned_off():
    rig = Rig(bd81a76())
    rig.plug("pwm", False)
    with pytest.raises(IoError, match="pwm device has gone"):
        rig.panel.reset()
    rig.panel.set_power(False)
    rig.advance(1000)
    assert not rig.enabled


@pytest.mark.parametrize(
    ("board", "role"),
    [
        *(("BD81A76EFV-M", role) for role in ("en", "pwm", "sync", "fail1", "supply")),
        ("BD6583MUV-A-hybrid", "dac"),
        ("BD6583MUV-A-pwmpow", "vout"),
    ],
)
def test_a_removed_device_is_an_io_error_until_it_returns(board, role):
    rig = Rig(BOARDS[board])
    rig.plug(role, False)
    rig.advance(30_000)
    assert outcomes(rig) == [("io-error", "active")]
    rig.plug(role, True)
    rig.advance(1000)
    assert (outcomes(rig), rig.log) == ([("io-error", "recovered")], [])
    rig.chip.inject("over-current", 10)
    rig.advance(1000)
    assert rig.panel.faults.count == 2


@pytest.mark.parametrize(("role", "method"), [("pwm", "write_duty"), ("fail1", "read")])
def test_an_internal_error_is_published_and_stops_neither_the_fade_nor_the_watchdog(
    role, method, monkeypatch
):
    rig = Rig(bd81a76())
    rig.panel.set_level(100, 2000)
    monkeypatch.setattr(rig.board.devices[role], method, lambda *_: 1 / 0)
    rig.chip.inject("over-current", 1)
    rig.advance(100)
    assert "ZeroDivisionError" in rig.panel.faults.active["io-error"].detail
    monkeypatch.undo()
    rig.advance(5000)
    assert rig.panel.faults.reset_count == 1
    rig.assert_on_at(100)


def test_a_resume_finds_a_device_that_has_returned_without_a_uevent():
    rig = Rig(bd81a76())
    rig.plug("pwm", False)
    rig.advance(55_000)
    rig.daemon.panels.suspend(lambda: None)
    rig.pwm.present = True
    rig.daemon.panels.resume()
    rig.advance(300)
    assert rig.current_ma > 0


def test_a_manual_reset_finds_a_device_that_has_returned_without_a_uevent():
    rig = Rig(bd81a76())
    rig.plug("pwm", False)
    rig.advance(55_000)
    rig.pwm.present = True
    rig.panel.reset()
    rig.advance(1000)
    rig.assert_on_at(600)


def ms_to_clear_a_failed_write(rig):
    rig.pwm.writable = False
    rig.panel.set_level(1001 - rig.panel.actual_level, 0)
    assert list(rig.panel.faults.active) == ["io-error"]
    rig.pwm.writable = True
    written_ms = rig.advance_until(lambda: rig.panel.actual_level == rig.panel.user_level)
    return written_ms, written_ms + rig.advance_until(lambda: not rig.panel.faults.active)


def test_intermittent_write_errors_are_retried_at_once_but_published_for_longer():
    rig = Rig(bd81a76())
    times_ms = [ms_to_clear_a_failed_write(rig) for _ in range(3)]
    assert times_ms == [(50, 200), (50, 400), (50, 800)]
    rig.advance(61_000)
    assert ms_to_clear_a_failed_write(rig) == (50, 200)
