"""The displays of backlights.dts, each on its real driver. A chip's register tells its light."""

import platform
import re
from contextlib import suppress
from pathlib import Path

from tests.kernel import lcd
from tests.kernel.hardware import run, settle
from tests.support.waiting import wait_until

BUS = Path("/sys/module/i2c_registers/parameters")
LINUX = tuple(map(int, re.match(r"(\d+)\.(\d+)", platform.release()).groups()))
# From the chip's registers to its light. Each is 0 while the LEDs are off.
LIGHTS = {
    "pi": lambda registers: registers[0x86],
    "lp855x": lambda registers: registers[0x00],
    "lm3630a": lambda registers: registers[0x03] if registers[0x00] & 0x04 else 0,
}
if LINUX >= (6, 17):
    LIGHTS["pi2"] = lambda registers: registers[0x03] & 0x1F if registers[0x03] & 0x80 else 0


def light_in(path, chip):
    return LIGHTS[chip](list(map(int, path.read_text().split(","))))


class Display:
    """It starts enabled, at step 153 of 255."""

    def __init__(self, chip):
        self.chip = chip
        self.full = 31 if chip == "pi2" else 255
        (self._panel,) = Path(f"/sys/devices/platform/spi-{chip}").glob("spi_master/*/spi*.0")
        for saved in Path("/var/lib/systemd/backlight").glob("*"):
            saved.unlink()
        self.plug()
        self.write(153)

    def load_driver(self, bus=10):
        run("insmod", "i2c-registers.ko", f"node=/i2c-{self.chip}", f"bus={bus}")
        wait_until(self._has_probed)
        (self.device,) = Path("/sys/class/backlight").iterdir()
        settle()
        wait_until(lambda: "systemd-backlight" not in run("systemctl", "list-jobs"))

    def plug(self, bus=10):
        self.load_driver(bus)
        lcd.blank(False)

    def _has_probed(self):
        # A driver that has been unbound is not tried again by itself.
        for bus, name in (("platform", "backlight-pi2"), ("spi", self._panel.name)):
            with suppress(OSError):
                Path(f"/sys/bus/{bus}/drivers_probe").write_text(name)
        return lcd.FRAME_BUFFER.exists()

    def unplug(self):
        self.fail(False)
        (self._panel / "driver/unbind").write_text(self._panel.name)
        run("rmmod", "i2c_registers")
        run("systemctl", "stop", "systemd-backlight@*")

    @property
    def light(self):
        return light_in(BUS / "registers", self.chip)

    def shows(self, light):
        wait_until(lambda: self.light == light, lambda: f"the light is {self.light}, not {light}")

    def fail(self, failing):
        (BUS / "fail").write_text("Y" if failing else "N")

    def write(self, value, attribute="brightness"):
        """As another program."""
        (self.device / attribute).write_text(str(value))

    def read(self):
        return lcd.read("brightness", self.device)
