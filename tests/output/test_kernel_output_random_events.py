"""Random sequences of events on a `kernel` panel, from other programs, the display and a user."""

import random

import pytest

from ledbld.backend.sim.backlight_drivers import DRIVERS
from ledbld.base.dbus_api import InvalidArgsError
from tests.support.kernel_panel import KernelRig, suspend_display
from tests.support.thorough import share_of

EVENTS = 150
# Longer than a fade, and than the timeout for a write notification.
SETTLE_MS = 1200
SEEDS = [range(share_of(6)), pytest.param(range(6, 100), marks=pytest.mark.exhaustive)]
# These drivers change the brightness themselves, and a restarted daemon restores the user's level.
SELF_CHANGING_DRIVERS = ("dsi-full-at-unblank", "i915-6.1")
# On these, a blank does not change `bl_power`, so only `[display]` tells ledbld of it.
UNLINKED_DRIVERS = ("acpi_video-off-at-0", "rpi-backlight")
# On these, the effect of another program's 0 differs from what ledbld has to assume.
OFF_AT_0_DRIVERS = ("acpi_video-off-at-0", "i915-dsi")
# None of these puts a ceiling in force, as long as the test keeps restarting the idle time.
TABLES_WITHOUT_CEILING = {
    "idle": {"dim_s": 30, "off_s": 60, "tap_wakes_only": True},
    "keys": {},
    "thermal": {"zone": "soc"},
    "night": {"line": "HEADLIGHTS", "adjustable": True},
    "ambient": {"device": "als", "auto": False},
    "pins": {"fault": "FAULT"},
}


def random_subset(tables, rng):
    return {name: table for name, table in tables.items() if rng.random() < 0.6}


def random_external_event(rng, max_raw):
    """Returns an action of a program, the display or a user, as a name and its arguments."""
    raw = rng.choice((0, 0, 1, 3, max_raw, rng.randint(0, max_raw)))
    return rng.choice(
        (
            *[("write", min(raw, max_raw))] * 4,
            *[("power", value) for value in (0, 0, 0, 1, 4)],
            *[("blank", blank) for blank in (True, False, False)],
            *[("tap",)] * 3,
            ("suspend",),
            ("rejected write", max_raw + 1),
        )
    )


def apply_event(rig, event, with_ledbld=True):
    """Applies an external event. Returns whether it was a tap that reached applications."""
    match event:
        case ("write", raw):
            rig.device.write_externally(raw)
        case ("rejected write", raw):
            with pytest.raises(InvalidArgsError):
                rig.device.write_externally(raw)
        case ("power", value):
            rig.device.set_power_externally(value)
        case ("blank", blank):
            rig.blank(blank)
        case ("suspend",) if with_ledbld:
            rig.suspend_and_resume()
        case ("suspend",):
            suspend_display(rig.device)
    return event == ("tap",) and rig.tap()


@pytest.mark.parametrize("seeds", SEEDS, ids=["quick", "exhaustive"])
@pytest.mark.parametrize("driver", DRIVERS)
@pytest.mark.timeout(3600)
def test_without_a_ceiling_the_device_behaves_as_it_does_without_ledbld(driver, seeds, tmp_path):
    for seed in seeds:
        rng = random.Random(f"{driver} {seed}")
        (dirs := tmp_path / str(seed)).mkdir()
        reference = KernelRig(driver, start=False)
        managed = KernelRig(driver, dirs=dirs, **random_subset(TABLES_WITHOUT_CEILING, rng))
        max_raw, history = reference.device.info.max_raw, []
        for event in [
            ("write", max_raw),
            *(random_external_event(rng, max_raw) for _ in range(EVENTS)),
        ]:
            history.append(event)
            writes = managed.device.writes
            assert apply_event(managed, event) == apply_event(
                reference, event, with_ledbld=False
            ), f"{seed}: {history[-12:]}"
            # However long another program keeps the backlight off, idling must not interfere.
            left_off = (
                not reference.light and not driver.startswith("acpi_video") and rng.random() < 0.3
            )
            left_off &= bool(
                reference.device.kernel.props.power or reference.device.kernel.display_on
            )
            history.append(wait_ms := 100_000 if left_off else rng.choice((0, 1, 30, 2000)))
            managed.log.clear()
            managed.advance(wait_ms)
            if rng.random() < 0.2:
                history.append("a poll")
                managed.panel.poll()
            if wait_ms > SETTLE_MS and rng.random() < 0.05 and driver not in SELF_CHANGING_DRIVERS:
                history.append("a restart")
                managed.restart(crash=rng.random() < 0.5)
            if not left_off:
                managed.panel.idle.restart_count()
            if driver == "dsi-full-at-unblank" and managed.device.writes > writes:
                # Only here does a repeated write show: the light has not followed `brightness`.
                reference.device.write_externally(reference.device.raw)
                managed.log.clear()
            assert (managed.light, managed.log) == (reference.light, []), f"{seed}: {history[-12:]}"
        assert managed.panel.faults.count == 0


