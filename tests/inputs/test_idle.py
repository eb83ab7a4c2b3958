import pytest

from ledbld.backend.ports import DeviceError
from tests.support.boards import apart, bd81a76, config_of, merged
from tests.support.rig import Rig

IDLING = bd81a76(idle={"dim_s": 10, "off_s": 30}, keys={})


def touch(rig):
    """Whether the application got the touch's beginning, and its end."""
    began = rig.input_device.send("touch", "press")
    rig.advance(300)
    return began, rig.input_device.send("touch", "release")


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
    assert (shown(rig), rig.enabled, rig.panel.facts.level) == ((0, "idle"), False, 600)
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
    rig.inputs.report_activity()
    rig.advance(1000)
    rig.assert_lit_at(800)


def test_the_waking_touch_does_not_reach_the_application():
    rig = Rig(IDLING)
    rig.advance(40_000)
    assert touch(rig) == (False, False)
    rig.assert_lit_at(600)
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
    rig.assert_lit_at(600)


def test_a_button_that_is_held_is_never_grabbed_away():
    rig = Rig(IDLING)
    rig.input_device.send("touch", "press")
    rig.advance(100_000)
    assert rig.input_device.send("touch", "release")
    rig.assert_lit_at(600)


def test_a_switch_that_latches_does_not_keep_its_device_grabbed():
    rig = Rig(IDLING)
    rig.advance(40_000)
    rig.input_device.send("touch", "press")
    rig.advance(11_000)
    assert not rig.input_device.grabbed


def test_two_panels_share_a_grab():
    rig = Rig(IDLING, rear=apart(IDLING, "rear"))
    rig.advance(40_000)
    rig.inputs.report_activity()
    assert touch(rig) == (False, False)
    assert touch(rig) == (True, True)


def test_a_panel_that_nothing_could_wake_stays_lit():
    rig = Rig(IDLING)
    rig.advance(40_000)
    rig.input_device.unplug()
    rig.advance(100_000)
    rig.assert_lit_at(600)
    rig.daemon.devices_changed()
    rig.advance(9000)
    assert shown(rig) == (600, "")
    rig.advance(2000)
    assert shown(rig) == (100, "idle")


def test_without_a_grab_the_panel_only_dims(monkeypatch, caplog):
    def refuse(exclusive):
        raise DeviceError("another program has it")

    rig = Rig(IDLING)
    monkeypatch.setattr(rig.input_device, "grab", refuse)
    rig.advance(40_000)
    assert shown(rig) == (100, "idle")
    assert "another program has it" in caplog.text


def test_an_inhibitor_wakes_the_panel_and_its_end_starts_the_time_afresh():
    rig = Rig(IDLING)
    rig.advance(40_000)
    rig.inputs.set_inhibited(True)
    rig.advance(100_000)
    rig.inputs.set_inhibited(False)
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
