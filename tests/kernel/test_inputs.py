import os
import signal
import subprocess
from itertools import cycle
from pathlib import Path

from evdev import ecodes

from tests.kernel import uinput
from tests.kernel.hardware import in_a_session, run, set_light, set_temperature, settle
from tests.kernel.service import board
from tests.support.waiting import wait_until

LED = "ledbld-main::lcd"


def test_keys_with_hotplug_and_a_held_key(service, trace):
    service.light(board(more="keys = {}\nbrightness.default_percent = 50"), level=500)
    for _ in range(2):
        with uinput.keyboard() as keys:
            keys.wait_until_opened_by(service.pid)
            for key, level in ((uinput.UP, 750), (uinput.DOWN, 500)):
                for _ in range(5):
                    keys.key(key)
                service.bus.wait(Brightness=level, ActualBrightness=level)

    with uinput.keyboard() as keys:
        keys.wait_until_opened_by(service.pid)
        trace.clear()
        keys.key(uinput.DOWN, 1, 2, 2)
        service.bus.wait(ActualBrightness=1)
        keys.key(uinput.DOWN, 0)
        duties = [event.duty_ns for event in trace.events()]
        assert len(duties) >= 10
        assert duties == sorted(duties, reverse=True)
        keys.key(uinput.TOGGLE)
        service.bus.wait(State="off", Power=False)
        keys.key(uinput.TOGGLE)
        service.bus.wait(State="on", Brightness=1)


def test_the_waking_touch_reaches_nobody_and_a_crash_leaves_no_grab(service):
    with uinput.touchscreen() as screen:
        settle()
        application = uinput.Application(screen.device.path)
        service.start(board(more="idle = { dim_s = 8, off_s = 10 }"))
        service.bus.wait(State="off", LimitedBy="idle")
        screen.key(ecodes.BTN_TOUCH, 1)
        service.bus.wait(State="on", ActualBrightness=600)
        screen.key(ecodes.BTN_TOUCH, 0)
        wait_until(lambda: not application.shut_out())
        assert application.touches() == []
        screen.key(ecodes.BTN_TOUCH)
        assert application.touches() == [1, 0]

        service.bus.wait(State="off", LimitedBy="idle")
        assert application.shut_out()
        pid = service.pid
        os.kill(pid, signal.SIGKILL)
        wait_until(lambda: not Path(f"/proc/{pid}").exists())
        screen.key(ecodes.BTN_TOUCH)
        assert application.touches() == [1, 0]


def test_sleep_needs_no_idle_table(service):
    with uinput.touchscreen() as screen:
        settle()
        application = uinput.Application(screen.device.path)
        service.light()
        run("ledblctl", "sleep")
        service.bus.wait(State="off", LimitedBy="idle")
        screen.key(ecodes.BTN_TOUCH)
        service.bus.wait(State="on", ActualBrightness=600)
        wait_until(lambda: not application.shut_out())
        assert application.touches() == []


def test_a_panel_that_is_off_takes_no_touch_and_logind_still_hears_its_controls(service):
    def heard(text):
        return run("journalctl", "-u", "systemd-logind", "-ocat").count(text)

    # logind then logs them, and does nothing.
    lock = ["systemd-inhibit", "--what=handle-power-key:handle-lid-switch", "--who=test", "cat"]
    with (
        subprocess.Popen(lock, stdin=subprocess.PIPE),
        uinput.touchscreen([ecodes.KEY_POWER], [ecodes.SW_LID]) as screen,
    ):
        wait_until(lambda: "handle-power-key" in run("systemd-inhibit", "--list"))
        wait_until(lambda: heard("(touchscreen)"))
        application = uinput.Application(screen.device.path)
        service.light(board(more="idle = { off_s = 600 }"))
        run("ledblctl", "off")
        wait_until(application.shut_out)
        for times in (1, 2):
            screen.key(ecodes.BTN_TOUCH)
            screen.key(ecodes.KEY_POWER)
            wait_until(lambda times=times: heard("Power key pressed") == times)
        for closed, text in ((1, "Lid closed"), (0, "Lid opened")):
            screen.report(ecodes.EV_SW, ecodes.SW_LID, closed)
            wait_until(lambda text=text: heard(text))
        assert (heard("Lid closed"), heard("Power key pressed")) == (1, 2)
        assert (application.touches(), application.shut_out()) == ([], True)


