"""A `kernel` panel on the display drivers of Raspberry Pi OS."""

import pytest

from tests.support.kernel_panel import IDLE, KernelRig

EIGHT_BIT_DRIVERS = ("pi-7-inch", "rpi-backlight", "ws_touchscreen", "waveshare_touchscreen")
# These are not in mainline Linux, or have another interface there.
VENDOR_DRIVERS = ("rpi-backlight", "rpi_touchscreen_v2", "ws_touchscreen", "waveshare_touchscreen")
each_display = pytest.mark.parametrize("driver", ["pi-7-inch", *VENDOR_DRIVERS])


@each_display
@pytest.mark.parametrize("curve", [{}, {"curve": "cie1931"}])
def test_stepping_down_never_makes_the_picture_invisible(driver, curve):
    rig = KernelRig(driver, brightness=curve)
    rig.panel.set_level(100, 0)
    for _ in range(3):
        rig.panel.adjust(-50, 0)
        assert rig.visible
    assert rig.properties("Brightness") == 1


@each_display
def test_the_lowest_ceiling_is_visible(driver):
    rig = KernelRig(driver, idle={"dim_s": 30, "dim_percent": 0.1})
    rig.advance(40_000)
    assert rig.properties("LimitedBy") == "idle"
    assert rig.visible


@pytest.mark.parametrize("driver", EIGHT_BIT_DRIVERS)
@pytest.mark.parametrize(
    ("brightness", "lowest", "highest"),
    [
        ({"floor_percent": 0}, 1, 255),
        ({"floor_percent": 1}, 3, 255),
        ({"floor_percent": 20}, 51, 255),
        ({"ceiling_percent": 3}, 1, 7),
    ],
)
def test_a_configured_range_overrides_the_default_floor(driver, brightness, lowest, highest):
    rig = KernelRig(driver, brightness=brightness)
    for level, raw in ((1, lowest), (1000, highest)):
        rig.panel.set_level(level, 0)
        assert rig.device.raw == raw


def test_removing_floor_percent_restores_the_default_floor_at_a_reload():
    rig = KernelRig("pi-7-inch", brightness={"floor_percent": 0})
    rig.panel.set_level(1, 0)
    rig.reload(brightness=None)
    rig.advance(1000)
    assert rig.visible


@pytest.mark.parametrize("driver", EIGHT_BIT_DRIVERS)
def test_a_programs_raw_value_below_the_default_floor_stays_only_until_a_request(driver):
    rig = KernelRig(driver, **IDLE)
    rig.write(3)
    level = rig.properties("Brightness")
    rig.advance(61_000)
    rig.tap()
    rig.advance(1000)
    assert rig.device.raw == 3
    for requested in (500, level):
        rig.panel.set_level(requested, 0)
    assert rig.visible


@pytest.mark.parametrize("driver", EIGHT_BIT_DRIVERS)
def test_on_is_visible_after_a_program_has_faded_the_backlight_out(driver):
    rig = KernelRig(driver)
    for raw in range(20, -1, -1):
        rig.write(raw, wait_ms=10)
    rig.panel.set_power(True)
    rig.advance(1000)
    assert rig.visible


@each_display
def test_after_a_stop_with_on_stop_off_a_write_to_brightness_turns_the_backlight_on(driver, caplog):
    rig = KernelRig(driver, on_stop="off")
    rig.stop()
    assert rig.light == 0
    rig.write(20)
    assert rig.light == 20
    assert caplog.text == ""


@pytest.mark.parametrize("driver", VENDOR_DRIVERS)
def test_a_start_clears_the_power_down_that_a_stop_of_version_0_4_has_left(driver):
    rig = KernelRig(driver, start=False, on_stop="off")
    rig.write(0)
    rig.device.set_power_externally(4)
    rig.start()
    assert rig.visible


def test_a_request_repeats_a_write_whose_failure_the_driver_has_hidden():
    rig = KernelRig("ws_touchscreen")
    rig.device.writable = False
    rig.panel.set_level(1000, 0)
    rig.device.writable = True
    assert rig.light < 255
    rig.panel.set_level(1000, 0)
    assert rig.light == 255
