"""The grabbing of input devices: which input wakes a panel, and which reaches applications."""

import pytest

from ledbld.backend.ports import DeviceError
from ledbld.backend.sim.ports import SimInputDevice
from ledbld.base.dbus_api import NotSupportedError
from tests.support.boards import apart, bd81a76, bd658x, config_of, generic, merged
from tests.support.idle import IDLING, after, shown, touch
from tests.support.rig import Rig


def refuse_a_grab(exclusive):
    raise DeviceError("another program has it")


def test_the_waking_touch_does_not_reach_the_application():
    rig = Rig(IDLING)
    rig.advance(40_000)
    assert touch(rig) == (False, False)
    rig.assert_on_at(600)
    assert touch(rig) == (True, True)


def test_a_touch_on_a_dimmed_panel_reaches_the_application():
    rig = Rig(IDLING)
    rig.advance(15_000)
    assert touch(rig) == (True, True)


@pytest.mark.parametrize("key", ["up", "down", "toggle"])
def test_the_waking_key_only_wakes(key):
    rig = Rig(IDLING)
    rig.advance(40_000)
    for phase in ("press", "repeat", "repeat", "release"):
        rig.input_device.send(key, phase)
        rig.advance(300)
    rig.assert_on_at(600)


def test_a_button_that_is_held_is_never_grabbed_away():
    rig = Rig(IDLING)
    rig.input_device.send("touch", "press")
    rig.advance(100_000)
    assert rig.input_device.send("touch", "release")
    rig.assert_on_at(600)


def test_a_switch_that_latches_does_not_keep_its_device_grabbed():
    rig = Rig(IDLING)
    rig.advance(40_000)
    rig.input_device.send("touch", "press")
    rig.advance(11_000)
    assert not rig.input_device.grabbed


def test_a_touch_is_withheld_only_if_every_panel_that_watches_the_device_is_off():
    rig = Rig(IDLING, rear=apart(IDLING, "rear"))
    rig.advance(40_000)
    assert touch(rig) == (False, False)
    rig.advance(40_000)
    rig.panel.idle.report_activity()
    rig.advance(100)
    assert touch(rig) == (True, True)


@pytest.mark.parametrize(("devices", "delivered"), [(["*"], True), (["rear touch"], False)])
def test_a_device_that_no_panel_names_is_not_grabbed_beside_a_panel_that_never_idles(
    devices, delivered
):
    rear = apart(merged(IDLING, {"idle": {"devices": devices}}), "rear")
    rig = Rig(bd81a76(), rear=rear)
    rig.advance(40_000)
    assert rig.daemon.panels["rear"].limited_by == "idle"
    assert rig.backend.board("rear").send_input("touch", "press") == delivered


@pytest.mark.parametrize(
    "turn_off",
    [
        lambda rig: rig.panel.set_power(False),
        lambda rig: rig.panel.set_level(0),
        lambda rig: rig.input_device.send("toggle", "press"),
        lambda rig: rig.daemon.panels.suspend(lambda: None),
        lambda rig: rig.chip.inject("over-current", 0),
    ],
    ids=["off", "level-0", "toggle", "suspend", "fault"],
)
def test_touches_are_withheld_whatever_turned_the_backlight_off(turn_off):
    rig = Rig(merged(IDLING, {"recovery": {"give_up": "off"}}))
    turn_off(rig)
    rig.advance(3000)
    assert (touch(rig), touch(rig), rig.enabled) == ((False, False), (False, False), False)


def test_touches_are_withheld_while_a_latched_fault_keeps_the_backlight_off():
    rig = Rig(bd658x("BD6583MUV-A", "pwmpow", "tied-high", idle={"off_s": 600}))
    rig.chip.inject("led-open", 0)
    rig.advance_until(lambda: rig.panel.state == "faulted")
    assert (rig.current_ma, rig.input_device.send("touch", "press")) == (0, False)


def test_touches_are_delivered_during_a_fade_to_off():
    rig = Rig(IDLING)
    rig.panel.set_level(0, 5000)
    assert touch(rig) == (True, True)


@pytest.mark.parametrize("key", ["touch", "toggle"])
def test_the_release_of_a_press_from_before_the_backlight_went_off_is_delivered(key):
    rig = Rig(IDLING)
    assert rig.input_device.send(key, "press")
    rig.panel.set_power(False)
    rig.advance(1000)
    assert rig.input_device.send(key, "release")
    assert touch(rig) == (False, False)


def test_a_keyboard_can_still_reach_whatever_switches_the_panel_on():
    rig = Rig(bd81a76(idle={"off_s": 30}))
    rig.input_device.is_pointer = False
    rig.panel.set_power(False)
    assert rig.input_device.send("up", "press")


def test_a_device_that_keeps_the_panel_awake_is_logged_once(caplog):
    rig = Rig(IDLING)
    rig.input_device.send("touch", "press")
    rig.advance(100_000)
    assert caplog.text.count("'ledbld simulated input' has a key or a switch that stays down") == 1


def test_a_device_that_sends_events_continuously_is_logged(caplog):
    rig = Rig(IDLING)
    for _ in range(601):
        assert "has sent events continuously" not in caplog.text
        rig.input_device.send("touch", "release")
        rig.advance(1000)
    assert "has sent events continuously" in caplog.text


def test_without_a_grab_the_panel_only_dims(monkeypatch, caplog):
    rig = Rig(IDLING)
    monkeypatch.setattr(rig.input_device, "grab", refuse_a_grab)
    rig.advance(40_000)
    assert shown(rig) == (100, "idle")
    assert "another program has it" in caplog.text


