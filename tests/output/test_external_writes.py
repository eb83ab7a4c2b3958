"""Other programs' writes to the kernel backlight device of a `kernel` panel."""

import pytest

from ledbld.base.dbus_api import InvalidArgsError
from tests.support.kernel_panel import HOT, IDLE, NIGHT, KernelRig


@pytest.mark.parametrize("driver", ["pi-7-inch", "dim-at-0", "lm3630a"])
@pytest.mark.parametrize("after_s", [0, 40])
def test_an_application_that_turns_the_backlight_off_gets_every_tap(driver, after_s):
    rig = KernelRig(driver, **IDLE)
    rig.advance(after_s * 1000)
    rig.write(0)
    off_light = rig.light
    for wait_s in (0, 1, 100):
        rig.advance(wait_s * 1000)
        assert rig.tap()
        rig.advance(1000)
        assert rig.light == off_light < 1
    rig.advance(100_000)
    rig.write(153, wait_ms=25_000)
    assert rig.light == 153


@pytest.mark.parametrize("driver", ["pi-7-inch", "dim-at-0", "lm3630a"])
def test_an_application_that_writes_0_while_idle_gets_the_tap_and_sets_the_brightness(driver):
    rig = KernelRig(driver, **IDLE)
    rig.advance(70_000)
    rig.write(0, wait_ms=100_000)
    assert rig.tap()
    rig.advance(4000)
    assert rig.light < 1
    rig.write(100, wait_ms=20_000)
    assert rig.light == 100
    rig.write(0)
    assert rig.tap()
    rig.advance(20_000)
    assert rig.light < 1


@pytest.mark.parametrize("idle_s", [40, 70])
def test_a_rejected_write_does_not_keep_an_idle_panel_from_waking(idle_s):
    rig = KernelRig(**IDLE)
    rig.advance(idle_s * 1000)
    with pytest.raises(InvalidArgsError):
        rig.write(256)
    rig.advance(1000)
    rig.tap()
    rig.advance(6000)
    assert rig.light == 153


@pytest.mark.parametrize("inhibited", [False, True])
@pytest.mark.parametrize("apart_ms", [1, 1000])
def test_a_repeated_0_wakes_a_sleeping_panel_only_after_new_input(inhibited, apart_ms):
    rig = KernelRig(**IDLE)
    rig.panel.idle.set_inhibited(inhibited)
    rig.tap()
    rig.panel.idle.sleep()
    rig.advance(300)
    for _ in range(3):
        rig.write(0, wait_ms=apart_ms)
        assert rig.properties("State", "LimitedBy") == ("off", "external")
    rig.tap()
    rig.write(0)
    assert rig.light == 153


def test_an_external_0_is_published_survives_a_restart_and_is_not_saved(tmp_path):
    rig = KernelRig(dirs=tmp_path, **IDLE)
    rig.write(204)
    rig.write(0)
    for _ in range(2):
        assert rig.properties("Brightness", "State", "LimitedBy") == (0, "off", "external")
        rig.restart(crash=True)
        rig.advance(100_000)
        assert rig.light == 0
    assert rig.tap()
    rig.stop()
    assert rig.light == 0
    (tmp_path / "run/main.2").unlink()
    assert KernelRig(dirs=tmp_path, **IDLE).light == 204


def test_a_backlight_that_an_application_turns_on_during_a_restart_stays_on(tmp_path):
    rig = KernelRig(dirs=tmp_path)
    rig.write(0)
    rig.daemon.close()
    rig.write(153)
    rig.new_daemon()
    rig.start()
    assert rig.light == 153
    assert rig.properties("State") == "on"


REQUESTS = {
    "on": lambda rig: rig.panel.set_power(True),
    "the same level": lambda rig: rig.panel.set_level(600),
    "a step up": lambda rig: rig.panel.adjust(50),
    "the Up key": lambda rig: rig.tap("up"),
    "the toggle key": lambda rig: rig.tap("toggle"),
}
EXTERNAL_OFFS = {
    "raw value 0": lambda rig: rig.write(0),
    "bl_power 1": lambda rig: rig.device.set_power_externally(1),
    "bl_power 4": lambda rig: rig.device.set_power_externally(4),
}


