import pytest

from tests.support.boards import bd81a76, config_of, merged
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


def test_without_the_key_the_days_level_moves():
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
    dark = shown(rig)
    assert press(rig, "up", 4) == dark + 200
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
def test_it_is_saved_until_the_file_is_edited_and_boots_readable(tmp_path, steps, change, level):
    rig = at_night(state_dir=tmp_path)
    rig.panel.adjust(100 * steps)
    rig.daemon.close()
    assert shown(at_night(merged(TABLE, {"night": change}), state_dir=tmp_path)) == level


def test_it_outlasts_a_crash_and_a_reload_of_another_key(tmp_path):
    rig = at_night(runtime_dir=tmp_path)
    press(rig, "up")
    rig.restart(crash=True)
    rig.daemon.reload(config_of(main=merged(TABLE, {"night": {"fade_ms": 500}})))
    assert shown(rig) == 250
    rig.daemon.reload(config_of(main=merged(TABLE, {"night": {"adjustable": False}})))
    assert shown(rig) == 200
