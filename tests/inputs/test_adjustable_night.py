"""With `night.adjustable`, a change of level at night moves only the night's level."""

import json

import pytest

from tests.support.boards import bd81a76, config_of, merged
from tests.support.busctl import SIMULATOR
from tests.support.rig import Rig

TABLE = bd81a76(night={"line": "HEADLIGHTS", "adjustable": True}, keys={})


def shown(rig, night=None):
    if night is not None:
        rig.board.night_line.set_active(night)
    rig.advance(10_000)
    return rig.panel.actual_level


def press(rig, key, times=1):
    for _ in range(times):
        for phase in ("press", "release"):
            rig.input_device.send(key, phase)
        rig.advance(300)
    return rig.panel.actual_level


def at_night(table=TABLE, **options):
    rig = Rig(table, **options)
    shown(rig, night=True)
    return rig


def test_the_keys_move_the_nights_level_and_leave_the_days():
    rig = at_night()
    assert [press(rig, "up") for _ in range(8)] == list(range(250, 601, 50))
    assert [press(rig, "up", 5), press(rig, "down", 3)] == [600, 450]
    assert [shown(rig, night) for night in (False, True)] == [600, 450]


def test_without_night_adjustable_the_keys_move_the_days_level():
    rig = at_night(merged(TABLE, {"night": {"adjustable": None}}))
    assert (press(rig, "up", 8), shown(rig, night=False)) == (200, 1000)


def test_a_level_that_is_set_at_night_is_the_nights():
    rig = at_night()
    for level in (0, 70):
        rig.panel.set_level(level)
        assert shown(rig) == level
    assert shown(rig, night=False) == 600


def test_up_shows_where_the_light_sensor_asks_for_less_than_the_ceiling():
    rig = at_night(merged(TABLE, {"ambient": {"device": "als"}}))
    rig.board.ambient_lux = 0
    before = shown(rig)
    assert press(rig, "up", 4) == before + 200
    rig.board.ambient_lux = 500
    assert shown(rig, night=False) == pytest.approx(650, abs=25)


def test_a_desktop_sees_the_level_that_it_moves():
    rig = at_night(merged(TABLE, {"backlight": {}}))
    display = rig.board.display
    display.write_brightness(display.brightness + 50)
    assert (shown(rig), display.brightness) == (250, 250)


@pytest.mark.parametrize(
    ("steps", "change", "level"), [(2, {}, 400), (2, {"ceiling_percent": 30}, 300), (-9, {}, 50)]
)
def test_the_nights_level_is_saved_until_its_key_is_edited_and_is_readable_at_boot(
    tmp_path, steps, change, level
):
    rig = at_night(state_dir=tmp_path)
    rig.panel.adjust(100 * steps)
    rig.daemon.close()
    assert shown(at_night(merged(TABLE, {"night": change}), state_dir=tmp_path)) == level


def test_the_nights_level_survives_a_crash_and_a_reload_of_another_key(tmp_path):
    rig = at_night(runtime_dir=tmp_path)
    press(rig, "up")
    rig.restart(crash=True)
    rig.daemon.reload(config_of(main=merged(TABLE, {"night": {"fade_ms": 500}})))
    assert shown(rig) == 250
    rig.daemon.reload(config_of(main=merged(TABLE, {"night": {"adjustable": False}})))
    assert shown(rig) == 200


SLOW = merged(TABLE, {"night": {"fade_ms": 1_800_000}})
SENSED = merged(TABLE, {"ambient": {"device": "als"}})


@pytest.mark.parametrize("boot", [False, True])
def test_up_from_level_0_is_brighter_at_each_press_and_the_day_stays(boot, tmp_path):
    rig = at_night(state_dir=tmp_path)
    rig.panel.set_level(0)
    if boot:
        rig.daemon.close()
        rig = at_night(state_dir=tmp_path)
    levels = [shown(rig), *(press(rig, "up") for _ in range(6))]
    assert levels == list(range(levels[0], levels[0] + 301, 50))
    assert shown(rig, night=False) == 600


def test_a_level_of_0_ends_at_dawn():
    rig = at_night()
    rig.panel.set_level(0)
    assert [shown(rig, night) for night in (True, False, True)] == [0, 600, 200]


@pytest.mark.parametrize("day", [0, 1, 50])
def test_an_unreadable_day_does_not_hold_the_night_down(day, tmp_path):
    rig = Rig(TABLE, runtime_dir=tmp_path)
    rig.panel.set_level(day)
    assert shown(rig, night=True) == day
    assert press(rig, "up", 6) == day + 300
    rig.restart()
    assert shown(rig) == day + 300
    assert shown(rig, night=False) == (day or 600)


@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize(("level", "day"), [(800, 800), (100, 600), (0, 0)])
def test_a_level_set_at_night_ends_the_days_level_of_0(level, day, restart, tmp_path):
    rig = Rig(TABLE, runtime_dir=tmp_path)
    rig.panel.set_level(0)
    shown(rig, night=True)
    levels = rig.record(lambda: rig.panel.actual_level)
    rig.panel.set_level(level)
    assert shown(rig) == max(levels) == level
    if restart:
        rig.restart()
    assert shown(rig, night=False) == day


