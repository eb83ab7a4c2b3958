"""The virtual machine's devices, and the far side of each."""

import fcntl
import os
import struct
import subprocess
from ctypes import addressof, create_string_buffer
from pathlib import Path

import gpiod

LINES = ("BL_RESET", "BL_FAIL1", "BL_FAIL2", "BL_SUPPLY", "BL_OTHER", "BL_LEDEN1", "BL_LEDEN2")
PWM, THERMOMETER, LIGHT_SENSOR, COLOUR_SENSOR, EXPANDER = 0x40, 0x48, 0x1C, 0x39, 0x20
CONFIGFS = Path("/sys/kernel/config")
I2C = Path("/sys/bus/i2c")


def run(*command, check=True):
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False)
    assert not (check and result.returncode), f"{command}: {result.stdout}{result.stderr}"
    return result.stdout.strip()


def in_a_session(user, *command):
    """On the seat, as a desktop would be."""
    login = ["systemd-run", "--wait", "--pipe", f"-pUser={user}", "-pPAMName=login"]
    run(*login, "-EXDG_SEAT=seat0", "-EXDG_SESSION_TYPE=wayland", "-EXDG_VTNR=1", *command)


def settle():
    run("udevadm", "settle")


class I2cDevice:
    """The registers of a device on the stub bus, behind its driver's back."""

    SLAVE_FORCE, SMBUS, BYTE, WORD = 0x706, 0x720, 2, 3

    def __init__(self, address):
        self._fd = os.open("/dev/i2c-0", os.O_RDWR)
        fcntl.ioctl(self._fd, self.SLAVE_FORCE, address)

    def __del__(self):
        os.close(self._fd)

    def read(self, register):
        return self._transfer(True, register, self.BYTE, 0)

    def write(self, register, value, size=BYTE):
        self._transfer(False, register, size, value)

    def _transfer(self, reading, register, size, value):
        data = create_string_buffer(value.to_bytes(2, "little"), 34)
        request = struct.pack("BBIP", reading, register, size, addressof(data))
        fcntl.ioctl(self._fd, self.SMBUS, request)
        return data.raw[0]


class GpioChip:
    def __init__(self):
        self._config = CONFIGFS / "gpio-sim/board"
        for offset, name in enumerate(LINES):
            line = self._config / f"bank/line{offset}"
            line.mkdir(parents=True)
            (line / "name").write_text(name)
        (self._config / "bank/num_lines").write_text(str(len(LINES)))
        (self._config / "bank/label").write_text("board-gpio")

    def plug(self):
        (self._config / "live").write_text("1")
        self.name = (self._config / "bank/chip_name").read_text().strip()
        chips = Path("/sys/class/gpio").glob("gpiochip*")
        (chip,) = (each for each in chips if (each / "label").read_text() == "board-gpio\n")
        self.base = int((chip / "base").read_text())
        self.pull("BL_FAIL1", True)
        self.pull("BL_FAIL2", True)

    def unplug(self):
        if (self._config / "live").read_text() == "1\n":
            (self._config / "live").write_text("0")

    def _line(self, name):
        return Path(f"/sys/bus/gpio/devices/{self.name}/sim_gpio{LINES.index(name)}")

    def pull(self, name, high):
        """An input takes this level at once, and an output when it is released."""
        (self._line(name) / "pull").write_text("pull-up" if high else "pull-down")

    def high(self, name):
        return (self._line(name) / "value").read_text() == "1\n"

    def holders(self):
        with gpiod.Chip(f"/dev/{self.name}") as chip:
            infos = map(chip.get_line_info, LINES)
            return {info.name: info.consumer for info in infos if info.used}


class PwmChip:
    """The kernel's pca9685 driver on a stub I2C bus."""

    NAME = f"0-{PWM:04x}"
    device = I2C / "devices" / NAME

    def bind(self):
        (I2C / "drivers/pca9685-pwm/bind").write_text(self.NAME)

    def unbind(self):
        if (self.device / "driver").exists():
            (I2C / "drivers/pca9685-pwm/unbind").write_text(self.NAME)

    @property
    def chip(self):
        return next(self.device.glob("pwm/pwmchip*"))

    def leave(self, **attributes):
        """As a bootloader or another program would."""
        (self.chip / "export").write_text("0")
        for name, value in attributes.items():
            (self.chip / "pwm0" / name).write_text(str(value))
        settle()

    def waveform(self):
        return tuple(
            int((self.chip / "pwm0" / name).read_text()) for name in ("period", "duty_cycle")
        )


def set_temperature(celsius):
    I2cDevice(THERMOMETER).write(0, celsius, I2cDevice.WORD)


def set_light(counts):
    I2cDevice(LIGHT_SENSOR).write(0x22, counts, I2cDevice.WORD)


def attach_devices():
    drivers = {PWM: "pca9685", THERMOMETER: "lm75", LIGHT_SENSOR: "al3320a"}
    drivers |= {COLOUR_SENSOR: "tcs3414", EXPANDER: "pca9554"}
    run("insmod", "i2c-stub.ko", f"chip_addr={','.join(map(str, drivers))}")
    for address, driver in drivers.items():
        (I2C / "devices/i2c-0/new_device").write_text(f"{driver} {address}")
    (CONFIGFS / "iio/devices/dummy/converter").mkdir()
