"""`KernelOutput` on a simulated kernel backlight device. tests/kernel covers real drivers."""

import pytest

from ledbld.backend.linux.uevent import UdevThrottle
from ledbld.backend.ports import PwmTable
from ledbld.base.clock import MS
from ledbld.config.errors import ConfigError
from ledbld.output.external_writes import IMMEDIATE_CORRECTIONS
from ledbld.pwm.catalog import PwmDriver
from tests.support.boards import config_of, kernel, merged
from tests.support.busctl import SIMULATOR
from tests.support.clock import VirtualClock
from tests.support.rig import Rig
from tests.support.waiting import wait_until

HOT = {"thermal": {"zone": "soc", "min_percent": 30}}


def with_device(max_raw=255, linear=True, table=None, runtime_dir=None, **changes):
    """Returns a started rig, and its kernel backlight device with the given properties."""
    rig = Rig(kernel(**changes), start=False, runtime_dir=runtime_dir)
    device = rig.board.kernel_device
    device.kernel.driver.MAX_RAW = max_raw
    device.info = device.info._replace(name="lcd", max_raw=max_raw, linear=linear, table=table)
    rig.start()
    return rig, device


def raw_values_of_all_levels(rig, device):
    raw_values = []
    for level in range(1, 1001):
        rig.panel.set_level(level, 0)
        raw_values.append(device.raw)
    return raw_values


@pytest.mark.parametrize("linear", [False, True])
@pytest.mark.parametrize("max_raw", [1, 7, 255, 65_535])
def test_level_1_is_on_raw_values_are_monotonic_and_each_key_press_changes_them(max_raw, linear):
    rig, device = with_device(max_raw, linear, keys={})
    raw_values = raw_values_of_all_levels(rig, device)
    assert (raw_values[0], raw_values[-1], raw_values) == (1, max_raw, sorted(raw_values))
    for key, end in (("down", 1), ("up", max_raw)):
        while (before := device.raw) != end:
            rig.board.send_input(key, "press")
            rig.board.send_input(key, "release")
            rig.advance(1000)
            assert device.raw < before if key == "down" else device.raw > before


@pytest.mark.parametrize(("linear", "fraction"), [(True, 0.184), (False, 0.5)])
def test_the_perceptual_curve_is_applied_only_to_a_linear_device(linear, fraction):
    rig, device = with_device(10_000, linear)
    rig.panel.set_level(500, 0)
    assert device.raw / 10_000 == pytest.approx(fraction, abs=0.001)


