"""The real clock, the real time zone and a real line, inside the service's sandbox."""

import time
from pathlib import Path

import pytest

from tests.kernel.hardware import run
from tests.kernel.service import board
from tests.kernel.tracepoints import TRACING
from tests.support.waiting import wait_until


def set_zone(name):
    run("ln", "-sfn", f"/usr/share/zoneinfo/{name}", "/etc/localtime")


@pytest.fixture
def set_clock(service):
    """Only forward, for the journal's sake."""
    day = time.strftime("%F", time.gmtime(time.time() + 2 * 86_400))
    yield lambda utc: run("date", "-u", "-s", f"{day} {utc}")
    set_zone("Etc/UTC")


def test_night_follows_the_clock_the_zone_and_a_suspend(service, set_clock):
    set_clock("12:00")
    service.light(board(more='night = { from = "22:00", until = "06:30" }'))
    set_zone("Pacific/Auckland")
    service.bus.wait(LimitedBy="night", ActualBrightness=200)
    set_zone("Etc/UTC")
    service.bus.wait(LimitedBy="", ActualBrightness=600)
    set_clock("21:59:55")
    service.bus.wait(LimitedBy="night", ActualBrightness=200)
    set_zone("America/Lima")
    service.bus.wait(LimitedBy="")

    # It is 17:00 there, and 22:00 comes while the daemon is frozen.
    Path("/sys/power/pm_test").write_text("devices")
    run("date", "-s", "21:59:57")
    Path("/sys/power/state").write_text("freeze")
    wait_until(lambda: "thaw_processes[0] end" in (TRACING / "trace").read_text())
    service.bus.wait(LimitedBy="night", ActualBrightness=200)


def test_one_headlight_wire_dims_two_panels(service, gpio):
    night = 'night = { line = "BL_OTHER" }'
    rear = f"""
        [panel.rear]
        chip = "generic"
        pwm = {{ chip = "3000f000.pwm", channel = 1, frequency_hz = 1000 }}
        {night}
    """
    service.light(board(more=night + rear))
    for high, level in ((True, 200), (False, 600)):
        gpio.pull("BL_OTHER", high)
        for panel in (service.bus, service.bus.panel("rear")):
            panel.wait(ActualBrightness=level)
