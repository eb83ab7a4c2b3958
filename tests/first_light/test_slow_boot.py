"""The daemon in a slow boot: devices that appear late, and pins that pwm-backlight may need."""

import struct

import pytest

from ledbld.backend.linux.pwm_backlight import check_node_is_free
from ledbld.backend.ports import DeviceError
from ledbld.config.schema import PwmChannel
from tests.support.boards import BOARDS, bd81a76
from tests.support.rig import Rig
from tests.support.sysfs import add_pwm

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


def turned_on_by_bootloader(runtime_dir, **more):
    """The display driver finds the display already on, and so never enables the backlight."""
    rig = Rig(bd81a76(backlight={}, **more), runtime_dir=runtime_dir)
    rig.board.display.blank = rig.board.display.awaiting_display = True
    rig.restart()
    rig.advance(1000)
    return rig


def test_a_backlight_from_the_bootloader_returns_after_off_a_write_and_on(tmp_path):
    rig = turned_on_by_bootloader(tmp_path)
    rig.panel.set_power(False)
    rig.advance(1000)
    rig.board.display.write_brightness(300)
    rig.panel.set_power(True)
    rig.advance(1000)
    rig.assert_on_at(300)


def test_a_backlight_from_the_bootloader_returns_after_idle_a_restart_and_a_touch(tmp_path):
    rig = turned_on_by_bootloader(tmp_path, idle={"off_s": 5})
    rig.advance(10_000)
    rig.restart()
    rig.input_device.send("touch", "press")
    rig.advance(1000)
    rig.assert_on_at(600)


def board_with_a_node(sys, driver=None, channel=0, **module_options):
    chip = add_pwm(sys, "soc.pwm", channel_name="not-exported").parent
    (chip / "device/of_node").mkdir()
    (chip / "device/of_node/phandle").write_bytes(struct.pack(">I", 7))
    (node := sys / "bus/platform/devices/light/of_node").mkdir(parents=True)
    (node / "compatible").write_text("pwm-backlight\0")
    (node / "pwms").write_bytes(struct.pack(">III", 7, channel, 50_000))
    if driver:
        node.with_name("backlight").mkdir()
        node.with_name("driver").symlink_to(sys / driver)
    for name, value in module_options.items():
        (sys / "module/ledbld_bl/parameters").mkdir(parents=True, exist_ok=True)
        # The kernel prints all 16 entries of the array.
        entries = [value or "(null)", *["(null)"] * 15]
        (sys / "module/ledbld_bl/parameters" / name).write_text(",".join(entries) + "\n")


def node_error(sys, may_bind, chip="soc.pwm"):
    try:
        check_node_is_free(sys, PwmChannel(chip=chip, frequency_hz=1000), may_bind)
    except DeviceError as error:
        return str(error)
    return None


@pytest.mark.parametrize("chip", ["soc.pwm", "late.pwm"])
def test_the_pins_stay_free_while_pwm_backlight_may_still_bind(tmp_path, chip):
    board_with_a_node(tmp_path, takeover="lihgt")
    assert node_error(tmp_path, may_bind=True, chip=chip)
    assert node_error(tmp_path, may_bind=False, chip=chip) is None


@pytest.mark.parametrize(
    ("options", "fix"),
    [
        ({}, "needs Linux 6.1"),
        ({"takeover": "lihgt"}, "has takeover=lihgt. Write takeover=light"),
        ({"takeover": "light", "first_light": "none"}, "Run `ledbld first-light`"),
        ({"takeover": "light", "first_light": "light"}, "pwm_bl came before"),
        ({"takeover": "light", "first_light": ""}, "pwm_bl came before"),
    ],
)
def test_a_node_bound_to_pwm_backlight_is_reported_with_the_reason(tmp_path, options, fix):
    board_with_a_node(tmp_path, "pwm-backlight", **options)
    assert fix in node_error(tmp_path, may_bind=False)


@pytest.mark.parametrize(("driver", "channel"), [("ledbld-backlight", 0), ("pwm-backlight", 1)])
def test_a_node_that_does_not_need_the_pins_is_ignored(tmp_path, driver, channel):
    board_with_a_node(tmp_path, driver, channel)
    assert node_error(tmp_path, may_bind=True) is None