def table_with_max_100(period_ns, top_ns=None):
    """Returns a linear PWM table. `top_ns` is the high time at 100, by default the whole period."""
    driver = PwmDriver("bcm2835-pwm")
    return PwmTable(period_ns, lambda raw: raw * (top_ns or period_ns) // 100, False, driver)


@pytest.mark.parametrize(
    ("table", "used", "message"),
    [
        # A pulse or a gap of just 50 µs may be rounded down.
        (table_with_max_100(1_000_000), [*range(6, 95), 100], "Raw values 1 to 5 and 95 to 99 of"),
        (
            table_with_max_100(1_000_000, 980_000),
            range(6, 97),
            "Raw values 1 to 5 and 97 to 100 of",
        ),
        (
            table_with_max_100(50_000),
            [100],
            "Raw values 1 to 99 of 'lcd' are not used: at its 20000",
        ),
        (table_with_max_100(50_000, 40_000), range(1, 101), "No raw value of 'lcd' is within"),
        (None, range(1, 101), "its pulses are not checked against [limits]"),
    ],
)
def test_limits_exclude_the_raw_values_with_illegal_pulses(table, used, message, caplog):
    limits = {"min_pulse_us": 50, "max_frequency_hz": 10_000}
    rig, device = with_device(100, table=table, limits=limits)
    assert sorted(set(raw_values_of_all_levels(rig, device))) == list(used)
    assert caplog.text.count(message) == 1


@pytest.mark.parametrize(("written", "legal"), [(2, 6), (96, 94), (99, 100), (50, 50)])
def test_an_illegal_raw_value_from_another_program_is_corrected(written, legal):
    rig, device = with_device(100, table=table_with_max_100(1_000_000), limits={"min_pulse_us": 50})
    device.write_externally(written)
    rig.advance(1000)
    assert device.raw == legal


def test_a_raw_value_that_the_pwm_may_round_to_off_is_not_level_1(caplog):
    rig, device = with_device(100, table=table_with_max_100(5000))
    raw_values = raw_values_of_all_levels(rig, device)
    # The slowest clock that this driver may have has a tick of 250 ns, and it rounds to nearest.
    assert (raw_values[0] * 50 >= 125, set(raw_values) >= set(range(6, 101)), caplog.text) == (
        True,
        True,
        "",
    )


@pytest.mark.parametrize("max_raw", [7, 255, 65_535])
def test_another_programs_write_becomes_the_level_and_is_not_written_again(max_raw, tmp_path):
    rig, device = with_device(max_raw, runtime_dir=tmp_path)
    writes, levels = device.writes, []
    for raw in (1, 2, max_raw // 2, max_raw // 2 + 1, max_raw, 0, max_raw - 2):
        device.write_externally(raw)
        rig.advance(1000)
        levels.append(rig.panel.user_level)
        assert (device.raw, rig.panel.actual_level) == (raw, levels[-1])
    assert (levels[4:6], levels[:5]) == ([1000, 0], sorted(levels[:5]))
    assert device.writes == writes
    rig.log.clear()
    rig.restart()
    rig.advance(1000)
    assert rig.log == []


def test_ledblds_own_writes_are_not_requests_and_a_fade_writes_each_raw_value_once():
    rig, device = with_device(7, linear=False)
    rig.panel.set_level(1, 0)
    before = device.writes
    rig.panel.set_level(990, 10_000)
    rig.advance(11_000)
    # A request also writes the raw value that it starts from.
    assert (rig.panel.setting.level, device.raw, device.writes - before) == (990, 7, 1 + 6)


def test_a_write_in_the_middle_of_a_fade_ends_the_fade():
    rig, device = with_device()
    rig.panel.set_level(1000, 10_000)
    rig.advance(5000)
    device.write_externally(20)
    rig.advance(10_000)
    assert device.raw == 20


def test_an_external_write_is_capped_by_a_ceiling_and_applies_when_that_lifts():
    rig, device = with_device(**HOT)
    rig.board.temperature_c = 95
    rig.advance(5000)
    hot_raw = device.raw
    device.write_externally(200)
    rig.advance(1)
    assert (device.raw, rig.panel.limited_by) == (hot_raw, "thermal")
    rig.board.temperature_c = 25
    rig.advance(20_000)
    assert device.raw == 200


def test_a_program_that_keeps_undoing_a_ceiling_causes_no_write_loop(caplog):
    rig, device = with_device(**HOT)
    rig.board.temperature_c = 95
    rig.advance(5000)
    hot_raw, before = device.raw, device.writes
    for _ in range(6000):
        if device.raw != 255:
            device.write_externally(255)
        rig.advance(100)
    assert device.writes - before <= 13
    assert caplog.text.count("another program keeps undoing") == 1
    rig.advance(3_600_000)
    assert device.raw == hot_raw


def test_the_backlight_of_a_blanked_display_is_never_turned_on():
    rig, _ = with_device()
    rig.board.display.set_blank(True)
    rig.panel.set_level(1000)
    rig.advance(1000)
    rig.panel.reset()
    rig.advance(1000)
    assert (rig.current_ma, rig.edges("en", True)) == (0, [])


@pytest.mark.parametrize("off_by", ["idle", "power", "level", "display"])
def test_a_stop_leaves_a_usable_brightness_and_does_not_change_the_saved_level(off_by):
    rig, device = with_device(idle={"off_s": 60}, display={"connector": "DSI-1"})
    on_raw = device.raw
    rig.panel.set_power(off_by != "power")
    rig.panel.set_level(0 if off_by == "level" else 600)
    rig.board.display.set_blank(off_by == "display")
    rig.advance(61_000 if off_by == "idle" else 1000)
    setting = rig.panel.setting
    assert device.light == 0
    rig.daemon.panels.stop(rig.daemon.close)
    rig.advance(1000)
    assert (device.raw, rig.panel.setting) == (on_raw, setting)


@pytest.mark.parametrize("fault", ["present", "writable"])
def test_a_device_that_disappears_or_rejects_a_write_is_an_io_error_and_is_retried(fault):
    rig, device = with_device()
    setattr(device, fault, False)
    rig.panel.set_level(300, 0)
    rig.advance(5000)
    assert list(rig.panel.faults.active) == ["io-error"]
    setattr(device, fault, True)
    rig.advance(20_000)
    rig.assert_on_at(300)


def test_a_latched_fault_is_reset_by_turning_the_backlight_off_and_on():
    rig, _ = with_device(timing={"reset_ms": 40})
    rig.chip.inject("over-current", 1)
    rig.advance(5000)
    (off_ms,), (on_ms,) = rig.edges("en", False), rig.edges("en", True)
    assert (on_ms - off_ms >= 40, rig.panel.faults.reset_count) == (True, 1)
    rig.assert_on_at(600)


def keep_on_as_another_program(rig, device):
    """Undoes ledbld's corrections until it backs off."""
    for _ in range(IMMEDIATE_CORRECTIONS + 2):
        rig.advance_until(lambda: device.raw == 0)
        device.write_externally(255)
        rig.advance(0)


def test_a_fault_while_another_program_overrides_off_is_reset_later():
    rig, device = with_device()
    rig.panel.set_power(False)
    keep_on_as_another_program(rig, device)
    rig.chip.inject("over-current", 1)
    rig.advance(1000)
    rig.panel.set_power(True)
    rig.advance(30_000)
    rig.assert_on_at(1000)


def test_a_manual_reset_works_after_recovery_gave_up_while_another_program_overrides_off():
    rig, device = with_device(recovery={"attempts": 1, "give_up": "off"})
    rig.chip.inject("over-current", 0)
    rig.advance_until(lambda: rig.panel.state == "faulted")
    keep_on_as_another_program(rig, device)
    rig.advance(1000)
    rig.chip.clear_faults()
    rig.panel.reset()
    rig.advance(30_000)
    rig.assert_on_at(1000)


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ({"pwm": {"chip": "p", "frequency_hz": 1000}}, "pwm"),
        ({"pins": {"en": "EN"}}, "pins.en"),
        ({"pins": {"supply": "VIN"}}, "pins.supply"),
        ({"sync": {"chip": "p", "frequency_hz": 1000}}, "sync"),
        ({"dimming": "pwmdrv"}, "dimming"),
        ({"timing": {"pwm_delay_ms": 5}}, "timing.pwm_delay_ms"),
    ],
)
def test_an_inapplicable_configuration_key_is_rejected_with_the_reason(changes, key):
    with pytest.raises(ConfigError, match=rf"panel.main.{key}: the kernel driver .*; remove it"):
        config_of(main=kernel(**changes))


