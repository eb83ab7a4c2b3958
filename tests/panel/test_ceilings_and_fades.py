"""How ceilings, fades, steps and reloads interact, on the board of etc/kiosk.toml."""

import tomllib
from itertools import pairwise

import pytest

from ledbld.base.dbus_api import InvalidArgsError
from tests.support.boards import config_of, merged
from tests.support.process import PROJECT
from tests.support.rig import Rig

KIOSK = tomllib.loads((PROJECT / "etc/kiosk.toml").read_text())["panel"]["main"]
AWAKE = merged(KIOSK, {"idle": None, "ambient": {"smoothing_s": 0}})
MANUAL = merged(AWAKE, {"ambient": {"auto": False}})


def settle(rig, **world):
    vars(rig.board).update(world)
    rig.advance(10_000)
    return rig.panel.actual_level


def test_up_under_a_thermal_ceiling_in_sunlight_does_not_dim_the_evening_level():
    rig = Rig(AWAKE)
    evening = settle(rig, ambient_lux=40)
    assert settle(rig, ambient_lux=50_000, temperature_c=95) == 300
    assert (rig.panel.adjust(50), rig.panel.limited_by) == (1000, "thermal")
    assert settle(rig, ambient_lux=40, temperature_c=25) == evening


@pytest.mark.parametrize(
    "ceiling", [{"thermal": {"start_c": 0, "end_c": 9}}, {"idle": {"dim_s": 1}}]
)
def test_down_under_a_ceiling_moves_the_curve_by_one_step(ceiling):
    rig = Rig(merged(AWAKE, ceiling))
    settle(rig, ambient_lux=50_000)
    for phase in ("press", "release"):
        rig.input_device.send("down", phase)
    rig.daemon.reload(config_of(main=AWAKE))
    assert settle(rig) == 950


def test_up_from_level_0_does_not_correct_the_ambient_curve():
    rig = Rig(AWAKE)
    level = settle(rig)
    rig.panel.set_level(0, 0)
    rig.input_device.send("up", "press")
    rig.input_device.send("up", "release")
    assert settle(rig) == level


def fading(start, target):
    rig = Rig(MANUAL)
    rig.panel.set_level(start, 0)
    rig.advance(1000)
    rig.panel.set_level(target, 600_000)
    return rig


def test_a_long_fade_does_not_defeat_the_thermal_ceiling():
    rig = fading(1000, 200)
    rig.board.temperature_c = 120
    rig.advance(2000 + 1000)
    assert (rig.panel.actual_level, rig.panel.limited_by) == (300, "thermal")
    rig.advance(560_000)
    assert (rig.panel.actual_level, rig.panel.limited_by) == (pytest.approx(249, abs=1), "")


def test_a_long_fade_does_not_defeat_off():
    rig = fading(1000, 0)
    rig.panel.set_power(False)
    rig.advance(200)
    assert (rig.current_ma, rig.panel.state) == (0, "off")


def test_a_ceiling_does_not_speed_a_rise():
    rig = fading(10, 1000)
    shown = rig.record(lambda: rig.panel.actual_level)
    rig.board.temperature_c = 71
    rig.advance(60_000)
    assert (shown[-1], max(after - before for before, after in pairwise(shown))) == (109, 1)


def test_a_ceiling_takes_its_whole_fade_however_low_the_level():
    rig = Rig(merged(MANUAL, {"brightness": {"default_percent": 10}}))
    for power, halfway in ((False, 50), (True, 50)):
        rig.panel.set_power(power)
        rig.advance(75)
        assert rig.panel.actual_level == halfway
        rig.advance(1000)


def test_the_thermal_ceiling_is_reported_when_it_limits_only_the_automatic_level():
    rig = Rig(merged(AWAKE, {"brightness": {"default_percent": 15}}))
    assert settle(rig, ambient_lux=50_000, temperature_c=95) == 300
    assert (rig.panel.target_level, rig.panel.limited_by) == (1000, "thermal")


def test_power_on_after_level_0_restores_the_last_nonzero_level():
    rig = Rig(MANUAL)
    for level in (420, 0):
        rig.panel.set_level(level)
    rig.panel.set_power(True)
    assert settle(rig) == 420


@pytest.mark.parametrize(
    "change", [{"thermal": {"interval_ms": 500}}, {"ambient": {"dwell_s": 1}}, {"keys": None}]
)
@pytest.mark.parametrize("world", [{"ambient_lux": 0}, {"ambient_lux": 9000, "temperature_c": 80}])
def test_a_reload_does_not_lift_a_ceiling_even_briefly(change, world):
    rig = Rig(AWAKE)
    settle(rig, **world)
    rig.log.clear()
    rig.daemon.reload(config_of(main=merged(AWAKE, change)))
    settle(rig)
    assert rig.log == []


