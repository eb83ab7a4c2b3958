"""A `kernel` panel on drivers that fail, or whose output differs from the value in `brightness`."""

import pytest

from ledbld.backend.backlight_quirks import ZeroEffect
from ledbld.backend.ports import DeviceError
from ledbld.backend.sim.backlight_drivers import DRIVERS
from tests.support.kernel_panel import ALWAYS_ON_DRIVERS, HOT, IDLE, NIGHT, KernelRig


def test_a_failed_write_is_a_fault_until_a_write_has_succeeded():
    rig = KernelRig()
    rig.device.writable = False
    rig.panel.set_level(1000, 0)
    rig.advance(1000)
    assert rig.properties("Faults", "ActualBrightness") == (["io-error"], 600)
    rig.device.writable = True
    rig.advance_until(lambda: not rig.panel.faults.active)
    assert rig.light == 255
    assert rig.panel.faults.count == 1


@pytest.mark.parametrize("driver", ["led-backlight", "dim-at-0"])
@pytest.mark.parametrize("restart", [False, True])
def test_a_failed_write_on_waking_is_retried(driver, restart, tmp_path):
    rig = KernelRig(driver, dirs=tmp_path, brightness={"fade_ms": 0}, **IDLE)
    rig.advance(61_000)
    rig.device.writable = False
    rig.tap()
    rig.advance(1000)
    assert rig.properties("State") == "recovering"
    if restart:
        rig.restart(crash=True)
        rig.advance(1000)
        assert rig.properties("State") == "recovering"
    rig.device.writable = True
    rig.advance_until(lambda: not rig.panel.faults.active)
    assert rig.light == 153


def test_a_display_that_starts_off_with_255_in_sysfs_is_turned_on():
    rig = KernelRig(start=False, brightness={"default_percent": 100})
    rig.device.replace_driver("pi-7-inch")
    rig.start()
    assert rig.light == 255


def test_touches_reach_applications_while_the_device_is_missing():
    rig = KernelRig(start=False, **IDLE)
    rig.device.present = False
    rig.start()
    rig.advance(100_000)
    assert rig.properties("Faults") == ["io-error"]
    assert rig.tap()


@pytest.mark.parametrize("off_before", [False, True])
def test_a_raw_value_that_the_driver_changes_without_notification_is_not_a_request(off_before):
    rig = KernelRig("i915-6.1", **IDLE)
    on_light = rig.light
    rig.advance(61_000 * off_before)
    rig.suspend_and_resume()
    rig.advance(2000)
    assert rig.properties("Brightness") == 600
    assert rig.light == on_light


def test_an_explicit_level_is_always_written():
    rig = KernelRig("dsi-full-at-unblank")
    for blank in (True, False):
        rig.blank(blank)
    rig.panel.set_level(600)
    assert rig.light == 153


@pytest.mark.parametrize("display", [None, {"connector": "DSI-1"}])
def test_writes_that_a_blanked_panel_rejects_are_not_a_fault(display):
    rig = KernelRig("dsi", display=display)
    for level, light in ((600, 153), (1000, 255)):
        rig.blank(True)
        rig.advance(1000)
        rig.panel.set_level(level)
        rig.advance(1000)
        rig.blank(False)
        rig.advance(1000)
        assert rig.properties("ActualBrightness") == level
        assert rig.light == light
    assert rig.panel.faults.count == 0


def test_a_panel_that_was_blanked_while_idle_lets_the_compositor_have_a_tap():
    rig = KernelRig("dsi", **IDLE)
    rig.advance(61_000)
    rig.blank(True)
    rig.tap()
    rig.advance(1000)
    assert rig.tap()
    rig.blank(False)
    rig.advance(1000)
    assert rig.properties("Faults") == []
    assert rig.light == 153


@pytest.mark.parametrize("driver", DRIVERS)
def test_level_1_is_visible(driver):
    rig = KernelRig(driver)
    rig.panel.set_level(1, 0)
    assert rig.visible


@pytest.mark.parametrize("driver", [name for name in DRIVERS if name not in ALWAYS_ON_DRIVERS])
def test_off_turns_the_backlight_off_and_a_restarted_daemon_can_turn_it_on(driver, tmp_path):
    rig = KernelRig(driver, dirs=tmp_path)
    on_light = rig.light
    rig.panel.set_power(False)
    rig.advance(1000)
    assert rig.light == 0
    rig.restart(crash=True)
    rig.panel.set_power(True)
    rig.advance(1000)
    assert rig.light == pytest.approx(on_light, rel=0.6)