def apply_random_request(rng, rig):
    """Makes a random request, or changes an input, the configuration or the daemon's state."""
    panel, board, flag = rig.panel, rig.board, rng.random() < 0.5
    rng.choice(
        (
            lambda: panel.set_level(rng.choice((0, 1, 300, 1000))),
            lambda: panel.set_power(flag),
            lambda: rig.tap(rng.choice(("up", "down", "toggle"))),
            lambda: board.night_line.set_active(flag),
            lambda: setattr(board, "temperature_c", 95 if flag else 25),
            lambda: setattr(board, "ambient_lux", 0 if flag else 5000),
            lambda: rig.advance(rng.choice((31_000, 61_000))),
            lambda: rig.reload(on_stop="off" if flag else "keep"),
            lambda: (rig.blank(False), rig.advance(SETTLE_MS), rig.restart(crash=flag)),
            panel.idle.sleep,
            lambda: rig.hold(*[rng.choice((1, 500, 1000))] * flag),
        )
    )()


@pytest.mark.parametrize("seeds", SEEDS, ids=["quick", "exhaustive"])
@pytest.mark.parametrize(
    "driver",
    [
        *("pwm-backlight", "led-backlight", "lp855x", "lm3630a", "dsi"),
        *("pi-7-inch", "rpi-backlight", "rpi_touchscreen_v2"),
        *("ws_touchscreen", "waveshare_touchscreen"),
        *("i915-6.1", "i915-lvds", "i915-dsi", "acpi_video-off-at-0"),
    ],
)
@pytest.mark.timeout(3600)
def test_the_dbus_properties_match_the_device_with_every_feature_enabled(driver, seeds, tmp_path):
    for seed in seeds:
        rng = random.Random(f"{driver} {seed}")
        (dirs := tmp_path / str(seed)).mkdir()
        tables = TABLES_WITHOUT_CEILING | {
            "ambient": {"device": "als"},
            "display": {"connector": "DSI-1"},
        }
        required = {"display": tables["display"]} if driver in UNLINKED_DRIVERS else {}
        rig = KernelRig(driver, dirs=dirs, **random_subset(tables, rng) | required)
        for number in range(EVENTS):
            event = random_external_event(rng, rig.device.info.max_raw)
            # A blank cannot be detected once a program has overwritten the display's bl_power.
            if rng.random() < 0.5:
                apply_random_request(rng, rig)
            elif event[0] != "power" or rig.device.kernel.display_on:
                apply_event(rig, event)
            if rng.random() < 0.1 and rig.device.kernel.driver.REPORTS_BUS_ERRORS:
                rig.device.writable = False
                rig.panel.set_level(rng.randint(0, 1000))
                rig.advance(rng.choice((1, 300, 3000)))
                check_properties(rig, (seed, number))
                rig.device.writable = True
            if rng.random() < 0.6:
                rig.panel.poll()
                rig.advance(SETTLE_MS)
                check_properties(rig, (seed, number))
        check_that_on_works(rig, seed)


def check_properties(rig, where):
    """Checks that `State` and `ActualBrightness` match the device's light output."""
    actual, state, faults = rig.properties("ActualBrightness", "State", "Faults")
    if state == "starting" and not rig.light:
        # A restarted daemon leaves the device alone for up to a second, to read its inputs.
        assert actual == 0 or rig.device.driver_name in OFF_AT_0_DRIVERS, where
        rig.advance(1000)
        actual, state, faults = rig.properties("ActualBrightness", "State", "Faults")
    if "io-error" in faults:
        return
    if rig.device.driver_name in OFF_AT_0_DRIVERS and not rig.device.raw:
        assert rig.properties("Brightness") == 0, f"{where}: ledbld itself has written 0"
        return
    assert (state == "off") == (not rig.light), where
    nearby = max(actual - 5, 1), min(actual + 5, 1000)
    min_light, max_light = (rig.healthy_current_ma(level) / 100 for level in nearby)
    # ledbld leaves another program's raw value alone even below the default floor.
    if actual <= 5:
        min_light = 0
    assert not rig.light or min_light - 0.004 <= rig.device.light <= max_light + 0.004, where


def check_that_on_works(rig, where):
    rig.blank(False)
    rig.advance(SETTLE_MS)
    rig.panel.set_power(True)
    rig.advance(15_000)
    assert rig.visible, where
    assert rig.tap(), where
