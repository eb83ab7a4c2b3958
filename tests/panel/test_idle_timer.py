"""The idle timer dims a panel, turns it off and wakes it. Includes `Sleep` and inhibitors.

tests/inputs/test_activity.py tests which input reaches applications.
"""

import pytest

from tests.support.boards import bd81a76, config_of, merged
from tests.support.idle import IDLING, shown, touch
from tests.support.rig import Rig


def test_dim_then_off_counted_from_the_last_input():
    rig = Rig(IDLING)
    rig.advance(8000)
    touch(rig)
    rig.advance(9900)
    assert shown(rig) == (600, "")
    rig.advance(500)
    assert shown(rig) == (100, "idle")
    rig.advance(20_000)
    assert (shown(rig), rig.enabled, rig.panel.setting.level) == ((0, "idle"), False, 600)
    assert rig.only_polls


def test_dimming_never_brightens():
    rig = Rig(merged(IDLING, {"brightness": {"default_percent": 3}}))
    rig.advance(15_000)
    assert (shown(rig), rig.log) == ((30, ""), [])


@pytest.mark.parametrize("after_ms", [15_000, 40_000])
def test_a_level_set_while_idle_is_restored_on_waking(after_ms):
    rig = Rig(IDLING)
    rig.advance(after_ms)
    rig.panel.set_level(800)
    rig.advance(1000)
    assert rig.panel.actual_level <= 100
    rig.panel.idle.report_activity()
    rig.advance(1000)
    rig.assert_on_at(800)


def test_down_on_a_dimmed_panel_postpones_turning_off():
    rig = Rig(IDLING)
    rig.advance(25_000)
    for phase in ("press", "release"):
        rig.input_device.send("down", phase)
    rig.advance(19_000)
    assert shown(rig) == (100, "idle")
    rig.advance(2000)
    assert shown(rig) == (0, "idle")


@pytest.mark.parametrize("idle", [{"dim_s": 20}, {"off_s": 900}, {"devices": ["ledbld*"]}])
def test_a_reload_leaves_an_idle_panel_off(idle):
    rig = Rig(IDLING)
    rig.advance(40_000)
    rig.log.clear()
    rig.daemon.reload(config_of(main=merged(IDLING, {"idle": idle})))
    rig.advance(1000)
    assert rig.log == []
    assert touch(rig) == (False, False)


@pytest.mark.parametrize("event", ["resume", "power"])
def test_a_resume_and_power_on_are_activity(event):
    rig = Rig(IDLING)
    rig.advance(40_000)
    if event == "power":
        rig.panel.set_power(True)
    else:
        rig.daemon.panels.suspend(lambda: None)
        rig.daemon.panels.resume()
    rig.advance(9000)
    rig.assert_on_at(600)


def test_a_panel_that_nothing_could_wake_stays_on():
    rig = Rig(IDLING)
    rig.advance(40_000)
    rig.input_device.unplug()
    rig.advance(100_000)
    rig.assert_on_at(600)
    rig.daemon.devices_changed()
    rig.advance(9000)
    assert shown(rig) == (600, "")
    rig.advance(2000)
    assert shown(rig) == (100, "idle")


def test_an_inhibitor_wakes_the_panel_and_its_release_restarts_the_timer():
    rig = Rig(IDLING)
    rig.advance(40_000)
    rig.panel.idle.set_inhibited(True)
    rig.advance(100_000)
    rig.panel.idle.set_inhibited(False)
    rig.advance(9000)
    assert (shown(rig), rig.input_device.grabbed) == ((600, ""), False)
    rig.advance(2000)
    assert shown(rig) == (100, "idle")


def test_a_reload_that_removes_idling_wakes_the_panel():
    rig = Rig(IDLING)
    rig.advance(40_000)
    rig.daemon.reload(config_of(main=IDLING))
    rig.advance(1000)
    assert shown(rig) == (0, "idle")
    rig.daemon.reload(config_of(main=bd81a76()))
    rig.advance(1000)
    assert (shown(rig), rig.input_device.grabbed) == ((600, ""), False)


@pytest.mark.parametrize("idle", [None, {"dim_s": 600}, {"off_s": 600}], ids=str)
def test_sleep_lasts_until_a_touch_which_is_withheld_from_applications(idle, tmp_path):
    rig = Rig(bd81a76(idle=idle), runtime_dir=tmp_path)
    for _ in range(2):
        rig.panel.idle.set_inhibited(True)
        rig.panel.idle.sleep()
        rig.advance(1000)
        rig.restart()
        for inhibited in (True, False):
            rig.panel.idle.set_inhibited(inhibited)
        rig.advance(3_600_000)
        assert (rig.enabled, rig.panel.limited_by) == (False, "idle")
        assert touch(rig) == (False, False)
        rig.assert_on_at(600)
        assert touch(rig) == (True, True)


@pytest.mark.parametrize("key", ["touch", "up"])
def test_the_press_that_asked_for_sleep_does_not_end_it(key):
    rig = Rig(bd81a76())
    rig.input_device.send(key, "press")
    rig.panel.idle.sleep()
    assert rig.input_device.send(key, "release")
    rig.advance(1000)
    assert (rig.enabled, touch(rig), rig.enabled) == (False, (False, False), True)


def test_a_key_that_stays_down_does_not_keep_its_device_from_ending_a_sleep():
    rig = Rig(bd81a76())
    rig.input_device.send("down", "press")
    rig.panel.idle.sleep()
    rig.advance(20_000)
    assert not rig.enabled
    touch(rig)
    rig.assert_on_at(600)


def test_a_sleep_leaves_a_panel_with_no_idle_table_as_it_was():
    rig = Rig(bd81a76())
    rig.panel.idle.sleep()
    rig.panel.set_power(True)
    rig.advance(3_600_000)
    rig.assert_on_at(600)
    rig.panel.set_power(False)
    rig.advance(1000)
    assert touch(rig) == (True, True)


@pytest.mark.parametrize("before", [None, {"off_s": 30, "devices": []}])
def test_idle_time_counts_from_the_reload_that_opens_the_input_devices(before):
    rig = Rig(bd81a76(idle=before and before | {"off_s": 7200}))
    rig.advance(3_600_000)
    rig.daemon.reload(config_of(main=IDLING))
    rig.advance(9000)
    assert shown(rig) == (600, "")
    rig.advance(2000)
    assert shown(rig) == (100, "idle")


def test_the_panel_dims_to_the_configured_level():
    rig = Rig(merged(IDLING, {"idle": {"dim_percent": 25}}))
    rig.advance(15_000)
    assert shown(rig) == (250, "idle")


def test_the_panel_does_not_idle_during_a_stop_with_keep():
    rig = Rig(merged(IDLING, {"on_stop": "keep"}))
    rig.daemon.panels.stop(lambda: None)
    rig.advance(60_000)
    assert shown(rig) == (600, "")


def test_a_new_idle_table_counts_from_its_reload_if_the_devices_were_already_open():
    rig = Rig(bd81a76())
    rig.panel.set_idle_time("off_s", 7200)
    rig.advance(3_600_000)
    rig.daemon.reload(config_of(main=merged(IDLING, {"keys": None})))
    rig.advance(9000)
    assert shown(rig) == (600, "")
