"""A daemon restart or crash changes nothing, whatever state the panel is in."""

import shutil
from itertools import pairwise
from pathlib import Path

import pytest

from ledbld.backend.ports import PwmState
from ledbld.backend.sim.model import HIGH
from ledbld.config.constants import Role
from tests.support.boards import BOARDS, bd81a76, config_of, merged, stretching
from tests.support.rig import Rig, outcomes

WITH_SENSORS = bd81a76(pwm=stretching(), ambient={"device": "als"}, thermal={"zone": "soc"})
WITH_IDLE = bd81a76(idle={"dim_s": 10, "off_s": 30})
restart_or_crash = pytest.mark.parametrize("crash", [False, True], ids=["restart", "crash"])


def delay_sensors(rig, delay_ms=160):
    for sensor in rig.board.sensors.values():
        sensor.read = lambda done, read=sensor.read: rig.clock.call_later(
            delay_ms * 10**6, lambda: read(done)
        )


def published(rig):
    """Returns the state that clients can see."""
    panel = rig.panel
    return panel.state, panel.actual_level, panel.limited_by, list(panel.faults.history)


def assert_unchanged_by_restart(rig, crash=False, for_ms=5000):
    before = published(rig)
    rig.log.clear()
    rig.restart(crash=crash)
    rig.advance(for_ms)
    assert (rig.log, published(rig)) == ([], before)


@pytest.mark.parametrize("recorded", [True, False])
@pytest.mark.parametrize(
    "conditions", [{"temperature_c": 95}, {"ambient_lux": 0}, {"ambient_lux": 50_000}], ids=str
)
def test_with_slow_sensors(tmp_path, conditions, recorded):
    rig = Rig(WITH_SENSORS, runtime_dir=tmp_path if recorded else None, start=False)
    vars(rig.board).update(conditions)
    delay_sensors(rig)
    rig.start()
    assert_unchanged_by_restart(rig)


def test_within_the_sensors_dead_bands(tmp_path):
    rig = Rig(
        merged(WITH_SENSORS, {"ambient": {"curve": [[0, 0], [999, 100]]}}), runtime_dir=tmp_path
    )
    for celsius, lux in ((80, 300), (78, 330)):
        rig.board.temperature_c, rig.board.ambient_lux = celsius, lux
        rig.advance(10_000)
    assert_unchanged_by_restart(rig)
    assert rig.panel.target_level == 826


def test_hot_with_a_failed_temperature_sensor(tmp_path):
    rig = Rig(WITH_SENSORS, runtime_dir=tmp_path)
    for celsius in (95, -127):
        rig.board.temperature_c = celsius
        rig.advance(10_000)
    assert_unchanged_by_restart(rig, for_ms=20_000)


def test_a_boot_does_not_raise_the_brightness_before_the_first_readings():
    rig = Rig(WITH_SENSORS, start=False)
    rig.board.temperature_c = 95
    delay_sensors(rig)
    shown = rig.record(lambda: rig.panel.actual_level)
    rig.start()
    rig.advance(2000)
    assert (shown, shown[-1]) == (sorted(shown), 300)


def test_a_sensor_that_never_responds_delays_the_backlight_by_a_second():
    rig = Rig(WITH_SENSORS, start=False)
    delay_sensors(rig, 10**6)
    rig.daemon.start()
    rig.advance(1300)
    rig.assert_on_at(600)


@restart_or_crash
@pytest.mark.parametrize("idle_ms", [15_000, 40_000])
def test_dimmed_or_off_by_idling(tmp_path, idle_ms, crash):
    rig = Rig(WITH_IDLE, runtime_dir=tmp_path)
    rig.advance(idle_ms)
    assert_unchanged_by_restart(rig, crash)
    rig.advance(10_000)
    assert not rig.enabled
    assert not rig.input_device.send("touch", "press")
    rig.advance(1000)
    rig.assert_on_at(600)


@pytest.mark.parametrize("idle_ms", [5000, 15_000, 40_000])
def test_release_0_1_left_no_record_of_idling(tmp_path, idle_ms):
    rig = Rig(WITH_IDLE, runtime_dir=tmp_path)
    rig.advance(idle_ms)
    (tmp_path / "main.1").touch()
    (tmp_path / "main.2").unlink()
    assert_unchanged_by_restart(rig)


def test_a_panel_in_use_does_not_turn_off_after_a_crash(tmp_path):
    rig = Rig(WITH_IDLE, runtime_dir=tmp_path)
    for _ in range(20):
        rig.advance(5000)
        rig.panel.idle.report_activity()
    assert_unchanged_by_restart(rig, crash=True)


@restart_or_crash
def test_switching_on_after_level_0_returns_to_the_last_nonzero_level(tmp_path, crash):
    rig = Rig(bd81a76(), state_dir=tmp_path / "lib", runtime_dir=tmp_path / "run")
    for level in (250, 0):
        rig.panel.set_level(level)
        rig.advance(2000)
    assert_unchanged_by_restart(rig, crash)
    assert rig.panel.state == "off"
    rig.panel.set_power(True)
    assert rig.panel.user_level == 250
    rig.advance(1000)
    rig.assert_on_at(250)


@restart_or_crash
@pytest.mark.parametrize("target", [0, 1000])
def test_in_mid_fade(tmp_path, target, crash):
    rig = Rig(bd81a76(brightness={"curve": "linear"}), runtime_dir=tmp_path)
    rig.panel.set_level(target, 20_000)
    rig.advance(5000)
    rig.restart(crash=crash)
    rig.advance(14_000)
    assert rig.panel.fading
    duties = [signal.duty for _, _, signal in rig.log]
    # A tick of a long fade is 100 ms, and this one moves by 3% a second.
    assert max(abs(after - before) for before, after in pairwise(duties)) < 0.0035
    rig.advance(700)
    assert rig.panel.actual_level == target


