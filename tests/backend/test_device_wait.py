"""The daemon waits for devices that appear late in a slow boot, and reports those that do not."""

import pytest

from ledbld.backend.ports import DeviceError
from tests.support.boards import BOARDS, VOUT, bd81a76, bd658x, merged
from tests.support.rig import Rig

LATE = {
    "pwm": bd81a76(),
    "en": bd81a76(),
    "fail1": bd81a76(),
    "vout": BOARDS["BD6583MUV-A-pwmpow"],
    "thermal": bd81a76(thermal={"zone": "soc"}),
    "ambient": bd81a76(ambient={"device": "als", "auto": False}),
}


def booting(table, late=None):
    rig = Rig(table, start=False)
    rig.udev_is_busy = True
    if late:
        rig.board.devices[late].present = False
    return rig


@pytest.mark.parametrize("role", LATE)
def test_a_device_is_waited_for_as_long_as_udev_is_busy(role, caplog):
    rig = booting(LATE[role], role)
    rig.start()
    rig.advance(120_000)
    rig.plug(role, True)
    rig.udev_is_busy = False
    rig.advance(10_000)
    rig.assert_on_at(600)
    assert (rig.panel.faults.count, caplog.text) == (0, "")


@pytest.mark.parametrize(("udev_settles", "after_s"), [(True, 3), (False, 600)])
def test_a_device_that_never_appears_is_reported(udev_settles, after_s):
    rig = booting(bd81a76(), "pwm")
    rig.start()
    rig.advance(60_000)
    assert (rig.panel.state, rig.panel.faults.active) == ("starting", {})
    rig.udev_is_busy = not udev_settles
    rig.advance(1000 * after_s)
    assert list(rig.panel.faults.active) == ["io-error"]


@pytest.mark.parametrize("table", [{"backlight": {}}, {"display": {"connector": "DSI-1"}}])
@pytest.mark.parametrize("was_on", [False, True])
def test_the_backlight_is_unchanged_until_a_late_display_appears(table, was_on, caplog):
    def missing(_):
        raise DeviceError("it is not there")

    rig = Rig(bd81a76(**table), start=was_on)
    rig.udev_is_busy = True
    rig.board.open_module_backlight = rig.board.display_is_blank = missing
    rig.board.devices["pwm"].present = False
    rig.restart()
    rig.advance(10_000)
    rig.plug("pwm", True)
    rig.advance(30_000)
    del rig.board.open_module_backlight, rig.board.display_is_blank
    rig.board.display.blank = not was_on
    rig.daemon.devices_changed()
    rig.advance(5000)
    assert (rig.enabled, rig.edges("en", not was_on)) == (was_on, [])
    assert "it is not there" not in caplog.text


@pytest.mark.parametrize(("late_ms", "faults"), [(1000, 0), (100_000, 1)])
def test_a_late_device_is_waited_for(late_ms, faults):
    rig = Rig(bd81a76(), start=False)
    rig.board.pwms["pwm"].present = False
    rig.daemon.start()
    rig.advance(late_ms)
    rig.board.pwms["pwm"].present = True
    rig.advance(11_000)
    assert rig.panel.faults.count == faults
    rig.assert_on_at(600)


@pytest.mark.parametrize("wait_ms", [3000, 20_000])
def test_a_missing_device_is_a_fault_as_soon_as_the_wait_for_it_is_over(wait_ms):
    rig = Rig(bd81a76(timing={"device_wait_ms": wait_ms}), start=False)
    rig.pwm.present = False
    rig.daemon.start()
    assert rig.advance_until(lambda: rig.panel.faults.count) == wait_ms


def test_a_late_device_that_is_not_announced_is_found_within_a_second():
    rig = Rig(bd81a76(timing={"device_wait_ms": 60_000}), start=False)
    rig.pwm.present = False
    rig.daemon.start()
    rig.advance(30_000)
    rig.pwm.present = True
    assert rig.advance_until(lambda: rig.current_ma) < 1200


@pytest.mark.parametrize(
    ("table", "power"),
    [(bd81a76(), False), (bd81a76(), True), (bd658x("BD6581GU", "pwmdrv", vout=VOUT), True)],
)
def test_a_device_that_appears_and_is_removed_is_a_fault_at_once(table, power):
    rig = Rig(merged(table, {"timing": {"device_wait_ms": 60_000}}), start=False)
    rig.panel.set_power(power)
    rig.start()
    rig.advance(2000)
    rig.plug(rig.pwm.role, False)
    assert list(rig.panel.faults.active) == ["io-error"]


def test_an_adc_that_is_late_is_no_fault():
    table = bd658x("BD6581GU", "pwmdrv", vout=VOUT, timing={"device_wait_ms": 60_000})
    rig = Rig(table, start=False)
    rig.board.devices["vout"].present = False
    rig.start()
    rig.advance(20_000)
    rig.plug("vout", True)
    rig.advance(60_000)
    assert rig.panel.faults.count == 0