def test_two_panels_cannot_share_a_device_and_a_reload_cannot_change_it():
    with pytest.raises(ConfigError, match="already used"):
        config_of(main={"chip": "kernel"}, rear={"chip": "Kernel"})
    other = config_of(main=merged(kernel(), {"backlight": {"name": "other"}}))
    assert with_device()[0].daemon.reload(other) == ["panel.main.backlight"]


def test_a_fade_leaves_udev_most_of_a_slow_core():
    clock = VirtualClock()
    throttle = UdevThrottle(clock)
    throttle.on_write()
    clock.advance(50)
    throttle.on_handled()
    rig, device = with_device(65_535)
    device.write_interval_ns, before = throttle.interval_ns, device.writes
    rig.panel.set_level(1000, 10_000)
    rig.advance(10_000)
    assert (device.raw, (device.writes - before) * 50 * MS < 0.25 * 10_000 * MS) == (65_535, True)


def test_the_simulator_provides_a_kernel_backlight_device(bus):
    bus.daemon(main=kernel())
    bus.busctl.set("DeviceBrightness", "u", 51, SIMULATOR)
    # A fifth of the light output looks half as bright.
    wait_until(lambda: 510 < bus.busctl["Brightness"] < 520)
    simulated = bus.busctl.all(SIMULATOR)
    assert (bus.busctl["Chip"], simulated["DeviceBrightness"]) == ("kernel", 51)
    assert simulated["LedCurrentMa"] == pytest.approx(20)
    assert bus.ledblctl("set", "100%").returncode == 0
    bus.busctl.wait(ActualBrightness=1000)
    assert bus.busctl.all(SIMULATOR)["DeviceBrightness"] == 255


def test_the_waveform_is_that_of_the_raw_value_in_the_device_tree():
    rig, _ = with_device(100, linear=False, table=table_with_max_100(1_000_000))
    assert rig.panel.waveform == (1_000_000, 600_000)
    rig.panel.set_level(0, 0)
    assert rig.panel.waveform == (1_000_000, 0)


def test_actual_brightness_never_moves_against_a_slow_fade():
    rig = Rig(kernel())
    rig.panel.set_level(100, 100_000)
    levels = []
    rig.panel.listeners.append(lambda: levels.append(rig.panel.actual_level))
    rig.advance(100_000)
    assert levels == sorted(levels, reverse=True)
    assert len(set(levels)) > 400
