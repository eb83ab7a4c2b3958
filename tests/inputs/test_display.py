"""Blanking and the backlight class device. tests/kernel/display runs them on the real module."""

import pytest

from ledbld.backend.linux.module_backlight import display_is_blank
from ledbld.backend.ports import DeviceError
from ledbld.config.errors import ConfigError
from tests.support.boards import BOARDS, apart, bd81a76, config_of, kernel, merged
from tests.support.busctl import SIMULATOR
from tests.support.rig import Rig
from tests.support.sysfs import add_device

TABLES = [{"backlight": {}}, {"display": {"connector": "DSI-1"}}]
either_table = pytest.mark.parametrize("table", TABLES, ids=["backlight", "display"])


def with_range(max_brightness, **more):
    rig = Rig(bd81a76(backlight={}, **more), start=False)
    rig.board.display.max_brightness = max_brightness
    rig.start()
    return rig, rig.board.display


def test_the_chip_is_in_reset_when_a_blank_returns_whatever_fade_runs():
    rig, display = with_range(7)
    rig.panel.set_level(1000, 600_000)
    display.set_blank(True)
    assert (rig.enabled, rig.panel.limited_by, rig.panel.setting.power) == (False, "display", True)


@either_table
def test_a_blank_outlasts_a_new_level_a_reload_and_a_restart(table, tmp_path):
    board = merged(BOARDS["BD6581GU-pwmpow"], table)
    rig = Rig(board, runtime_dir=tmp_path)
    rig.board.display.set_blank(True)
    rig.advance(1000)
    rig.log.clear()
    rig.panel.set_level(300)
    rig.daemon.reload(config_of(main=merged(board, {"keys": {}})))
    rig.restart()
    rig.advance(1000)
    assert (rig.log, rig.enabled) == ([], False)
    rig.board.display.set_blank(False)
    rig.advance(1000)
    rig.assert_on_at(300)


@either_table
def test_a_touch_reaches_the_compositor_that_blanked_the_display(table):
    rig = Rig(bd81a76(idle={"off_s": 30}, **table))
    rig.board.display.set_blank(True)
    rig.advance(1000)
    assert rig.input_device.send("touch", "press")
    rig.input_device.send("touch", "release")
    rig.advance(60_000)
    rig.board.display.set_blank(False)
    rig.advance(1000)
    rig.assert_on_at(600)


def test_a_small_max_brightness_does_not_round_the_level():
    rig, display = with_range(7)
    for level, shown in ((333, 2), (1, 1), (620, 4), (0, 0), (1000, 7), (555, 4)):
        rig.panel.set_level(level, 0)
        display.write_brightness(display.brightness)
        for blank in (True, False):
            display.set_blank(blank)
        assert (display.brightness, rig.panel.target_level) == (shown, level)
    display.write_brightness(1)
    assert rig.panel.target_level == 143


def test_a_large_max_brightness_keeps_the_written_raw_value():
    rig, display = with_range(4095)
    for brightness in (1, 2, 4000, 4001, 4002):
        display.write_brightness(brightness)
        rig.advance(300)
        assert display.brightness == brightness
    rig.assert_on_at(977)


def test_the_device_shows_the_sensors_level_and_no_ceiling():
    ambient = {"device": "als", "curve": [[0, 90], [1000, 90]]}
    rig, display = with_range(100, ambient=ambient, idle={"dim_s": 1})
    rig.advance(5000)
    assert (display.brightness, rig.panel.actual_level, rig.panel.setting.level) == (90, 100, 600)


@pytest.mark.parametrize("was_on", [False, True])
def test_the_backlight_is_unchanged_until_the_display_driver_reports(was_on):
    rig = Rig(bd81a76(backlight={}), start=was_on)
    rig.board.display.blank = rig.board.display.awaiting_display = True
    rig.restart()
    rig.advance(1000)
    assert (rig.enabled, rig.edges("en", not was_on)) == (was_on, [])
    rig.board.display.set_blank(False)
    rig.advance(1000)
    rig.assert_on_at(600)


@either_table
def test_a_missing_display_device_leaves_the_panel_on_and_is_logged_once(table, caplog):
    def missing(_):
        raise DeviceError("it is not there")

    rig = Rig(bd81a76(**table), start=False)
    rig.board.open_module_backlight = rig.board.display_is_blank = missing
    rig.start()
    for _ in range(2):
        rig.advance(5000)
        rig.daemon.devices_changed()
    rig.assert_on_at(600)
    assert caplog.text.count("it is not there") == 1