@pytest.mark.parametrize("request_", REQUESTS)
@pytest.mark.parametrize("external_off", EXTERNAL_OFFS)
def test_only_an_explicit_request_turns_on_a_backlight_that_is_externally_off(
    external_off, request_
):
    rig = KernelRig(keys={}, ambient={"device": "als", "auto": False}, **IDLE, **NIGHT)
    EXTERNAL_OFFS[external_off](rig)
    assert rig.properties("State", "ActualBrightness", "LimitedBy") == ("off", 0, "external")
    rig.tap("down")
    rig.panel.idle.report_activity()
    rig.panel.reset()
    for night in (True, False):
        rig.board.night_line.set_active(night)
        rig.advance(100_000)
    assert rig.edges("en", True) == []
    REQUESTS[request_](rig)
    rig.advance(1000)
    assert rig.light == 153
    assert rig.properties("State", "LimitedBy") == ("on", "")


def test_on_turns_on_a_device_that_came_up_powered_down():
    rig = KernelRig("pwm-backlight", start=False)
    rig.device.set_power_externally(4)
    rig.start()
    assert rig.properties("State", "LimitedBy") == ("off", "external")
    rig.panel.set_power(True)
    assert rig.light > 0


@pytest.mark.parametrize("driver", ["pi-7-inch", "lp855x", "i915-6.1", "dsi"])
def test_a_blanked_display_stays_off_and_its_input_is_not_grabbed(driver):
    rig = KernelRig(driver, **IDLE)
    on_light = rig.light
    rig.blank(True)
    rig.advance(100_000)
    assert rig.tap()
    rig.panel.set_power(True)
    rig.advance(1000)
    assert rig.light == 0
    assert rig.properties("State", "LimitedBy", "Faults") == ("off", "display", [])
    rig.blank(False)
    assert rig.light == on_light


def test_a_ceiling_that_is_set_during_a_power_down_applies_afterwards():
    rig = KernelRig(**HOT)
    rig.device.set_power_externally(1)
    rig.board.temperature_c = 95
    rig.advance(10_000)
    rig.device.set_power_externally(0)
    assert rig.light == 77


def test_a_restore_by_systemd_after_a_late_device_is_not_the_users_level():
    rig = KernelRig(start=False)
    rig.device.present, rig.device.saved_by_systemd = False, 30
    rig.start()
    rig.plug("device", True)
    rig.advance(5000)
    rig.write(30)
    assert rig.properties("Brightness") == 600
    assert rig.light == 153
    rig.write(30)
    assert rig.light == 30