@restart_or_crash
@pytest.mark.parametrize("give_up", ["keep", "off"])
@pytest.mark.parametrize("board", ["BD81A76EFV-M", "BD6583MUV-A-pwmpow", "BD6583MUV-A-pwmdrv"])
def test_faulted_or_held_in_reset(tmp_path, board, give_up, crash):
    rig = Rig(merged(BOARDS[board], {"recovery": {"give_up": give_up}}), runtime_dir=tmp_path)
    rig.panel.set_level(1000)
    rig.chip.inject("led-open", 0)
    # By now, the next retry is over half a minute away.
    rig.advance(70_000)
    assert rig.panel.state == "faulted"
    lifetime = rig.panel.faults.lifetime
    assert_unchanged_by_restart(rig, crash, for_ms=30_000)
    faults = rig.panel.faults
    assert (faults.count, faults.reset_count, faults.lifetime[:2]) == (0, 0, lifetime[:2])
    rig.chip.clear_faults()
    rig.panel.reset()
    rig.advance(2000)
    rig.assert_on_at(1000)


def test_restarts_do_not_postpone_the_slow_retry(tmp_path):
    rig = Rig(bd81a76(recovery={"retry_s": 60, "give_up": "off"}), runtime_dir=tmp_path)
    rig.chip.inject("over-current", 5000)
    for _ in range(7):
        rig.advance(10_000)
        rig.restart()
    rig.advance(1000)
    rig.assert_on_at(600)


@restart_or_crash
def test_restarts_neither_postpone_nor_hasten_the_retries(tmp_path, crash):
    restarted, undisturbed = Rig(bd81a76(), runtime_dir=tmp_path), Rig(bd81a76())
    for rig in (restarted, undisturbed):
        rig.chip.inject("led-open", 0)
    for _ in range(12):
        restarted.advance(49_700)
        restarted.restart(crash=crash)
    undisturbed.advance(12 * 50_000)
    assert restarted.edges("en", False) == pytest.approx(undisturbed.edges("en", False), abs=500)


def test_a_panel_that_release_0_4_had_given_up_on_is_retried_after_the_upgrade(tmp_path):
    rig = Rig(bd81a76(recovery={"retry_s": 0}), runtime_dir=tmp_path)
    rig.chip.inject("output-short", 5000)
    rig.advance(10_000)
    rig.daemon.close()
    shutil.copy(Path(__file__).with_name("release_0_4") / "main.faults.2", tmp_path)
    rig.config = config_of(main=bd81a76())
    rig.new_daemon()
    assert (rig.panel.state, rig.panel.faults.lifetime.resets) == ("faulted", 3)
    rig.start()
    rig.advance(2000)
    rig.assert_on_at(600)
    assert outcomes(rig) == [("fail2", "recovered")]


def test_an_io_error_is_cleared_by_the_next_daemon(tmp_path):
    rig = Rig(bd81a76(), runtime_dir=tmp_path)
    rig.plug(Role.PWM, False)
    rig.pwm.present = True
    rig.restart()
    rig.advance(1000)
    assert [record.outcome for record in rig.panel.faults.history] == ["recovered"]


def test_a_ceiling_whose_table_was_removed_is_not_restored(tmp_path):
    rig = Rig(WITH_IDLE, runtime_dir=tmp_path)
    rig.advance(40_000)
    rig.daemon.close()
    Rig(bd81a76(), runtime_dir=tmp_path).assert_on_at(600)


@pytest.mark.parametrize("text", ["{", "[1]", "7", '{"choice": null}', '{"faults": -1}', "\0\xff"])
def test_a_damaged_record_is_ignored(tmp_path, text):
    for name in ("main.2", "main.faults.2"):
        (tmp_path / name).write_text(text)
    Rig(bd81a76(), runtime_dir=tmp_path).assert_on_at(600)


def test_a_stop_that_keeps_the_backlight_on_wakes_an_idle_panel():
    rig = Rig(merged(WITH_IDLE, {"on_stop": "keep"}))
    rig.advance(40_000)
    rig.daemon.panels.stop(rig.daemon.close)
    rig.advance(1000)
    assert rig.current_ma == rig.approx_healthy_current_ma(600)


def test_a_bootloaders_brightness_falls_to_the_ceiling_and_no_further():
    rig = Rig(WITH_SENSORS, start=False)
    rig.pwm.preset(PwmState(800_000, 800_000, enabled=True))
    rig.chip.preset(en=HIGH)
    rig.board.temperature_c = 95
    shown = rig.record(lambda: rig.panel.actual_level)
    rig.start()
    assert (shown[1:], shown[1], shown[-1]) == (sorted(shown[1:], reverse=True), 1000, 300)


def test_after_the_down_key_has_postponed_turning_off(tmp_path):
    rig = Rig(merged(WITH_IDLE, {"keys": {}}), runtime_dir=tmp_path)
    rig.advance(28_000)
    for phase in ("press", "release"):
        rig.input_device.send("down", phase)
    rig.advance(5000)
    assert_unchanged_by_restart(rig)


def test_in_sunlight_with_a_failed_light_sensor(tmp_path):
    rig = Rig(WITH_SENSORS, runtime_dir=tmp_path)
    rig.board.ambient_lux = 50_000
    rig.advance(20_000)
    rig.board.sensors["ambient"].present = False
    rig.advance(20_000)
    assert_unchanged_by_restart(rig, for_ms=20_000)
    assert rig.panel.actual_level == 1000