def test_a_device_that_cannot_turn_off_causes_a_warning_and_passes_touches_on(caplog):
    rig = KernelRig("acpi_video", **IDLE)
    rig.advance(61_000)
    assert rig.light > 0
    assert rig.properties("State", "ActualBrightness", "LimitedBy") == ("on", 1, "idle")
    assert caplog.text.count("'acpi_video0' cannot be turned off") == 1
    assert rig.tap()


@pytest.mark.parametrize("driver", ALWAYS_ON_DRIVERS)
def test_the_state_at_level_0_is_true_whatever_the_firmware_does_at_raw_value_0(driver):
    rig = KernelRig(driver)
    rig.panel.set_level(0, 0)
    assert rig.properties("State") == ("on" if rig.light else "off")
    assert rig.device.raw <= 1
    assert rig.device.read_power() == 0


@pytest.mark.parametrize("driver", ALWAYS_ON_DRIVERS)
def test_a_blanked_display_is_reported_as_off_although_ledbld_cannot_turn_it_off(driver):
    rig = KernelRig(driver, display={"connector": "DSI-1"})
    for blank, expected in ((True, ("off", "display")), (False, ("on", ""))):
        rig.blank(blank)
        rig.advance(1000)
        assert rig.properties("State", "LimitedBy") == expected
        assert rig.properties("ActualBrightness") == (0 if blank else 600)


@pytest.mark.parametrize("driver", ALWAYS_ON_DRIVERS)
def test_taps_reach_applications_after_on_has_ended_both_a_sleep_and_an_off(driver):
    rig = KernelRig(driver, idle={"dim_s": 30, "tap_wakes_only": True})
    rig.panel.set_power(False)
    rig.panel.idle.sleep()
    rig.advance(1000)
    rig.panel.set_power(True)
    rig.advance(1000)
    assert rig.tap()


@pytest.mark.parametrize("driver", ["i915-lvds", "i915-dsi"])
def test_the_tap_that_wakes_a_panel_whose_minimum_may_look_black_is_withheld(driver):
    rig = KernelRig(driver, **IDLE)
    on_light = rig.light
    rig.advance(61_000)
    assert not rig.tap()
    rig.advance(1000)
    assert rig.light == on_light
    assert rig.tap()


@pytest.mark.parametrize("driver", ["led-backlight", "i915-lvds", "i915-dsi"])
def test_taps_are_withheld_at_level_0_if_the_panel_may_look_black(driver):
    rig = KernelRig(driver, **IDLE)
    rig.panel.set_level(0)
    rig.advance(1000)
    assert not rig.tap()
    rig.panel.set_power(True)
    rig.advance(1000)
    assert rig.tap()


@pytest.mark.parametrize("driver", ["lp855x", "i915-lvds", "i915-dsi"])
def test_a_power_down_that_the_driver_ignores_is_not_reported(driver):
    rig = KernelRig(driver)
    on_light = rig.light
    rig.device.set_power_externally(1)
    assert rig.light == on_light
    assert rig.properties("State", "LimitedBy") == ("on", "")


@pytest.mark.parametrize(("curve", "fraction"), [(None, 0.5), ("cie1931", 0.184), ("linear", 0.5)])
def test_a_configured_curve_is_applied_whatever_the_scale(curve, fraction):
    rig = KernelRig("i915-6.1", brightness={"curve": curve} if curve else None)
    rig.panel.set_level(500, 0)
    assert rig.device.light == pytest.approx(fraction, abs=0.001)


@pytest.mark.parametrize("ceiling", [HOT, {"idle": {"dim_s": 30, "tap_wakes_only": True}}])
def test_a_ceiling_is_not_reported_on_a_device_that_is_only_on_or_off(ceiling, caplog):
    rig = KernelRig("gpio-backlight", brightness={"default_percent": 100}, **ceiling)
    rig.board.temperature_c = 95
    rig.advance(40_000)
    assert rig.properties("ActualBrightness", "LimitedBy") == (1000, "")
    assert caplog.text.count("no ceiling can dim it") == 1
    assert rig.tap()


@pytest.mark.parametrize(
    ("cause", "expected"), [(NIGHT, 153), ({"ambient": {"device": "als"}}, 153), (HOT, 77)]
)
def test_a_stop_leaves_the_users_level_under_a_thermal_ceiling_only(cause, expected):
    rig = KernelRig(**cause)
    rig.board.night_line.set_active(True)
    rig.board.ambient_lux, rig.board.temperature_c = 0, 95
    rig.advance(60_000)
    assert rig.light < 100
    rig.stop()
    assert rig.light == expected


