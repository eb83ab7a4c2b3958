"""A PCA9554 GPIO expander for the kernel's pca953x driver, with a pull-down on each pin."""

import os
import re
import subprocess
import sys
import time

from tests.kernel.hardware import EXPANDER, I2C, I2cDevice, settle
from tests.kernel.tracepoints import TRACING, Event, Tracepoints
from tests.support.waiting import wait_until

NAME = f"0-{EXPANDER:04x}"
INPUT_PORT, OUTPUT_PORT, CONFIGURATION = 0, 1, 3
POWER_ON_VALUES = {CONFIGURATION: 0xFF, OUTPUT_PORT: 0xFF}
# The test writes single bytes, and the driver writes blocks of one byte.
WRITE = re.compile(
    rf"(?P<time>[\d.]+): smbus_write: i2c-0 a={EXPANDER:03x} \S+ c=(?P<register>[13]) "
    r"(?:BYTE_DATA l=1 \[|I2C_BLOCK_DATA l=2 \[01-)(?P<value>\w\w)\]"
)


def pin_levels(output_port, configuration):
    """A pin is an input while its configuration bit is set."""
    return output_port & ~configuration


def read_levels(device):
    return pin_levels(device.read(OUTPUT_PORT), device.read(CONFIGURATION))


def update_input_port():
    """Plays the chip's logic, since the stub bus only stores what is written."""
    device, shown = I2cDevice(EXPANDER), None
    while True:
        if (levels := read_levels(device)) != shown:
            device.write(INPUT_PORT, shown := levels)
        time.sleep(0.001)


class Expander:
    """Powers the expander on, and runs `update_input_port` in another process until `close`."""

    def __init__(self):
        self._device = I2cDevice(EXPANDER)
        # The driver caches the registers, so it has to probe again.
        (I2C / "drivers/pca953x/unbind").write_text(NAME)
        self.lose_power()
        (I2C / "drivers/pca953x/bind").write_text(NAME)
        settle()
        # The process clears this when it is ready.
        self._device.write(INPUT_PORT, 0xFF)
        # The machine has one CPU. So a real-time process that sleeps for 1 ms always runs before
        # the daemon reads a pin for the second time, however slow the emulation is.
        self._logic = subprocess.Popen([sys.executable, "-m", __name__])
        os.sched_setscheduler(self._logic.pid, os.SCHED_FIFO, os.sched_param(1))
        wait_until(lambda: not self._device.read(INPUT_PORT))

    def lose_power(self):
        """As after a dip of the expander's supply, of which its driver knows nothing."""
        for register, value in POWER_ON_VALUES.items():
            self._device.write(register, value)

    def levels(self):
        return read_levels(self._device)

    def close(self):
        self._logic.kill()
        self._logic.wait()


class ExpanderTracepoints(Tracepoints):
    """Adds the expander's pins, by replaying each write to its registers since their power-on.

    The GPIO tracepoints would miss an edge: the driver writes all eight bits of a register from its
    cache, so a write to one line can change the others.
    """

    def __init__(self, gpio, pins):
        super().__init__(gpio)
        self._pins = pins
        (TRACING / "events/smbus/smbus_write/enable").write_text("1")

    def events(self, text=None):
        text, registers = text or self.text(), dict(POWER_ON_VALUES)
        events = super().events(text)
        for write in WRITE.finditer(text):
            registers[int(write["register"])] = int(write["value"], 16)
            levels = pin_levels(registers[OUTPUT_PORT], registers[CONFIGURATION])
            events += [
                Event(1000 * float(write["time"]), pin, bool(levels >> bit & 1))
                for bit, pin in enumerate(self._pins)
            ]
        return sorted(events, key=lambda event: event.time_ms)


if __name__ == "__main__":
    update_input_port()
