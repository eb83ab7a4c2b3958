import pytest

from ledbld.backend.ports import DeviceError
from ledbld.backend.sim.ports import SimInputDevice
from tests.support.boards import apart, bd81a76, bd658x, config_of, generic, merged
from tests.support.rig import Rig

IDLING = bd81a76(idle={"dim_s": 10, "off_s": 30}, keys={})


def touch(rig):
    """Whether the application got the touch's beginning, and its end."""
    began = rig.input_device.send("touch", "press")
    rig.advance(300)
    return began, rig.input_device.send("touch", "release")


def refuse_a_grab(exclusive):
    raise DeviceError("another program has it")


def shown(rig):
    return rig.panel.actual_level, rig.panel.limited_by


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
    assert rig.clock.idle


def test_dimming_never_brightens():
    rig = Rig(merged(IDLING, {"brightness": {"default_percent": 3}}))
    rig.advance(15_000)
    assert (shown(rig), rig.log) == ((30, ""), [])


@pytest.mark.parametrize("after_ms", [15_000, 40_000])
def test_a_level_set_while_idle_is_the_one_that_comes_back(after_ms):
    rig = Rig(IDLING)
    rig.advance(after_ms)
    rig.panel.set_level(800)
    rig.advance(1000)
    assert rig.panel.actual_level <= 100
    rig.panel.idle.report_activity()
    rig.advance(1000)
    rig.assert_on_at(800)


def test_the_waking_touch_does_not_reach_the_application():
    rig = Rig(IDLING)
    rig.advance(40_000)
    assert touch(rig) == (False, False)
    rig.assert_on_at(600)
    assert touch(rig) == (True, True)


def test_a_touch_on_a_dimmed_panel_does():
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


def test_a_touch_is_swallowed_only_if_every_panel_that_watches_it_is_dark():
    rig = Rig(IDLING, rear=apart(IDLING, "rear"))
    rig.advance(40_000)
    assert touch(rig) == (False, False)
    rig.advance(40_000)
    rig.panel.idle.report_activity()
    rig.advance(100)
    assert touch(rig) == (True, True)


@pytest.mark.parametrize(("devices", "delivered"), [(["*"], True), (["rear touch"], False)])
def test_a_lit_panel_that_never_idles_gets_the_touches_that_are_nobodys(devices, delivered):
    rear = apart(merged(IDLING, {"idle": {"devices": devices}}), "rear")
    rig = Rig(bd81a76(), rear=rear)
    rig.advance(40_000)
    assert rig.daemon.panels["rear"].limited_by == "idle"
    assert rig.backend.board("rear").send_input("touch", "press") == delivered


@pytest.mark.parametrize(
    "darken",
    [
        lambda rig: rig.panel.set_power(False),
        lambda rig: rig.panel.set_level(0),
        lambda rig: rig.input_device.send("toggle", "press"),
        lambda rig: rig.daemon.panels.suspend(lambda: None),
        lambda rig: rig.chip.inject("over-current", 0),
    ],
    ids=["off", "level-0", "toggle", "suspend", "fault"],
)
def test_a_dark_panel_takes_no_touch_whatever_made_it_dark(darken):
    rig = Rig(merged(IDLING, {"recovery": {"give_up": "off"}}))
    darken(rig)
    rig.advance(3000)
    assert (touch(rig), touch(rig), rig.enabled) == ((False, False), (False, False), False)


def test_a_panel_that_a_latch_has_darkened_takes_no_touch():
    rig = Rig(bd658x("BD6583MUV-A", "pwmpow", "tied-high", idle={"off_s": 600}))
    rig.chip.inject("led-open", 0)
    rig.advance_until(lambda: rig.panel.state == "faulted")
    assert (rig.current_ma, rig.input_device.send("touch", "press")) == (0, False)


def test_a_panel_that_is_still_fading_to_dark_takes_a_touch():
    rig = Rig(IDLING)
    rig.panel.set_level(0, 5000)
    assert touch(rig) == (True, True)


@pytest.mark.parametrize("key", ["touch", "toggle"])
def test_what_was_down_as_the_panel_went_dark_is_seen_to_lift(key):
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


def test_a_device_that_keeps_the_panel_awake_is_named_once(caplog):
    rig = Rig(IDLING)
    rig.input_device.send("touch", "press")
    rig.advance(100_000)
    assert caplog.text.count("'ledbld simulated input' has a key or a switch that stays down") == 1


def test_a_device_that_is_never_still_is_named(caplog):
    rig = Rig(IDLING)
    for _ in range(601):
        assert "has sent events continuously" not in caplog.text
        rig.input_device.send("touch", "release")
        rig.advance(1000)
    assert "has sent events continuously" in caplog.text


def test_down_on_a_dimmed_panel_puts_off_the_dark():
    rig = Rig(IDLING)
    rig.advance(25_000)
    for phase in ("press", "release"):
        rig.input_device.send("down", phase)
    rig.advance(19_000)
    assert shown(rig) == (100, "idle")
    rig.advance(2000)
    assert shown(rig) == (0, "idle")


@pytest.mark.parametrize("idle", [{"dim_s": 20}, {"off_s": 900}, {"devices": ["ledbld*"]}])
def test_a_reload_leaves_a_dark_panel_dark(idle):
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