@pytest.mark.parametrize("driver", ["led-backlight", "dim-at-0"])
def test_with_on_stop_off_a_stop_turns_the_backlight_off_and_a_start_turns_it_on(driver):
    rig = KernelRig(driver, on_stop="off")
    rig.stop()
    assert rig.light == 0
    # systemd removes the runtime directory at a stop.
    rig.device.powered_down_by_ledbld = False
    rig.new_daemon()
    rig.start()
    assert rig.light == 153


def test_only_a_reset_that_has_reached_the_device_counts():
    rig = KernelRig(pins={"fault": "FAULT"})
    rig.device.writable = False
    rig.chip.inject("over-current", 1)
    rig.advance(60_000)
    assert rig.panel.faults.reset_count == 0
    rig.device.writable = True
    rig.advance(30_000)
    assert rig.panel.faults.reset_count == 1
    rig.assert_on_at(600)


def test_on_clears_a_power_down_that_was_set_while_writes_failed():
    rig = KernelRig()
    rig.device.writable = False
    rig.panel.set_level(1000, 0)
    rig.advance(30_000)
    rig.device.writable = True
    rig.device.set_power_externally(4)
    rig.panel.set_power(True)
    rig.advance(15_000)
    assert rig.light == 255


def test_a_raw_value_that_means_off_is_not_mistaken_for_level_1_after_a_restart(tmp_path):
    rig = KernelRig("lm3630a", dirs=tmp_path)
    rig.panel.set_level(rig.panel._output.levels.level_of(4), 0)
    rig.write(1)
    rig.restart()
    rig.panel.set_power(True)
    assert rig.light == 4


def test_a_reload_applies_a_new_curve_immediately():
    rig = KernelRig()
    rig.write(128)
    rig.reload(brightness={"curve": "cie1931"})
    rig.advance(1000)
    assert rig.light == pytest.approx(0.184 * 255, abs=2)


@pytest.mark.parametrize("level", [1, 600])
def test_a_ceiling_causes_no_warning_on_a_dimmable_device(level, caplog):
    rig = KernelRig(**IDLE)
    rig.panel.set_level(level)
    rig.advance(70_000)
    assert caplog.text == ""


@pytest.mark.parametrize("driver", ["acpi_video", "pi-7-inch"])
def test_a_reset_that_cannot_turn_the_backlight_off_is_skipped_and_not_counted(driver):
    rig = KernelRig(driver)
    if driver != "acpi_video":
        rig.device.set_power_externally(4)
    rig.log.clear()
    rig.panel.reset()
    rig.advance(1000)
    assert rig.panel.faults.reset_count == 0
    assert rig.log == []


def test_a_reset_after_an_external_write_restores_the_brightness():
    rig = KernelRig()
    rig.write(100)
    rig.panel.reset()
    rig.advance(1000)
    assert len(rig.edges("en", False)) == 1
    assert rig.light == 100


def test_a_reset_counts_if_only_the_write_after_it_fails():
    rig = KernelRig(pins={"fault": "FAULT"})
    rig.chip.inject("over-current", 1)
    rig.advance_until(lambda: not rig.light)
    rig.device.writable = False
    rig.advance(1000)
    rig.device.writable = True
    rig.advance(10_000)
    assert rig.panel.faults.reset_count == 1
    rig.assert_on_at(600)


def test_a_device_that_disappears_without_an_event_is_reported_at_the_next_poll():
    rig = KernelRig(**IDLE)
    rig.device.present = False
    assert rig.properties("Faults") == ["io-error"]
    rig.advance(100_000)
    assert rig.tap()
    rig.plug("device", True)
    rig.advance(1000)
    rig.assert_on_at(600)


def test_on_while_the_device_is_missing_cancels_an_external_0():
    rig = KernelRig()
    rig.write(0)
    rig.plug("device", False)
    rig.panel.set_power(True)
    rig.plug("device", True)
    rig.advance(1000)
    assert rig.light == 153


def test_a_write_that_has_failed_stays_a_fault_when_the_display_is_blanked():
    rig = KernelRig("dsi")
    rig.device.writable = False
    rig.panel.set_level(1000, 0)
    rig.blank(True)
    rig.advance(30_000)
    assert rig.properties("Faults") == ["io-error"]
    rig.device.writable = True
    rig.blank(False)
    rig.advance(30_000)
    assert rig.properties("Faults") == []
    rig.blank(True)
    rig.panel.set_level(500, 0)
    assert rig.properties("Faults") == []


