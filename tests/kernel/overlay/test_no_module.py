"""A machine that has booted with the overlay which `probe` wrote on the display machine."""

from pathlib import Path

import pytest

from tests.kernel import lcd
from tests.kernel.hardware import run
from tests.kernel.lcd import BACKLIGHT, blank, high
from tests.support.busctl import Busctl
from tests.support.waiting import wait_until


@pytest.fixture
def bus():
    if not lcd.FRAME_BUFFER.exists():
        # With no backlight to wait for, it first probed before the root with its firmware was up.
        Path("/sys/bus/spi/drivers/panel-mipi-dbi-spi/bind").write_text("spi0.0")
    wait_until(lcd.FRAME_BUFFER.exists)
    blank(False)
    bus = Busctl(["busctl", "--system"])
    bus.wait(State="on", Chip="generic", FaultCount=0)
    return bus


def test_the_panel_probes_and_keeps_its_pins_and_its_supply(bus):
    assert not BACKLIGHT.exists()
    assert lcd.owner_of_pins() == "3000f000.pwm"
    wait_until(lambda: not high("UNUSED_POWER"))
    assert (high("LCD_POWER"), high("LCD_BL_POWER"), high("LCD_BL_EN")) == (True, True, True)
    assert "backlight: disabling" not in run("dmesg")


def test_the_light_follows_the_connector(bus):
    blank(True)
    bus.wait(State="off", LimitedBy="display")
    assert not high("LCD_BL_EN")
    blank(False)
    bus.wait(State="on", ActualBrightness=6)


def test_each_level_has_the_kernels_duty(bus):
    lcd.compare_with_the_kernel(bus, lambda level: run("ledblctl", "set", level))


def test_the_first_light_would_leave_the_pins_to_the_kernel_without_the_overlay():
    (steps,) = Path("/etc/ledbld/first-light").glob("*.steps")
    assert "node_is_free backlight" in steps.read_text()