def test_a_reload_applies_an_edit_of_auto_and_otherwise_keeps_the_users_choice():
    rig = Rig(AWAKE)
    rig.daemon.reload(config_of(main=MANUAL))
    assert settle(rig, ambient_lux=0) == 600
    rig.panel.set_auto(True)
    rig.daemon.reload(config_of(main=merged(MANUAL, {"ambient": {"dwell_s": 1}})))
    assert settle(rig) == 100


def test_a_reload_applies_a_new_recovery_table():
    rig = Rig(AWAKE)
    rig.daemon.reload(config_of(main=merged(AWAKE, {"recovery": {"attempts": 1, "retry_s": 0}})))
    rig.chip.inject("over-current", 0)
    settle(rig)
    assert (rig.panel.state, rig.panel.faults.reset_count) == ("faulted", 1)


@pytest.mark.parametrize(("start", "end", "step"), [(10, 1000, -50), (1000, 10, 50)])
def test_a_step_against_a_long_fade_does_not_hurry_it(start, end, step):
    rig = Rig(MANUAL)
    rig.panel.set_level(start, 0)
    rig.panel.set_level(end, 100_000)
    rig.advance(1000)
    rig.panel.adjust(step)
    assert abs(settle(rig) - start) < 120
    rig.advance(100_000)
    assert rig.panel.actual_level == end + step


def test_a_change_of_ambient_light_moves_a_long_fades_target_and_keeps_its_pace():
    rig = Rig(AWAKE)
    rig.panel.set_level(100, 0)
    rig.panel.set_level(900, 600_000)
    assert settle(rig, ambient_lux=400) < 120
    assert rig.panel.target_level > 900
    rig.advance(290_000)
    assert rig.panel.actual_level == pytest.approx(510, abs=20)


def test_a_step_along_a_long_fade_shows_and_does_not_hurry_it():
    rig = fading(100, 900)
    rig.panel.adjust(50)
    assert settle(rig) == pytest.approx(163, abs=2)


def test_a_ceiling_is_reported_until_its_fade_has_ended():
    rig = Rig(merged(MANUAL, {"night": {"line": "LIGHTS", "fade_ms": 180_000}}))
    for night, ms in ((True, 190_000), (False, 1000)):
        rig.board.night_line.set_active(night)
        rig.advance(ms)
    rig.panel.set_level(1000)
    assert (settle(rig) < 260, rig.panel.limited_by) == (True, "night")
    rig.advance(180_000)
    assert (rig.panel.actual_level, rig.panel.limited_by) == (1000, "")


def test_the_limiting_ceiling_is_reported_and_not_one_that_is_still_fading_in():
    rig = Rig(merged(MANUAL, {"night": {"line": "LIGHTS", "fade_ms": 1_800_000}}))
    rig.board.night_line.set_active(True)
    settle(rig)
    assert (settle(rig, temperature_c=95), rig.panel.limited_by) == (300, "thermal")


def test_a_step_up_and_a_step_down_leave_a_long_fade_unchanged():
    plain, stepped = Rig(MANUAL), Rig(MANUAL)
    for rig in (plain, stepped):
        rig.panel.set_level(900, 100_000)
    for step in (50, -50):
        for rig in (plain, stepped):
            rig.advance(20_000)
        stepped.panel.adjust(step)
    assert settle(stepped) == settle(plain)


def test_the_same_level_with_no_fade_ends_a_long_fade():
    rig = Rig(MANUAL)
    for fade_ms in (100_000, 0):
        rig.panel.set_level(900, fade_ms)
    assert rig.panel.actual_level == 900


def test_off_leaves_a_level_of_0():
    rig = Rig(MANUAL)
    rig.panel.set_level(0)
    rig.panel.set_power(False)
    assert rig.panel.user_level == 0


def test_a_step_with_a_fade_that_is_too_long_is_rejected():
    with pytest.raises(InvalidArgsError, match="is too long"):
        Rig(MANUAL).panel.adjust(50, 2**32 - 1)


def test_a_reload_applies_a_new_ambient_curve():
    rig = Rig(AWAKE)
    rig.daemon.reload(config_of(main=merged(AWAKE, {"ambient": {"curve": [[0, 77], [9, 77]]}})))
    assert settle(rig) == 770


def test_a_suspend_during_a_stop_with_keep_leaves_the_backlight_on():
    rig = Rig(merged(MANUAL, {"on_stop": "keep"}))
    rig.daemon.panels.stop(lambda: None)
    rig.daemon.panels.suspend(lambda: None)
    assert settle(rig) > 0
