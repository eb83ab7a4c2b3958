"""A panel on the kernel's own backlight device. tests/kernel runs it on real drivers."""

import pytest

from ledbld.backend.linux.uevent import UdevThrottle
from ledbld.backend.ports import PwmTable
from ledbld.base.clock import MS
from ledbld.config.errors import ConfigError
from ledbld.output.external_writes import FREE_CORRECTIONS
from ledbld.pwm_controllers.catalog import PwmDriver
from tests.support.boards import config_of, kernel, merged
from tests.support.busctl import SIMULATOR
from tests.support.clock import VirtualClock
from tests.support.rig import Rig
from tests.support.waiting import wait_until

HOT = {"thermal": {"zone": "soc", "min_percent": 30}}


def with_device(max_raw=255, linear=True, table=None, runtime_dir=None, **changes):
    rig = Rig(kernel(**changes), start=False, runtime_dir=runtime_dir)
    device = rig.board.kernel_device
    device.kernel.driver.MAX_RAW = max_raw
    device.info = device.info._replace(name="lcd", max_raw=max_raw, linear=linear, table=table)
    rig.start()
    return rig, device


def steps_of_all_levels(rig, device):
    steps = []
    for level in range(1, 1001):
        rig.panel.set_level(level, 0)
        steps.append(device.raw)
    return steps


@pytest.mark.parametrize("linear", [False, True])
@pytest.mark.parametrize("max_raw", [1, 7, 255, 65_535])
def test_level_1_is_lit_more_is_never_less_and_each_key_press_shows(max_raw, linear):
    rig, device = with_device(max_raw, linear, keys={})
    steps = steps_of_all_levels(rig, device)
    assert (steps[0], steps[-1], steps) == (1, max_raw, sorted(steps))
    for key, end in (("down", 1), ("up", max_raw)):
        while (before := device.raw) != end:
            rig.board.send_input(key, "press")
            rig.board.send_input(key, "release")
            rig.advance(1000)
            assert device.raw < before if key == "down" else device.raw > before


@pytest.mark.parametrize(("linear", "share"), [(True, 0.184), (False, 0.5)])
def test_the_perceptual_curve_is_applied_only_to_a_linear_device(linear, share):
    rig, device = with_device(10_000, linear)
    rig.panel.set_level(500, 0)
    assert device.raw / 10_000 == pytest.approx(share, abs=0.001)