def test_ledbld_no_longer_owns_a_power_down_that_another_program_has_cleared():
    rig = KernelRig("dim-at-0")
    rig.panel.set_level(0, 0)
    rig.device.set_power_externally(0)
    rig.write(100)
    rig.device.set_power_externally(4)
    assert rig.properties("State", "LimitedBy") == ("off", "external")
    assert rig.light == 0


def test_a_power_down_is_on_record_whenever_bl_power_is_written(monkeypatch):
    rig = KernelRig("dim-at-0")
    recorded, write_power = [], rig.device.write_power
    monkeypatch.setattr(
        rig.device,
        "write_power",
        lambda value: (recorded.append(rig.device.powered_down_by_ledbld), write_power(value)),
    )
    for level in (0, 600):
        rig.panel.set_level(level, 0)
    assert recorded == [True, True]
    assert not rig.device.powered_down_by_ledbld


def test_waking_while_blanked_is_not_reported_as_on():
    rig = KernelRig("dim-at-0")
    rig.panel.set_level(0, 0)
    rig.blank(True)
    rig.panel.set_level(600, 0)
    assert rig.light == 0
    assert rig.properties("State", "LimitedBy") == ("off", "display")


def test_a_rejected_power_down_is_logged_and_is_not_a_fault(caplog, monkeypatch):
    def reject(_):
        raise DeviceError("bl_power is read-only")

    rig = KernelRig("dim-at-0")
    monkeypatch.setattr(rig.device, "write_power", reject)
    rig.panel.set_power(False)
    rig.advance(1000)
    assert rig.properties("Faults") == []
    assert caplog.text.count("may only be dimmed when it should be off: bl_power is read-only") == 1


@pytest.mark.parametrize(("driver", "state"), [("lm3630a", "off"), ("lm3630a-6.1", "on")])
def test_a_power_down_counts_where_the_chip_reports_it(driver, state):
    rig = KernelRig(driver)
    rig.device.set_power_externally(4)
    assert rig.properties("State") == state


def test_the_previous_brightness_is_reported_if_the_pwm_rejects_raw_value_0():
    rig = KernelRig(start=False)
    quirks = rig.device.info.quirks._replace(zero=ZeroEffect.UNCHANGED)
    rig.device.info = rig.device.info._replace(quirks=quirks)
    rig.start()
    for raw in (51, 0):
        rig.write(raw)
    assert rig.properties("ActualBrightness") == pytest.approx(200, abs=4)


def test_a_drivers_change_to_ledblds_raw_value_is_corrected_after_half_a_second():
    rig = KernelRig()
    rig.device.kernel.write_brightness(255)
    rig.panel.poll()
    rig.advance(490)
    assert rig.light == 255
    rig.advance(20)
    assert rig.light == 153


def test_a_drivers_change_to_a_programs_raw_value_stays_until_the_level_changes():
    rig = KernelRig()
    rig.write(100)
    rig.device.kernel.write_brightness(255)
    rig.panel.poll()
    rig.advance(5000)
    assert rig.light == 255
    rig.panel.adjust(-100)
    rig.advance(1000)
    assert rig.light < 100


def test_a_request_does_not_wait_for_a_write_notification():
    rig = KernelRig()
    rig.device.kernel.write_brightness(255)
    rig.panel.set_level(600, 0)
    assert rig.light == 153
    rig.advance(1000)
    assert rig.properties("Brightness") == 600


def test_a_missing_device_is_named_in_the_fault():
    rig = KernelRig(start=False)
    rig.device.present = False
    rig.start()
    rig.advance(60_000)
    assert "device has gone" in rig.panel.faults.active["io-error"].detail


def test_a_level_that_was_rejected_while_blanked_is_written_at_the_next_poll():
    rig = KernelRig("dsi")
    rig.write(100)
    rig.blank(True)
    rig.panel.set_level(1000, 0)
    rig.advance(1000)
    rig.blank(False)
    assert rig.properties("ActualBrightness") == 1000
    assert not rig.panel._output.has_unseen_changes()


def test_a_start_keeps_an_external_power_down_on_an_unlisted_driver():
    rig = KernelRig("dim-at-0", start=False)
    rig.device.set_power_externally(4)
    rig.start()
    assert rig.light == 0
