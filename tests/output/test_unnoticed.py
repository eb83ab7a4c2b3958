"""Random play on the kernel's device, by other programs, the display and a user."""

import random

import pytest

from ledbld.backend.sim.backlight_drivers import DRIVERS
from ledbld.base.dbus_api import InvalidArgsError
from tests.support.kernel_panel import KernelRig, sleep_and_wake
from tests.support.thorough import share_of

EVENTS = 150
# Longer than a fade, and than the wait for an announcement.
SETTLE_MS = 1200
SEEDS = [range(share_of(6)), pytest.param(range(6, 100), marks=pytest.mark.exhaustive)]
# They change the light by themselves, and a daemon that starts puts the user's level back.
CHANGE_THE_LIGHT = ("dsi-full-at-unblank", "i915-6.1")
# None of these puts a ceiling in force, as long as `Play` keeps the panel in use.
QUIET_TABLES = {
    "idle": {"dim_s": 30, "off_s": 60, "tap_wakes_only": True},
    "keys": {},
    "thermal": {"zone": "soc"},
    "night": {"line": "HEADLIGHTS", "adjustable": True},
    "ambient": {"device": "als", "auto": False},
    "pins": {"fault": "FAULT"},
}


def some_of(tables, chance):
    return {name: table for name, table in tables.items() if chance.random() < 0.6}


def outside_event(chance, max_raw):
    """Returns what a program, the display or a finger does, as a name and its arguments."""
    step = chance.choice((0, 0, 1, 3, max_raw, chance.randint(0, max_raw)))
    return chance.choice(
        (
            *[("write", min(step, max_raw))] * 4,
            *[("power", value) for value in (0, 0, 0, 1, 4)],
            *[("blank", blank) for blank in (True, False, False)],
            *[("tap",)] * 3,
            ("suspend",),
            ("refused write", max_raw + 1),
        )
    )


def play(rig, event, with_ledbld=True):
    """Returns whether a tap has reached applications."""
    match event:
        case ("write", step):
            rig.device.write_externally(step)
        case ("refused write", step):
            with pytest.raises(InvalidArgsError):
                rig.device.write_externally(step)
        case ("power", value):
            rig.device.set_power_externally(value)
        case ("blank", blank):
            rig.blank(blank)
        case ("suspend",) if with_ledbld:
            rig.suspend_and_resume()
        case ("suspend",):
            sleep_and_wake(rig.device)
    return event == ("tap",) and rig.tap()


@pytest.mark.parametrize("seeds", SEEDS, ids=["quick", "exhaustive"])
@pytest.mark.parametrize("driver", DRIVERS)
@pytest.mark.timeout(3600)
def test_with_no_ceiling_in_force_ledbld_cannot_be_noticed(driver, seeds, tmp_path):
    for seed in seeds:
        chance = random.Random(f"{driver} {seed}")
        (dirs := tmp_path / str(seed)).mkdir()
        alone = KernelRig(driver, start=False)
        beside = KernelRig(driver, dirs=dirs, **some_of(QUIET_TABLES, chance))
        max_raw, story = alone.device.info.max_raw, []
        for event in [
            ("write", max_raw),
            *(outside_event(chance, max_raw) for _ in range(EVENTS)),
        ]:
            story.append(event)
            assert play(beside, event) == play(alone, event, with_ledbld=False), (
                f"{seed}: {story[-12:]}"
            )
            # However long another program keeps the panel dark, idling must leave it alone.
            left_dark = not alone.light and driver != "acpi_video" and chance.random() < 0.3
            left_dark &= bool(alone.device.kernel.props.power or alone.device.kernel.display_on)
            story.append(wait_ms := 100_000 if left_dark else chance.choice((0, 1, 30, 2000)))
            beside.log.clear()
            beside.advance(wait_ms)
            if chance.random() < 0.2:
                story.append("a look")
                beside.panel.poll()
            if wait_ms > SETTLE_MS and chance.random() < 0.05 and driver not in CHANGE_THE_LIGHT:
                story.append("a restart")
                beside.restart(crash=chance.random() < 0.5)
            if not left_dark:
                beside.panel.idle.restart_count()
            assert (beside.light, beside.log) == (alone.light, []), f"{seed}: {story[-12:]}"
        assert beside.panel.faults.count == 0


def request(chance, rig):
    """Does something that ledbld is there for."""
    panel, board, heads = rig.panel, rig.board, chance.random() < 0.5
    chance.choice(
        (
            lambda: panel.set_level(chance.choice((0, 1, 300, 1000))),
            lambda: panel.set_power(heads),
            lambda: rig.tap(chance.choice(("up", "down", "toggle"))),
            lambda: board.night_line.set_active(heads),
            lambda: setattr(board, "temperature_c", 95 if heads else 25),
            lambda: setattr(board, "ambient_lux", 0 if heads else 5000),
            lambda: rig.advance(chance.choice((31_000, 61_000))),
            lambda: rig.reload(on_stop="off" if heads else "keep"),
            lambda: (rig.blank(False), rig.advance(SETTLE_MS), rig.restart(crash=heads)),
            panel.idle.sleep,
        )
    )()


@pytest.mark.parametrize("seeds", SEEDS, ids=["quick", "exhaustive"])
@pytest.mark.parametrize(
    "driver", ["pwm-backlight", "pi-7-inch", "lp855x", "lm3630a", "i915-6.1", "dsi"]
)
@pytest.mark.timeout(3600)
def test_with_every_feature_d_bus_tells_what_the_device_shows(driver, seeds, tmp_path):
    for seed in seeds:
        chance = random.Random(f"{driver} {seed}")
        (dirs := tmp_path / str(seed)).mkdir()
        tables = QUIET_TABLES | {"ambient": {"device": "als"}, "display": {"connector": "DSI-1"}}
        rig = KernelRig(driver, dirs=dirs, **some_of(tables, chance))
        for number in range(EVENTS):
            event = outside_event(chance, rig.device.info.max_raw)
            # No file tells of a blank once a program has written over the display's bl_power.
            if chance.random() < 0.5:
                request(chance, rig)
            elif event[0] != "power" or rig.device.kernel.display_on:
                play(rig, event)
            if chance.random() < 0.1:
                rig.device.writable = False
                rig.panel.set_level(chance.randint(0, 1000))
                rig.advance(chance.choice((1, 300, 3000)))
                check_what_is_told(rig, (seed, number))
                rig.device.writable = True
            if chance.random() < 0.6:
                rig.panel.poll()
                rig.advance(SETTLE_MS)
                check_what_is_told(rig, (seed, number))
        check_that_on_gives_light(rig, seed)


def check_what_is_told(rig, where):
    actual, state, faults = rig.ask("ActualBrightness", "State", "Faults")
    if "io-error" in faults:
        return
    assert (state == "off") == (not rig.light), where
    levels = rig.panel._output.levels
    least, most = (levels.light(max(level, 1)) for level in (actual - 5, actual + 5))
    assert not rig.light or least - 0.004 <= rig.device.light <= most + 0.004, where


def check_that_on_gives_light(rig, where):
    rig.blank(False)
    rig.advance(SETTLE_MS)
    rig.panel.set_power(True)
    rig.advance(15_000)
    assert rig.light > 0, where
    assert rig.tap(), where
