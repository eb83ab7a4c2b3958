"""ledbld on the real drivers of I2C backlights, judged by their chips' registers."""

from pathlib import Path

import pytest

from tests.kernel import lcd
from tests.kernel.backlights.displays import LIGHTS, LINUX
from tests.kernel.hardware import run
from tests.kernel.tracepoints import TRACING
from tests.support.waiting import wait_until

each_driver = pytest.mark.parametrize("display", LIGHTS, indirect=True)
# What an application, a compositor and a user do. "tap" changes no light.
PLAY = [
    *[("brightness", 200), ("brightness", 0), "tap", ("brightness", 200), "tap"],
    *[("bl_power", 1), "tap", ("brightness", 90), ("bl_power", 0), ("brightness", 2), "tap"],
    *["blank", "tap", ("brightness", 255), ("bl_power", 0), "unblank", "suspend"],
    *[("brightness", 0), "blank", "unblank", "suspend", "tap", ("brightness", 1)],
    *[("bl_power", 4), ("brightness", 0), ("bl_power", 0), "tap", ("brightness", 153)],
]


def suspend():
    Path("/sys/power/pm_test").write_text("devices")
    Path("/sys/module/suspend/parameters/pm_test_delay").write_text("0")
    (TRACING / "set_event").write_text("power:suspend_resume")
    (TRACING / "trace").write_text("")
    run("systemctl", "suspend")
    wait_until(lambda: "thaw_processes[0] end" in (TRACING / "trace").read_text())
    wait_until(lambda: "suspend" not in run("systemctl", "list-jobs"))


def failed_transfers():
    return (TRACING / "trace").read_text().count("ret=-121")


def play(display, touchscreen, after_each=lambda: None):
    """Returns each event with the light after it, and whether a tap reached the application."""
    seen = []
    for event in PLAY:
        reached = event == "tap" and touchscreen.tap()
        if event in ("blank", "unblank"):
            lcd.blank(event == "blank")
        elif event == "suspend":
            suspend()
        elif event != "tap":
            display.write(event[1], event[0])
        after_each()
        seen.append((event, display.light, reached))
    return seen


@each_driver
def test_with_no_ceiling_in_force_it_cannot_be_noticed(display, service, touchscreen):
    alone = play(display, touchscreen)
    bus = service.start_probed("[panel.main.idle]\ndim_s = 500\noff_s = 600")
    touchscreen.device.wait_until_opened_by(service.pid)
    # The daemon answers a call only after it has handled what came before.
    assert play(display, touchscreen, bus.all) == alone
    assert bus["FaultCount"] == 0


@pytest.mark.parametrize("display", ["pi", "lp855x", "lm3630a"], indirect=True)
def test_the_simulator_gives_the_light_that_the_driver_gives(display, touchscreen):
    from ledbld.backend.sim.backlight_drivers import DRIVERS, BacklightClass

    name = {"pi": "pi-7-inch", "lm3630a": "lm3630a" if LINUX > (6, 1) else "lm3630a-6.1"}
    model, simulated = BacklightClass(DRIVERS[name.get(display.chip, display.chip)]()), []
    model.write_brightness(153)
    for event in PLAY:
        if event in ("blank", "unblank"):
            model.set_blank(event == "blank")
        elif event == "suspend":
            was_on = model.display_on
            model.set_blank(True)
            model.set_blank(not was_on)
        elif event != "tap":
            write = model.write_brightness if event[0] == "brightness" else model.write_power
            write(event[1])
        simulated.append((event, round(255 * model.driver.light)))
    assert [(event, light) for event, light, _ in play(display, touchscreen)] == simulated


@each_driver
def test_level_1_gives_light_and_off_gives_none(display, service):
    found = display.light
    bus = service.start_probed()
    assert display.light == found
    bus.call("SetBrightness", "uu", 1, 0)
    assert display.light == {"pi": 11, "lm3630a": 4}.get(display.chip, 1)
    bus.call("SetBrightness", "uu", 1000, 0)
    assert display.light == display.full
    run("ledblctl", "off")
    bus.wait(State="off", ActualBrightness=0)
    assert display.light == 0
    run("ledblctl", "on")
    display.shows(display.full)


@each_driver
def test_a_power_down_is_told_and_a_request_ends_it_unless_the_display_is_blanked(display, service):
    bus, lit = service.start_probed(), display.light
    display.write(1, "bl_power")
    told = {name: bus[name] for name in ("State", "LimitedBy")}
    if display.light:
        # This driver ignores bl_power.
        assert told == {"State": "on", "LimitedBy": ""}
    else:
        assert told == {"State": "off", "LimitedBy": "external"}
    run("ledblctl", "on")
    assert display.light == lit
    bus.wait(State="on")

    lcd.blank(True)
    blanked = display.light
    run("ledblctl", "on")
    assert display.light == blanked
    assert bus["LimitedBy"] == ("" if blanked else "display")
    lcd.blank(False)
    assert display.light == lit
    bus.wait(State="on")


# pwm-backlight hides a failed write, and so does the lp855x driver of Linux 6.1.
@pytest.mark.parametrize(
    "display", ["pi", "lm3630a"] + ["lp855x"] * (LINUX > (6, 1)), indirect=True
)
def test_a_write_that_fails_is_a_fault_until_one_has_succeeded(display, service):
    bus = service.start_probed()
    before = bus["ActualBrightness"]
    for request in (("SetBrightness", "uu", 1000, 0), ("ReportActivity",)):
        (TRACING / "set_event").write_text("i2c:i2c_result")
        (TRACING / "trace").write_text("")
        display.fail(True)
        bus.call(*request)
        # The driver for the Pi makes ten tries of its own for each write.
        wait_until(lambda: failed_transfers() > (20 if display.chip == "pi" else 2))
        seen = bus.all()
        assert (seen["Faults"], seen["ActualBrightness"]) == (["io-error"], before)
        display.fail(False)
        bus.wait(Faults=[], State="on", ActualBrightness=1000)
        assert display.light == 255
        bus.call("Sleep")
        before = bus.wait(State="off")["ActualBrightness"]