def test_a_program_that_keeps_overriding_a_ceiling_counts_as_one_fault():
    rig = KernelRig(**HOT)
    rig.board.temperature_c = 95
    rig.advance(5000)
    for _ in range(2 * 3600 // 5):
        rig.write(255, wait_ms=4000)
        assert rig.properties("ActualBrightness") == (1000 if rig.light == 255 else 300)
        rig.advance(1000)
    assert rig.properties("ActualBrightness", "Faults", "State") == (1000, ["overridden"], "on")
    assert rig.panel.faults.count == 1
    rig.advance(3_620_000)
    assert rig.properties("ActualBrightness", "Faults") == (300, [])


def test_touches_reach_applications_while_a_program_overrides_idling():
    rig = KernelRig(idle={"off_s": 60})
    rig.advance(61_000)
    for _ in range(5):
        rig.write(255, wait_ms=100)
    assert rig.light == 255
    assert rig.tap()


def test_off_does_not_wait_for_a_delayed_correction():
    rig = KernelRig(**HOT)
    rig.board.temperature_c = 95
    for _ in range(200):
        rig.write(255, wait_ms=5000)
    rig.panel.set_power(False)
    rig.advance(300)
    assert rig.light == 0


def capped_by(ceiling):
    """Returns a rig at level 800 under a ceiling: "dimmed" or "off" by idling, or "night"."""
    rig = KernelRig(**IDLE if ceiling != "night" else NIGHT)
    rig.panel.set_level(800)
    rig.board.night_line.set_active(True)
    rig.advance(70_000 if ceiling == "off" else 40_000)
    assert rig.properties("LimitedBy") in ("idle", "night")
    return rig


@pytest.mark.parametrize("ceiling", ["dimmed", "off", "night"])
@pytest.mark.parametrize("presses", [1, 8])
def test_a_step_up_from_a_capped_value_does_not_lower_the_level(ceiling, presses):
    rig = capped_by(ceiling)
    for _ in range(presses):
        rig.write(rig.device.raw + 13, wait_ms=50)
    assert rig.properties("Brightness") >= 800


@pytest.mark.parametrize("after_ms", [0, 30, 60, 120])
def test_a_step_up_by_the_key_that_wakes_the_panel_does_not_lower_the_level(after_ms):
    rig = capped_by("dimmed")
    rig.tap("up")
    rig.advance(after_ms)
    read = rig.device.raw
    rig.advance(40)
    rig.write(read + 13)
    assert rig.properties("Brightness") >= 800
    assert rig.light >= 204


@pytest.mark.parametrize("ceiling", ["dimmed", "off", "night"])
@pytest.mark.parametrize("meanwhile", [None, 0, 5, 255])
def test_an_application_that_restores_a_capped_value_keeps_the_level(ceiling, meanwhile):
    rig = capped_by(ceiling)
    saved = rig.device.raw
    if ceiling == "off" and meanwhile != 0:
        # Writing the saved 0 would count as a request to turn the backlight off.
        saved = 204
    if meanwhile is not None:
        rig.write(meanwhile, wait_ms=20_000)
    rig.tap()
    rig.advance(300)
    rig.write(saved)
    assert rig.properties("Brightness") == pytest.approx(800, abs=2)
    assert rig.light == (52 if ceiling == "night" else 204)


@pytest.mark.parametrize("ceiling", ["dimmed", "off", "night"])
def test_an_absolute_write_under_a_ceiling_becomes_the_level(ceiling):
    rig = capped_by(ceiling)
    rig.write(128)
    assert rig.properties("Brightness") == pytest.approx(500, abs=2)


def test_the_dimmed_raw_value_is_an_ordinary_request_some_time_after_waking():
    rig = capped_by("dimmed")
    dimmed = rig.device.raw
    rig.tap()
    rig.advance(10_000)
    rig.write(dimmed)
    assert rig.light == dimmed


def test_a_write_in_adjustable_night_mode_is_not_overwritten():
    rig = KernelRig(night={"line": "HEADLIGHTS", "adjustable": True})
    rig.board.night_line.set_active(True)
    rig.advance(5000)
    before = rig.device.writes
    for raw in (40, 60, 30, 45, 20):
        rig.write(raw)
        assert rig.light == raw
    assert rig.device.writes == before


def write_over_a_failing_bus(rig, raw):
    rig.device.writable = False
    rig.write(raw, wait_ms=0)
    rig.device.writable = True


@pytest.mark.parametrize("before", [0, 255])
@pytest.mark.parametrize("driver", ["pi-7-inch", "ws_touchscreen"])
def test_a_write_that_never_reached_the_hardware_is_repeated(driver, before):
    rig = KernelRig(driver)
    rig.write(before)
    write_over_a_failing_bus(rig, 100)
    assert rig.light == before
    rig.advance(10_000)
    assert (rig.light, rig.properties("State", "Faults")) == (100, ("on", []))


def test_a_0_that_never_reached_the_hardware_does_not_defeat_the_thermal_cut_off():
    rig = KernelRig("pi-7-inch", thermal={"zone": "soc", "off_c": 100})
    write_over_a_failing_bus(rig, 0)
    rig.advance(60_000)
    rig.board.temperature_c = 150
    rig.advance(15_000)
    assert rig.light == 0


@pytest.mark.parametrize(("last_raw", "repeats"), [(200, 1), (0, 0)])
def test_a_write_is_repeated_only_once_the_program_has_finished_and_never_to_turn_off(
    last_raw, repeats
):
    rig = KernelRig()
    before = rig.device.writes
    for raw in range(100, 120):
        rig.write(raw, wait_ms=4900)
    assert rig.device.writes == before
    rig.write(last_raw, wait_ms=600_000)
    assert (rig.light, rig.device.writes - before) == (last_raw, repeats)


@pytest.mark.parametrize("key", ["up", "down", "toggle"])
def test_a_key_press_that_two_devices_report_counts_once(key):
    one, two = KernelRig(keys={}), KernelRig(start=False, keys={})
    second = two.backend._input_device("Video Bus")
    two.start()
    for _ in range(3):
        for rig in (one, two):
            rig.board.send_input(key, "press")
        second.send(key, "press")
        for rig in (one, two):
            rig.board.send_input(key, "release")
        second.send(key, "release")
        for rig in (one, two):
            rig.advance(230)
        assert two.light == one.light


@pytest.mark.parametrize("firmware_after_ms", [-5, 5, 100])
@pytest.mark.parametrize(("key", "direction"), [("up", 1), ("down", -1)])
def test_a_key_press_that_the_firmware_also_acts_on_is_one_step(firmware_after_ms, key, direction):
    rig = KernelRig("acpi_video", keys={})
    for _ in range(5):
        before = rig.device.raw
        if firmware_after_ms > 0:
            rig.tap(key)
            rig.advance(firmware_after_ms)
        rig.write(rig.device.raw + direction, wait_ms=5)
        if firmware_after_ms < 0:
            rig.tap(key)
        rig.advance(500)
        assert rig.device.raw == before + direction
    assert rig.panel.faults.count == 0


def test_on_clears_a_power_down_whose_value_has_changed_since_the_last_poll():
    rig = KernelRig()
    rig.device.set_power_externally(4)
    assert rig.properties("State") == "off"
    rig.device.set_power_externally(1)
    rig.panel.set_power(True)
    assert rig.light == 153


def ms_until_corrected(rig):
    rig.write(255, wait_ms=0)
    return rig.advance_until(lambda: rig.light < 255)


def test_three_corrections_are_immediate_and_a_pause_resets_the_count():
    rig = KernelRig(**HOT)
    rig.board.temperature_c = 95
    for _ in range(2):
        rig.advance(11_000)
        assert rig.properties("Faults") == []
        assert [ms_until_corrected(rig) for _ in range(6)] == [0, 0, 0, 1000, 2000, 4000]
        assert rig.properties("Faults") == ["overridden"]


@pytest.mark.parametrize("raw", [0, 50])
def test_overridden_ends_when_the_program_writes_an_allowed_raw_value(raw):
    rig = KernelRig(**HOT)
    rig.board.temperature_c = 95
    rig.advance(5000)
    for _ in range(5):
        ms_until_corrected(rig)
    rig.write(255, wait_ms=10)
    rig.write(raw, wait_ms=10)
    assert rig.properties("Faults") == []


def test_restoring_the_raw_value_from_before_an_external_0_keeps_the_level_under_a_ceiling():
    rig = KernelRig(**HOT)
    rig.board.temperature_c = 95
    rig.advance(5000)
    capped = rig.device.raw
    rig.write(0, wait_ms=100_000)
    rig.write(capped)
    assert rig.properties("Brightness") == 600


def test_setting_level_0_or_adjusting_by_0_does_not_clear_a_power_down():
    rig = KernelRig()
    rig.device.set_power_externally(4)
    rig.panel.adjust(0)
    rig.panel.set_level(0, 1000)
    rig.advance(2000)
    assert rig.edges("en", True) == []
    rig.panel.set_level(1, 0)
    assert rig.light > 0


def test_an_external_0_reads_as_0_in_every_level_property():
    rig = KernelRig()
    rig.write(0)
    assert {rig.panel.user_level, rig.panel.target_level, rig.panel.adjustable_level} == {0}


def test_an_external_0_and_restore_during_a_fade_keep_the_fades_target():
    rig = KernelRig()
    rig.panel.set_level(1000, 10_000)
    rig.advance(3000)
    saved = rig.device.raw
    rig.write(0, wait_ms=20_000)
    rig.write(saved)
    assert rig.properties("Brightness") == 1000


def test_actual_brightness_follows_a_write_while_a_new_daemon_waits_for_its_inputs(tmp_path):
    rig = KernelRig(dirs=tmp_path, **NIGHT)
    rig.restart()
    rig.write(255, wait_ms=1)
    assert rig.properties("ActualBrightness") == 1000