def table_of_100_steps(period_ns, top_ns=None):
    driver = PwmDriver("bcm2835-pwm")
    return PwmTable(period_ns, lambda step: step * (top_ns or period_ns) // 100, False, driver)


@pytest.mark.parametrize(
    ("table", "used", "said"),
    [
        # A pulse or a gap of just 50 µs may be rounded down.
        (table_of_100_steps(1_000_000), [*range(6, 95), 100], "Raw values 1 to 5 and 95 to 99 of"),
        (
            table_of_100_steps(1_000_000, 980_000),
            range(6, 97),
            "Raw values 1 to 5 and 97 to 100 of",
        ),
        (
            table_of_100_steps(50_000),
            [100],
            "Raw values 1 to 99 of 'lcd' are not used: at its 20000",
        ),
        (table_of_100_steps(50_000, 40_000), range(1, 101), "No raw value of 'lcd' is within"),
        (None, range(1, 101), "its pulses are not checked against [limits]"),
    ],
)
def test_limits_keep_it_off_the_steps_with_illegal_pulses(table, used, said, caplog):
    limits = {"min_pulse_us": 50, "max_frequency_hz": 10_000}
    rig, device = with_device(100, table=table, limits=limits)
    assert sorted(set(steps_of_all_levels(rig, device))) == list(used)
    assert caplog.text.count(said) == 1


@pytest.mark.parametrize(("written", "legal"), [(2, 6), (96, 94), (99, 100), (50, 50)])
def test_another_programs_illegal_step_does_not_stay(written, legal):
    rig, device = with_device(100, table=table_of_100_steps(1_000_000), limits={"min_pulse_us": 50})
    device.write_externally(written)
    rig.advance(1000)
    assert device.raw == legal


def test_a_step_that_the_pwm_may_round_to_dark_is_not_level_1(caplog):
    rig, device = with_device(100, table=table_of_100_steps(5000))
    steps = steps_of_all_levels(rig, device)
    # The slowest clock that this driver may have has a tick of 250 ns, and it rounds to nearest.
    assert (steps[0] * 50 >= 125, set(steps) >= set(range(6, 101)), caplog.text) == (True, True, "")


@pytest.mark.parametrize("max_raw", [7, 255, 65_535])
def test_another_programs_write_becomes_the_level_and_is_not_written_again(max_raw, tmp_path):
    rig, device = with_device(max_raw, runtime_dir=tmp_path)
    writes, levels = device.writes, []
    for step in (1, 2, max_raw // 2, max_raw // 2 + 1, max_raw, 0, max_raw - 2):
        device.write_externally(step)
        rig.advance(1000)
        levels.append(rig.panel.user_level)
        assert (device.raw, rig.panel.actual_level) == (step, levels[-1])
    assert (levels[4:6], levels[:5]) == ([1000, 0], sorted(levels[:5]))
    assert device.writes == writes
    rig.log.clear()
    rig.restart()
    rig.advance(1000)
    assert rig.log == []


def test_its_own_writes_are_no_requests_and_a_fade_writes_each_step_once():
    rig, device = with_device(7, linear=False)
    rig.panel.set_level(1, 0)
    before = device.writes
    rig.panel.set_level(990, 10_000)
    rig.advance(11_000)
    # A request also writes the step that it starts from.
    assert (rig.panel.setting.level, device.raw, device.writes - before) == (990, 7, 1 + 6)


def test_a_write_in_the_middle_of_a_fade_ends_the_fade():
    rig, device = with_device()
    rig.panel.set_level(1000, 10_000)
    rig.advance(5000)
    device.write_externally(20)
    rig.advance(10_000)
    assert device.raw == 20


def test_a_write_stays_under_a_ceiling_and_shows_when_that_lifts():
    rig, device = with_device(**HOT)
    rig.board.temperature_c = 95
    rig.advance(5000)
    hot_step = device.raw
    device.write_externally(200)
    rig.advance(1)
    assert (device.raw, rig.panel.limited_by) == (hot_step, "thermal")
    rig.board.temperature_c = 25
    rig.advance(20_000)
    assert device.raw == 200


def test_a_program_that_keeps_undoing_a_ceiling_is_not_fought_in_a_loop(caplog):
    rig, device = with_device(**HOT)
    rig.board.temperature_c = 95
    rig.advance(5000)
    hot_step, before = device.raw, device.writes
    for _ in range(6000):
        if device.raw != 255:
            device.write_externally(255)
        rig.advance(100)
    assert device.writes - before <= 13
    assert caplog.text.count("another program keeps undoing") == 1
    rig.advance(3_600_000)
    assert device.raw == hot_step


def test_a_blanked_display_is_never_lit():
    rig, _ = with_device()
    rig.board.display.set_blank(True)
    rig.panel.set_level(1000)
    rig.advance(1000)
    rig.panel.reset()
    rig.advance(1000)
    assert (rig.current_ma, rig.edges("en", True)) == (0, [])


@pytest.mark.parametrize("dark_by", ["idle", "power", "level", "display"])
def test_a_stop_leaves_a_usable_light_and_the_saved_level_alone(dark_by):
    rig, device = with_device(idle={"off_s": 60}, display={"connector": "DSI-1"})
    lit_step = device.raw
    rig.panel.set_power(dark_by != "power")
    rig.panel.set_level(0 if dark_by == "level" else 600)
    rig.board.display.set_blank(dark_by == "display")
    rig.advance(61_000 if dark_by == "idle" else 1000)
    setting = rig.panel.setting
    assert device.light == 0
    rig.daemon.panels.stop(rig.daemon.close)
    rig.advance(1000)
    assert (device.raw, rig.panel.setting) == (lit_step, setting)


@pytest.mark.parametrize("fault", ["present", "writable"])
def test_a_device_that_vanishes_or_refuses_a_write_is_an_io_error_and_is_retried(fault):
    rig, device = with_device()
    setattr(device, fault, False)
    rig.panel.set_level(300, 0)
    rig.advance(5000)
    assert list(rig.panel.faults.active) == ["io-error"]
    setattr(device, fault, True)
    rig.advance(20_000)
    rig.assert_on_at(300)


def test_a_latched_fault_is_reset_by_switching_the_light_off_and_on():
    rig, _ = with_device(timing={"reset_ms": 40})
    rig.chip.inject("over-current", 1)
    rig.advance(5000)
    (off_ms,), (on_ms,) = rig.edges("en", False), rig.edges("en", True)
    assert (on_ms - off_ms >= 40, rig.panel.faults.reset_count) == (True, 1)
    rig.assert_on_at(600)


def keep_lit_as_another_program(rig, device):
    for _ in range(FREE_CORRECTIONS + 2):
        rig.advance_until(lambda: device.raw == 0)
        device.write_externally(255)
        rig.advance(0)


def test_a_fault_while_another_program_keeps_a_dark_panel_lit_is_reset_later():
    rig, device = with_device()
    rig.panel.set_power(False)
    keep_lit_as_another_program(rig, device)
    rig.chip.inject("over-current", 1)
    rig.advance(1000)
    rig.panel.set_power(True)
    rig.advance(30_000)
    rig.assert_on_at(1000)


def test_a_reset_by_hand_reaches_a_given_up_chip_that_another_program_keeps_lit():
    rig, device = with_device(recovery={"attempts": 1, "give_up": "off"})
    rig.chip.inject("over-current", 0)
    rig.advance_until(lambda: rig.panel.state == "faulted")
    keep_lit_as_another_program(rig, device)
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
def test_a_key_that_makes_no_sense_is_refused_with_the_reason(changes, key):
    with pytest.raises(ConfigError, match=rf"panel.main.{key}: the kernel's .*; remove it"):
        config_of(main=kernel(**changes))


def test_two_panels_cannot_share_a_device_and_a_reload_cannot_change_it():
    with pytest.raises(ConfigError, match="already used"):
        config_of(main={"chip": "kernel"}, rear={"chip": "Kernel"})
    other = config_of(main=merged(kernel(), {"backlight": {"name": "other"}}))
    assert with_device()[0].daemon.reload(other) == ["panel.main.backlight"]


def test_a_fade_leaves_udev_most_of_a_slow_core():
    clock = VirtualClock()
    pace = UdevThrottle(clock)
    pace.on_write()
    clock.advance(50)
    pace.on_handled()
    rig, device = with_device(65_535)
    device.write_interval_ns, before = pace.interval_ns, device.writes
    rig.panel.set_level(1000, 10_000)
    rig.advance(10_000)
    assert (device.raw, (device.writes - before) * 50 * MS < 0.25 * 10_000 * MS) == (65_535, True)


def test_the_simulator_has_such_a_device(bus):
    bus.daemon(main=kernel())
    bus.busctl.set("DeviceBrightness", "u", 51, SIMULATOR)
    # A fifth of the light looks half as bright.
    wait_until(lambda: 510 < bus.busctl["Brightness"] < 520)
    simulated = bus.busctl.all(SIMULATOR)
    assert (bus.busctl["Chip"], simulated["DeviceBrightness"]) == ("kernel", 51)
    assert simulated["LedCurrentMa"] == pytest.approx(20)
    assert bus.ledblctl("set", "100%").returncode == 0
    bus.busctl.wait(ActualBrightness=1000)
    assert bus.busctl.all(SIMULATOR)["DeviceBrightness"] == 255


def test_the_waveform_is_that_of_the_step_in_the_device_tree():
    rig, _ = with_device(100, linear=False, table=table_of_100_steps(1_000_000))
    assert rig.panel.waveform == (1_000_000, 600_000)
    rig.panel.set_level(0, 0)
    assert rig.panel.waveform == (1_000_000, 0)
