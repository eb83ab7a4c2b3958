"""The brightness keys: steps, the ramp while a key is held, and the toggle key."""

from itertools import pairwise

import pytest

from tests.support.boards import BOARDS, apart, bd81a76, bd658x, merged
from tests.support.rig import Rig

KEYED = bd81a76(keys={})


def tap(rig, key):
    rig.input_device.send(key, "press")
    rig.advance(60)
    rig.input_device.send(key, "release")


@pytest.mark.parametrize("repeat_ms", [33, 125, None])
@pytest.mark.parametrize(("key", "end"), [("up", 1000), ("down", 1)])
def test_a_held_key_ramps_evenly_at_any_repeat_rate(key, end, repeat_ms):
    rig = Rig(KEYED)
    shown = rig.record(lambda: rig.panel.actual_level)
    rig.input_device.send(key, "press")
    rig.advance(250)
    for _ in range(2000 // (repeat_ms or 2000)):
        if repeat_ms:
            rig.input_device.send(key, "repeat")
        rig.advance(repeat_ms or 2000)
    assert shown == sorted(shown, reverse=key == "down")
    assert shown[-1] == end
    assert max(abs(after - before) for before, after in pairwise(shown)) == 13


@pytest.mark.parametrize("ending", ["release", "unplug"])
def test_the_ramp_ends_with_the_key(ending):
    rig = Rig(KEYED)
    rig.input_device.send("down", "press")
    rig.advance(550)
    if ending == "release":
        rig.input_device.send("down", "release")
    else:
        rig.input_device.unplug()
    rig.advance(5000)
    rig.assert_on_at(450)


@pytest.mark.parametrize(
    "table", [*BOARDS.values(), bd658x("BD6581GU", "pwmdrv", pwm={"frequency_hz": 8000})]
)
def test_every_step_changes_the_current_and_down_never_turns_the_backlight_off(table):
    rig = Rig(merged(table, {"keys": {}, "brightness": {"default_percent": 100}}))
    for key, sign, end in (("down", -1, 1), ("up", 1, 1000)):
        while rig.current_ma != rig.approx_healthy_current_ma(end):
            before_ma = rig.current_ma
            tap(rig, key)
            rig.advance(300)
            assert sign * (rig.current_ma - before_ma) > 0
        tap(rig, key)
        rig.advance(300)
        assert rig.current_ma == rig.approx_healthy_current_ma(end)


@pytest.mark.parametrize("max_level", [100, 255, 1000, 65_535])
def test_five_presses_of_up_and_five_of_down_restore_the_level(max_level):
    rig = Rig(merged(KEYED, {"brightness": {"default_percent": 50, "max": max_level}}))
    began = rig.panel.setting.level
    for key in ["up"] * 5 + ["down"] * 5:
        tap(rig, key)
    rig.advance(300)
    rig.assert_on_at(began)


@pytest.mark.parametrize(
    ("limit", "target", "shown"),
    [
        ({"idle": {"dim_s": 1}}, 550, [100]),
        ({"thermal": {"zone": "soc", "start_c": 0, "end_c": 10}}, 550, [300]),
        ({"ambient": {"device": "als", "curve": [[0, 20], [1000, 20]]}}, 150, [200, 150]),
    ],
)
def test_down_takes_one_step_and_never_brightens_a_limited_panel(limit, target, shown):
    rig = Rig(merged(KEYED, limit))
    rig.advance(3000)
    seen = rig.record(lambda: rig.panel.actual_level)
    tap(rig, "down")
    rig.advance(500)
    assert seen == sorted(seen, reverse=True)
    assert (rig.panel.target_level, sorted({seen[0], seen[-1]}, reverse=True)) == (target, shown)


@pytest.mark.parametrize("key", ["toggle", "up"])
def test_toggle_turns_off_and_a_key_turns_on_again(key):
    rig = Rig(KEYED)
    tap(rig, "toggle")
    tap(rig, "down")
    rig.advance(500)
    assert rig.panel.state == "off"
    tap(rig, key)
    rig.advance(500)
    rig.assert_on_at(600)


def test_only_the_named_devices_count():
    rig = Rig(bd81a76(keys={"devices": ["gpio-keys*"]}))
    tap(rig, "up")
    assert rig.panel.setting.level == 600


def test_a_step_back_after_a_suspend_does_not_bring_back_a_finished_fade():
    rig = Rig(bd81a76())
    rig.panel.set_level(100, 0)
    rig.panel.set_level(900, 600_000)
    rig.panel.adjust(-50)
    rig.daemon.panels.suspend(lambda: None)
    rig.daemon.panels.resume()
    rig.advance(1000)
    rig.panel.adjust(50)
    rig.advance(1000)
    rig.assert_on_at(900)


@pytest.mark.parametrize("off_by", ["idle", "power"])
def test_the_toggle_key_turns_both_panels_on_if_one_is_off(off_by):
    table = bd81a76(keys={})
    rig = Rig(merged(table, {"idle": {"off_s": 30}}), rear=apart(table, "rear"))
    if off_by == "power":
        rig.panel.set_power(False)
    rig.advance(31_000 if off_by == "idle" else 1000)
    for level in (600, 0, 600):
        tap(rig, "toggle")
        rig.advance(1000)
        assert [panel.actual_level for panel in rig.daemon.panels.values()] == [level, level]
