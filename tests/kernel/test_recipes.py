"""The recipes that need systemd or another program, from the installed manual."""

import re
from functools import partial
from pathlib import Path

import pytest

from tests.kernel import uinput
from tests.kernel.hardware import run
from tests.support.waiting import wait_until

KEYS = F1, F2, F3 = uinput.ecodes.KEY_F1, uinput.ecodes.KEY_F2, uinput.ecodes.KEY_F3


@pytest.fixture
def recipe_files():
    page = Path("/usr/share/doc/ledbld/docs/recipes.md").read_text()
    files = re.findall(r"```ini\n# (\S+)\n(.*?)```", page, re.S)
    for name, text in files:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
    run("systemctl", "daemon-reload")
    yield
    run("systemctl", "stop", "opening-hours.timer", "opening-hours", "triggerhappy")
    for name, _ in files:
        Path(name).unlink()


@pytest.fixture
def set_clock(service):
    """Takes `service`, so that the clock is put back before the service is removed."""
    now = run("date", "+@%s")
    yield partial(run, "date", "--set")
    run("date", "--set", now)


def timer_is_waiting():
    return run("systemctl", "show", "--value", "-pSubState", "opening-hours.timer") == "waiting"


@pytest.mark.usefixtures("recipe_files")
def test_opening_hours(service, set_clock):
    service.light()
    # A Sunday, and then five seconds before each change on the Monday.
    set_clock("2030-01-06 12:00")
    run("systemctl", "start", "opening-hours.timer")
    service.bus.wait(Power=False)
    for moment, power in (("07:59:55", True), ("19:59:55", False), ("12:00", True)):
        wait_until(timer_is_waiting)
        set_clock(f"2030-01-07 {moment}")
        service.bus.wait(Power=power)


@pytest.mark.usefixtures("recipe_files")
def test_opening_hours_with_a_clock_that_is_set_while_the_service_runs(service, set_clock):
    service.light()
    wrapper = Path("/usr/local/bin/ledblctl")
    wrapper.write_text('#!/bin/sh\ndate --set "2030-01-07 12:00"\nexec /usr/bin/ledblctl "$@"\n')
    wrapper.chmod(0o755)
    try:
        set_clock("2030-01-06 12:00")
        run("systemctl", "start", "opening-hours")
        assert service.bus["Power"]
    finally:
        wrapper.unlink()


@pytest.mark.usefixtures("recipe_files")
def test_other_keys_through_triggerhappy(service):
    service.light()
    run("systemd-sysusers")
    with uinput.Device({uinput.ecodes.EV_KEY: list(KEYS)}, name="function keys") as keys:
        run("udevadm", "settle")
        run("systemctl", "restart", "triggerhappy")
        keys.wait_until_opened_by(run("systemctl", "show", "--value", "-pMainPID", "triggerhappy"))
        for key, level in ((F2, 650), (F1, 600), (F3, 0), (F2, 600)):
            keys.key(key)
            service.bus.wait(ActualBrightness=level)