@pytest.mark.parametrize(
    "ask", [lambda rig: rig.panel.set_level(800), lambda rig: press(rig, "up")]
)
def test_ending_the_days_level_of_0_at_night_does_not_correct_the_ambient_curve(ask):
    rig = Rig(SENSED)
    day = shown(rig)
    rig.panel.set_level(0)
    shown(rig, night=True)
    ask(rig)
    assert shown(rig) > 0
    assert shown(rig, night=False) == day


def test_down_at_night_leaves_the_days_level_of_0():
    rig = Rig(TABLE)
    rig.panel.set_level(0)
    shown(rig, night=True)
    assert (press(rig, "down"), shown(rig, night=False)) == (0, 0)


@pytest.mark.parametrize("key", ["up", "down"])
def test_a_step_in_a_fade_to_0_at_dusk_does_not_leave_the_backlight_on_only_until_dawn(key):
    rig = Rig(SLOW)
    rig.panel.set_level(0, 600_000)
    shown(rig, night=True)
    press(rig, key)
    rig.advance(1_800_000)
    on_at_night = shown(rig) > 0
    rig.board.night_line.set_active(False)
    rig.advance(1_800_000)
    assert (shown(rig) > 0) == on_at_night


def test_up_under_a_dim_day_does_not_lower_the_nights_level():
    rig = at_night()
    rig.panel.set_level(400)
    shown(rig, night=False)
    rig.panel.set_level(100)
    shown(rig, night=True)
    assert press(rig, "up") == 100
    shown(rig, night=False)
    rig.panel.set_level(600)
    assert shown(rig, night=True) == 400


def test_steps_show_at_once_in_a_slow_dusk_and_dawn_and_leave_their_ends():
    rig = Rig(SLOW)
    for night, key, steps, end in ((True, "down", -5, 200), (False, "up", 7, 600)):
        rig.board.night_line.set_active(night)
        rig.advance(30_000)
        before = rig.panel.actual_level
        assert press(rig, key, abs(steps)) == pytest.approx(before + 50 * steps, abs=3)
        rig.advance(1_800_000)
        assert rig.panel.actual_level == end


def test_a_step_past_the_end_of_dusk_becomes_the_nights_level():
    rig = Rig(SLOW)
    shown(rig, night=True)
    stepped = press(rig, "down", 10)
    rig.advance(1_800_000)
    assert rig.panel.actual_level == stepped == pytest.approx(97, abs=3)


@pytest.mark.parametrize("boot", [False, True])
def test_steps_up_and_down_at_night_leave_the_ambient_curve_unchanged(boot, tmp_path):
    def curve(rig, night):
        shown(rig, night)
        levels = []
        for rig.board.ambient_lux in (5, 20, 50, 200, 2):
            rig.advance(40_000)
            levels.append(rig.panel.actual_level)
        return levels

    rig = Rig(SENSED, state_dir=tmp_path)
    # The sensor's filter then comes from the same light each time.
    curve(rig, night=True)
    before = curve(rig, night=False), curve(rig, night=True)
    press(rig, "up", 10)
    if boot:
        rig.restart()
        shown(rig)
    press(rig, "down", 10)
    assert (curve(rig, night=False), curve(rig, night=True)) == before


def test_a_night_that_release_0_3_has_saved_keeps_its_meaning(tmp_path):
    entry = {"level": 600, "max": 1000, "auto": True, "ambient_shift": 0}
    entry["night"] = {"level": 400, "ceiling_percent": 20}
    (tmp_path / "state.json").write_text(json.dumps({"version": 1, "panels": {"main": entry}}))
    rig = at_night(SENSED, state_dir=tmp_path)
    assert shown(rig) == 400
    rig.board.ambient_lux = 0
    assert shown(rig) == pytest.approx(100, abs=2)


def test_ledblctl_prints_the_level_that_it_has_moved(bus):
    bus.daemon(main=TABLE)
    bus.busctl.set("NightLine", "b", "true", SIMULATOR)
    bus.busctl.wait(ActualBrightness=200)
    printed = [bus.ledblctl("-m", "set", "10%+").stdout for _ in range(2)]
    assert printed == [f"main,backlight,{each}0,{each}%,1000\n" for each in (30, 40)]
    assert bus.ledblctl("get").stdout == "400\n"
    bus.busctl.wait(Brightness=600, TargetBrightness=600, LimitedBy="night")


def test_steps_past_the_end_of_dusk_can_be_undone():
    stepped, alone = Rig(SLOW), Rig(SLOW)
    for rig, keys in ((stepped, ("down", "up")), (alone, ("touch", "touch"))):
        shown(rig, night=True)
        for key in keys:
            press(rig, key, 10)
        rig.advance(900_000)
    assert stepped.panel.actual_level == alone.panel.actual_level


def test_steps_up_and_down_by_day_leave_no_correction():
    rig = Rig(SENSED)
    before = rig.panel.setting
    for key in ("up", "down"):
        press(rig, key, 3)
    assert rig.panel.setting == before


@pytest.mark.parametrize(("key", "level"), [(None, 300), ("down", 150)])
def test_a_late_state_directory_restores_the_nights_level_unless_it_was_changed(
    key, level, tmp_path
):
    earlier = at_night(state_dir=tmp_path / "saved")
    press(earlier, "up", 2)
    earlier.daemon.close()
    rig = at_night(state_dir=tmp_path / "lib")
    if key:
        press(rig, key)
    (tmp_path / "lib").rename(tmp_path / "covered")
    (tmp_path / "saved").rename(tmp_path / "lib")
    rig.daemon.mounts_changed()
    assert shown(rig) == level
