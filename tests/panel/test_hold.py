"""A hold keeps the panel at a level or above, under the ceilings that protect the hardware."""

import pytest

from tests.support.boards import bd81a76, bd658x, kernel, merged
from tests.support.kernel_panel import IDLE, NIGHT, KernelRig
from tests.support.rig import Rig

FEATURES = {
    "idle": {"dim_s": 30, "off_s": 60, "tap_wakes_only": True},
    "night": {"line": "HEADLIGHTS", "ceiling_percent": 15},
    "ambient": {"device": "als", "auto": False},
    "thermal": {"zone": "soc"},
    "display": {"connector": "DSI-1"},
}
either_output = pytest.mark.parametrize("table", [bd81a76(), kernel()], ids=["pins", "kernel"])


def in_the_dark(rig):
    rig.board.ambient_lux = 0
    rig.panel.set_auto(True)


OVERRIDDEN = {
    "night": lambda rig: rig.board.night_line.set_active(True),
    "dimmed": lambda rig: rig.advance(15_000),
    "idle": lambda rig: rig.advance(70_000),
    "sleep": lambda rig: rig.panel.idle.sleep(),
    "power": lambda rig: rig.panel.set_power(False),
    "level-0": lambda rig: rig.panel.set_level(0),
    "sensor": in_the_dark,
    "preview": lambda rig: rig.panel.preview(5),
}


@either_output
@pytest.mark.parametrize("cause", OVERRIDDEN)
@pytest.mark.parametrize("hold_first", [False, True])
def test_a_hold_overrides_each_preference_with_no_fade(table, cause, hold_first):
    rig = Rig(merged(table, FEATURES))
    if hold_first:
        rig.hold(900)
    OVERRIDDEN[cause](rig)
    rig.advance(20_000)
    levels = rig.record(lambda: rig.panel.actual_level)
    rig.hold(900)
    rig.advance(100)
    assert levels[0 if hold_first else 1 :] == [900]
    assert (rig.current_ma, rig.panel.limited_by) == (rig.approx_healthy_current_ma(900), "")
    assert rig.board.send_input("touch", "press")


def test_the_highest_hold_counts_and_a_higher_user_level_stays():
    rig = Rig(bd81a76())
    for holds, level in (((300,), 600), ((300, 900, 700), 900), ((300, 700), 700), ((), 600)):
        rig.hold(*holds)
        assert (rig.panel.actual_level, rig.panel.held_level) == (level, max(holds, default=0))


def test_a_ceiling_that_a_low_hold_only_raises_is_still_named():
    rig = Rig(bd81a76(**NIGHT))
    rig.board.night_line.set_active(True)
    rig.hold(400)
    rig.advance(5000)
    assert (rig.panel.actual_level, rig.panel.limited_by) == (400, "night")


@either_output
def test_the_thermal_ceiling_and_a_blank_win_and_are_named(table):
    rig = Rig(merged(table, FEATURES))
    rig.panel.set_level(100)
    rig.panel.set_power(False)
    rig.hold(1000)
    for celsius, blank, expected in (
        (95, False, (300, "thermal")),
        (95, True, (0, "display")),
        (25, False, (1000, "")),
    ):
        rig.board.temperature_c = celsius
        rig.board.display.set_blank(blank)
        rig.advance(10_000)
        assert (rig.panel.actual_level, rig.panel.limited_by) == expected
        assert bool(rig.current_ma) == (not blank)


def test_a_suspend_and_the_fault_ceiling_win_and_are_named():
    rig = Rig(bd658x("BD6581GU", "pwmdrv"))
    rig.hold(1000)
    rig.daemon.panels.suspend(lambda: None)
    assert (rig.enabled, rig.panel.limited_by) == (False, "suspend")
    rig.daemon.panels.resume()
    rig.advance(1000)
    rig.assert_on_at(1000)
    rig.chip.inject("led-open", 0)
    rig.advance(1000)
    assert (0 < rig.panel.actual_level < 1000, rig.panel.limited_by) == (True, "fault")


@either_output
@pytest.mark.parametrize("crash", [False, True])
@pytest.mark.parametrize("cause", ["night", "idle", "power"])
def test_a_restart_changes_no_pin(tmp_path, table, cause, crash):
    rig = Rig(merged(table, FEATURES), runtime_dir=tmp_path)
    OVERRIDDEN[cause](rig)
    rig.hold(900)
    rig.advance(5000)
    rig.log.clear()
    rig.restart(crash=crash)
    rig.advance(5000)
    assert (rig.log, rig.panel.held_level) == ([], 900)


@either_output
@pytest.mark.parametrize(("on_stop", "level"), [("off", 0), ("keep", 600)])
def test_a_stop_ends_a_hold(table, on_stop, level):
    rig = Rig(merged(table, {"on_stop": on_stop}))
    rig.hold(1000)
    rig.daemon.panels.stop(lambda: None)
    rig.advance(1000)
    assert rig.panel.actual_level == level


def test_another_programs_lower_value_is_corrected_and_counts_after_the_release():
    rig = KernelRig()
    rig.hold(1000)
    rig.write(51)
    assert (rig.light, rig.properties("Brightness")) == (255, pytest.approx(200, abs=4))
    rig.hold()
    assert rig.light == 51


@pytest.mark.parametrize("hold_first", [False, True])
@pytest.mark.parametrize("restart", [False, True])
def test_another_programs_0_is_overridden_until_the_release(tmp_path, hold_first, restart):
    rig = KernelRig(dirs=tmp_path, **IDLE)
    if hold_first:
        rig.hold(1000)
    rig.write(0)
    rig.hold(1000)
    if restart:
        rig.restart()
    rig.advance(1000)
    assert (rig.light, rig.tap()) == (255, True)
    assert rig.properties("State", "ActualBrightness", "LimitedBy") == ("on", 1000, "")
    rig.hold()
    assert (rig.light, rig.properties("State", "LimitedBy")) == (0, ("off", "external"))
    rig.write(153)
    assert rig.properties("Brightness", "ActualBrightness") == (600, 600)


def test_another_programs_power_down_is_ended():
    rig = KernelRig()
    rig.device.set_power_externally(4)
    rig.hold(1000)
    assert rig.light == 255
    rig.device.set_power_externally(4)
    rig.advance(5100)
    assert rig.light == 255


@pytest.mark.parametrize("raw", [0, 20])
def test_a_program_that_keeps_undoing_a_hold_is_a_fault_and_not_a_loop(raw):
    rig = KernelRig()
    rig.hold(1000)
    for _ in range(600):
        rig.advance(100)
        if rig.device.raw != raw:
            rig.write(raw, 0)
    assert (rig.properties("Faults"), rig.device.writes < 20) == (["overridden"], True)


@pytest.mark.parametrize("raw", [255, 242], ids=["saved and restored", "a step down"])
def test_a_program_that_has_read_the_held_value_does_not_make_it_the_users_level(raw):
    rig = KernelRig()
    rig.hold(1000)
    rig.advance(2000)
    rig.write(raw)
    rig.hold()
    assert (rig.light, rig.properties("Brightness")) == (153, 600)


def test_a_fault_is_recovered_while_a_hold_overrides_another_programs_0():
    rig = KernelRig(pins={"fault": "FAULT"})
    rig.write(0)
    rig.hold(1000)
    rig.advance(1000)
    rig.chip.inject("over-current", 1)
    rig.advance(2000)
    rig.assert_on_at(1000)