def test_a_panel_that_nothing_could_wake_stays_lit():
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


def test_without_a_grab_the_panel_only_dims(monkeypatch, caplog):
    rig = Rig(IDLING)
    monkeypatch.setattr(rig.input_device, "grab", refuse_a_grab)
    rig.advance(40_000)
    assert shown(rig) == (100, "idle")
    assert "another program has it" in caplog.text


def test_an_inhibitor_wakes_the_panel_and_its_end_starts_the_time_afresh():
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
def test_sleep_lasts_until_a_touch_that_goes_nowhere(idle, tmp_path):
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


def test_a_reload_that_removes_idle_lets_go_of_the_devices():
    rig = Rig(bd81a76(idle={"off_s": 30}))
    rig.panel.set_level(500)
    assert rig.daemon.inputs["main"].needs_devices
    rig.daemon.reload(config_of(main=bd81a76()))
    assert not rig.daemon.inputs["main"].needs_devices


def test_a_sleep_leaves_a_panel_with_no_idle_table_as_it_was():
    rig = Rig(bd81a76())
    rig.panel.idle.sleep()
    rig.panel.set_power(True)
    rig.advance(3_600_000)
    rig.assert_on_at(600)
    rig.panel.set_power(False)
    rig.advance(1000)
    assert touch(rig) == (True, True)


def test_the_first_tap_on_a_dimmed_panel_can_only_wake_it():
    rig = Rig(merged(IDLING, {"idle": {"tap_wakes_only": True}}))
    rig.advance(11_000)
    assert (touch(rig), rig.panel.actual_level, touch(rig)) == ((False, False), 600, (True, True))


@pytest.mark.parametrize("before", [None, {"off_s": 30, "devices": []}])
def test_idle_time_counts_from_the_reload_that_starts_to_listen(before):
    rig = Rig(bd81a76(idle=before and before | {"off_s": 7200}))
    rig.advance(3_600_000)
    rig.daemon.reload(config_of(main=IDLING))
    rig.advance(9000)
    assert shown(rig) == (600, "")
    rig.advance(2000)
    assert shown(rig) == (100, "idle")


@pytest.mark.parametrize("idle", [None, {"off_s": 600}])
@pytest.mark.parametrize("table", [generic(timing={"pwm_delay_ms": 200}), bd81a76()])
def test_no_tap_reaches_the_application_until_there_is_light(table, idle):
    rig = Rig(merged(table, {"idle": idle}))
    rig.panel.idle.sleep()
    rig.advance(1000)
    for _ in range(40):
        lit = rig.current_ma > 0
        assert [rig.input_device.send("touch", phase) for phase in ("press", "release")] == [
            lit
        ] * 2
        rig.advance(13)
    assert lit


@pytest.mark.parametrize("grab_at_ms", [0, 7000])
def test_it_does_not_idle_while_an_application_has_grabbed_the_screen(grab_at_ms, caplog):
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


def test_a_panel_that_only_dims_for_one_device_lets_go_of_the_others(monkeypatch):
    rig = Rig(IDLING, start=False)
    monkeypatch.setattr(rig.backend._input_device("Keypad"), "grab", refuse_a_grab)
    rig.start()
    rig.advance(30_000)
    assert shown(rig) == (100, "idle")
    assert touch(rig) == (True, True)


def test_it_dims_to_the_level_in_the_file():
    rig = Rig(merged(IDLING, {"idle": {"dim_percent": 25}}))
    rig.advance(15_000)
    assert shown(rig) == (250, "idle")


def test_a_grab_that_has_failed_once_does_not_keep_the_panel_dim(monkeypatch):
    rig = Rig(IDLING)
    rig.advance(29_000)
    monkeypatch.setattr(rig.input_device, "grab", refuse_a_grab)
    rig.advance(1000)
    monkeypatch.undo()
    touch(rig)
    assert shown(rig) == (600, "")


def test_a_panel_that_a_dead_pwm_keeps_in_reset_takes_no_touch():
    rig = Rig(IDLING)
    rig.plug("pwm", False)
    assert touch(rig) == (True, True)
    for power in (False, True):
        rig.panel.set_power(power)
        rig.advance(1000)
    assert rig.current_ma == 0
    assert touch(rig) == (False, False)


def test_a_panel_that_stays_lit_with_an_open_string_takes_touches():
    rig = Rig(IDLING)
    rig.chip.inject("led-open", 0)
    rig.advance(5000)
    assert rig.panel.state == "faulted"
    assert touch(rig) == (True, True)


def test_a_stop_that_keeps_the_light_does_not_idle_while_it_waits():
    rig = Rig(merged(IDLING, {"on_stop": "keep"}))
    rig.daemon.panels.stop(lambda: None)
    rig.advance(60_000)
    assert shown(rig) == (600, "")


def test_a_new_idle_table_counts_from_its_reload_on_a_panel_that_has_listened_before():
    rig = Rig(bd81a76())
    rig.panel.set_idle_time("off_s", 7200)
    rig.advance(3_600_000)
    rig.daemon.reload(config_of(main=merged(IDLING, {"keys": None})))
    rig.advance(9000)
    assert shown(rig) == (600, "")