def test_a_named_stick_counts_and_its_jitter_does_not(service):
    with uinput.stick() as stick:
        settle()
        service.start(board(more='idle = { dim_s = 5, devices = ["stick"] }'))
        positions = cycle((500, 501))

        def dims_while_it_jitters():
            stick.report(ecodes.EV_ABS, ecodes.ABS_X, next(positions))
            return service.bus.wait()["LimitedBy"] == "idle"

        wait_until(dims_while_it_jitters)
        stick.report(ecodes.EV_ABS, ecodes.ABS_X, 700)
        service.bus.wait(LimitedBy="")


def led_level():
    return int(run("brightnessctl", "-d", LED, "get"))


def test_brightnessctl_and_logind_drive_the_led(service, trace):
    service.light(board(more="uleds = {}"))
    wait_until(lambda: led_level() == 600)
    assert trace.order() == ["BL_RESET+", "PWM+"]
    assert service.bus["Brightness"] == 600

    run("runuser", "-u", "viewer", "--", "brightnessctl", "-d", LED, "set", "25%")
    service.bus.wait(Brightness=250)
    # An echo that was taken for a request would cut this fade short.
    service.bus.call("SetBrightness", "uu", 900, 3_600_000)
    assert led_level() == 900
    run("brightnessctl", "-d", LED, "info")
    assert service.bus["ActualBrightness"] < 300

    session = ["/org/freedesktop/login1/session/auto", "org.freedesktop.login1.Session"]
    call = ["busctl", "call", "org.freedesktop.login1", *session, "SetBrightness", "ssu"]
    in_a_session("guest", *call, "leds", LED, 420)
    service.bus.wait(Brightness=420)

    trace.clear()
    service.systemctl("restart")
    wait_until(lambda: led_level() == 420)
    assert "BL_RESET" not in {event.pin for event in trace.events()}


def test_real_light_and_temperature_sensors(service):
    set_light(0)
    set_temperature(25)
    sensors = """
        ambient = { device = "al3320a", dwell_s = 0, curve = [[0, 10], [999, 100]] }
        thermal = { hwmon = "lm75", interval_ms = 500 }
        uleds = {}
    """
    service.light(board(more=sensors), level=100)
    wait_until(lambda: led_level() == 100)
    run("brightnessctl", "-d", LED, "set", "2%-")
    service.bus.wait(ActualBrightness=80)
    set_light(60_000)
    service.bus.wait(ActualBrightness=1000)
    set_temperature(80)
    service.bus.wait(ActualBrightness=650, TargetBrightness=1000, Brightness=80)


def test_it_does_not_idle_while_an_application_has_grabbed_the_screen(service):
    with uinput.touchscreen() as screen:
        settle()
        application = uinput.Application(screen.device.path)
        with application.grab_context():
            service.start(board(more="idle = { dim_s = 2 }"))
            wait_until(lambda: "is grabbed by another program" in service.log())
            service.bus.wait(State="on", ActualBrightness=600, LimitedBy="")
        service.bus.wait(LimitedBy="idle")


def test_a_scanner_wakes_the_panel_and_loses_no_digit(service):
    digits = [getattr(ecodes, f"KEY_{digit}") for digit in "4006381333931"]
    with uinput.Device({ecodes.EV_KEY: digits}, name="Barcode Scanner") as scanner:
        settle()
        application = uinput.Application(scanner.device.path)
        service.start(board(more='idle = { off_s = 5, never_grab = ["*Scanner*"] }'))
        service.bus.wait(State="off", LimitedBy="idle")
        for digit in digits:
            scanner.key(digit)
        service.bus.wait(State="on")
        assert [event.code for event in application.read() if event.value == 1] == digits