def test_a_reload_that_removes_idle_releases_the_devices():
    rig = Rig(bd81a76(idle={"off_s": 30}))
    rig.panel.set_level(500)
    assert rig.daemon.inputs["main"].needs_devices
    rig.daemon.reload(config_of(main=bd81a76()))
    assert not rig.daemon.inputs["main"].needs_devices


def test_the_first_tap_on_a_dimmed_panel_can_only_wake_it():
    rig = Rig(merged(IDLING, {"idle": {"tap_wakes_only": True}}))
    rig.advance(11_000)
    assert (touch(rig), rig.panel.actual_level, touch(rig)) == ((False, False), 600, (True, True))


@pytest.mark.parametrize("idle", [None, {"off_s": 600}])
@pytest.mark.parametrize("table", [generic(timing={"pwm_delay_ms": 200}), bd81a76()])
def test_no_tap_reaches_the_application_until_the_backlight_is_on(table, idle):
    rig = Rig(merged(table, {"idle": idle}))
    rig.panel.idle.sleep()
    rig.advance(1000)
    for _ in range(40):
        is_on = rig.current_ma > 0
        assert [rig.input_device.send("touch", phase) for phase in ("press", "release")] == [
            is_on
        ] * 2
        rig.advance(13)
    assert is_on


@pytest.mark.parametrize("grab_at_ms", [0, 7000])
def test_the_panel_does_not_idle_while_an_application_has_grabbed_the_touchscreen(
    grab_at_ms, caplog
):
    rig = Rig(bd81a76(idle={"dim_s": 5}))
    rig.advance(grab_at_ms)
    rig.input_device.grabbed_by_application = True
    rig.advance(6000)
    rig.log.clear()
    rig.advance(600_000)
    assert (shown(rig), rig.log) == ((600, ""), [])
    assert caplog.text.count("is grabbed by another program") == 1
    rig.input_device.grabbed_by_application = False
    rig.advance(6000)
    assert shown(rig) == (100, "idle")


@pytest.mark.parametrize("devices", [["*"], ["ledbld*"]])
def test_a_scanner_wakes_the_panel_and_loses_nothing(devices):
    table = bd81a76(idle={"off_s": 30, "devices": ["*"], "never_grab": ["*Scanner*"]})
    rig = Rig(table, start=False)
    scanner = rig.backend.input_devices["scanner"] = SimInputDevice("USB Scanner 2")
    rig.start()
    rig.daemon.reload(config_of(main=merged(table, {"idle": {"devices": devices}})))
    rig.advance(40_000)
    assert (shown(rig), rig.input_device.grabbed) == ((0, "idle"), True)
    assert all(scanner.send("touch", phase) for _ in range(13) for phase in ("press", "release"))
    rig.advance(1000)
    rig.assert_on_at(600)


def test_a_sleeping_panel_is_not_woken_by_a_device_that_another_names():
    rig = Rig(bd81a76(idle={"off_s": 600, "devices": ["front"]}), rear=apart(bd81a76(), "rear"))
    rear = rig.daemon.panels["rear"]
    rear.idle.sleep()
    assert rig.board.send_input("touch", "press")
    rig.advance(1000)
    assert rear.state == "off"
    touch(rig)
    assert rear.state == "on"


def test_a_failed_grab_of_one_device_releases_the_others(monkeypatch):
    rig = Rig(IDLING, start=False)
    monkeypatch.setattr(rig.backend._input_device("Keypad"), "grab", refuse_a_grab)
    rig.start()
    rig.advance(30_000)
    assert shown(rig) == (100, "idle")
    assert touch(rig) == (True, True)


def test_a_grab_that_has_failed_once_does_not_keep_the_panel_dim(monkeypatch):
    rig = Rig(IDLING)
    rig.advance(29_000)
    monkeypatch.setattr(rig.input_device, "grab", refuse_a_grab)
    rig.advance(1000)
    monkeypatch.undo()
    touch(rig)
    assert shown(rig) == (600, "")


def test_touches_are_withheld_while_a_missing_pwm_keeps_the_chip_in_reset():
    rig = Rig(IDLING)
    rig.plug("pwm", False)
    assert touch(rig) == (True, True)
    for power in (False, True):
        rig.panel.set_power(power)
        rig.advance(1000)
    assert rig.current_ma == 0
    assert touch(rig) == (False, False)


def test_touches_are_delivered_while_the_backlight_is_on_with_an_open_string():
    rig = Rig(IDLING)
    rig.chip.inject("led-open", 0)
    rig.advance(5000)
    assert rig.panel.state == "faulted"
    assert touch(rig) == (True, True)


def test_sleep_is_rejected_while_an_application_has_grabbed_the_touchscreen():
    rig = Rig(bd81a76())
    rig.input_device.grabbed_by_application = True
    with pytest.raises(NotSupportedError, match="end that grab, or use `ledblctl off`"):
        rig.panel.idle.sleep()
    assert after(rig, 1) == 600


def test_a_sleep_ends_when_an_application_grabs_a_screen_that_another_panel_has_left_free():
    table = bd81a76(idle={"off_s": 600})
    rig = Rig(table, rear=apart(table, "rear"))
    for panel in rig.daemon.panels.values():
        panel.idle.sleep()
    assert after(rig, 10) == 0
    rig.daemon.panels["rear"].idle.report_activity()
    assert after(rig, 1) == 0
    rig.input_device.grabbed_by_application = True
    assert after(rig, 6) == 600