def test_conflicting_tables_are_rejected():
    with pytest.raises(ConfigError, match="already follows the display"):
        config_of(main=bd81a76(**TABLES[0], **TABLES[1]))
    with pytest.raises(ConfigError, match="the unnamed backlight is already used"):
        config_of(main=bd81a76(backlight={}), rear=apart(bd81a76(backlight={}), "rear"))


def test_a_connector_is_found_whatever_its_cards_number(tmp_path):
    add_device(tmp_path, "class/drm/card3-HDMI-A-1", "gpu", dpms="Standby")
    add_device(tmp_path, "class/drm/card3-DSI-1", "gpu", dpms="On")
    names = ("HDMI-A-1", "DSI-1", "card3-DSI-1")
    assert [display_is_blank(tmp_path, name) for name in names] == [True, False, False]
    with pytest.raises(DeviceError, match="no connector 'A-1'"):
        display_is_blank(tmp_path, "A-1")


@either_table
def test_blanking_can_be_tried_without_hardware(bus, table):
    bus.daemon(main=bd81a76(**table))
    bus.busctl.set("DisplayBlanked", "b", "true", SIMULATOR)
    bus.busctl.wait(State="off", LimitedBy="display")
    bus.busctl.set("DisplayBlanked", "b", "false", SIMULATOR)
    bus.busctl.wait(State="on", ActualBrightness=600)


@pytest.mark.parametrize("table", [{"backlight": {}}, {"display": {"connector": "DSI-1"}}])
def test_a_start_under_a_blanked_display_gives_no_flash(table):
    rig = Rig(bd81a76(**table), start=False)
    rig.board.display.blank = True
    rig.daemon.start()
    rig.advance(2000)
    assert rig.edges("en", True) == []


@either_table
@pytest.mark.parametrize("key", ["toggle", "down"])
def test_the_key_that_unblanks_a_display_does_nothing_else(table, key):
    rig = Rig(bd81a76(keys={}, **table))
    rig.board.display.set_blank(True)
    rig.advance(1000)
    for phase in ("press", "release"):
        assert rig.input_device.send(key, phase)
    rig.board.display.set_blank(False)
    rig.advance(1000)
    rig.assert_on_at(600)


@pytest.mark.parametrize(("old", "new"), [TABLES, TABLES[::-1]])
def test_a_blank_outlasts_a_reload_from_one_table_to_the_other(old, new):
    rig = Rig(bd81a76(**old))
    rig.board.display.set_blank(True)
    rig.advance(1000)
    rig.log.clear()
    rig.daemon.reload(config_of(main=bd81a76(**new)))
    rig.advance(1000)
    assert rig.log == []
    rig.daemon.reload(config_of(main=bd81a76()))
    rig.advance(1000)
    rig.assert_on_at(600)


@either_table
def test_a_stop_with_keep_turns_the_backlight_on_under_a_blanked_display(table):
    rig = Rig(bd81a76(on_stop="keep", **table))
    rig.board.display.set_blank(True)
    rig.advance(1000)
    rig.daemon.panels.stop(lambda: None)
    rig.advance(1000)
    rig.assert_on_at(600)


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


def test_a_kernel_panel_idles_after_an_unblank_that_nothing_announces():
    rig = Rig(kernel(idle={"off_s": 60}))
    rig.board.display.set_blank(True)
    rig.advance(120_000)
    rig.board.display.set_blank(False)
    rig.advance(6000)
    assert (rig.panel.state, bool(rig.current_ma)) == ("on", True)
    rig.advance(61_000)
    assert (rig.panel.limited_by, rig.current_ma) == ("idle", 0)


def test_a_sleep_is_not_undone_by_an_unblank_that_came_just_before_it():
    rig = Rig(bd81a76(display={"connector": "DSI-1"}))
    rig.board.display.set_blank(True)
    rig.advance(1000)
    rig.board.display.set_blank(False)
    rig.panel.idle.sleep()
    rig.advance(2000)
    assert (rig.panel.limited_by, rig.current_ma) == ("idle", 0)


def test_no_touch_passes_while_the_chip_starts_after_an_unblank_has_ended_a_sleep():
    rig = Rig(bd81a76(display={"connector": "DSI-1"}))
    rig.panel.idle.sleep()
    for blank in (True, False):
        rig.advance(1000)
        rig.board.display.set_blank(blank)
    rig.advance_until(lambda: rig.enabled)
    assert (rig.current_ma, rig.board.send_input("touch", "press")) == (0, False)
