"""The kernel's PWM drivers for the controllers in board.dts, and what each has in its registers.

The layouts are from the drivers' sources.
"""

import mmap
import os
from contextlib import suppress
from fractions import Fraction
from pathlib import Path
from threading import Event, Thread
from typing import NamedTuple

from tests.kernel import hardware

PLATFORM = Path("/sys/bus/platform")


class Counted(NamedTuple):
    """The output in cycles of the input clock. `high` is the active time, whatever the polarity."""

    period: int
    high: int


def bits(value, first, count):
    return value >> first & (1 << count) - 1


class Controller:
    """`presets` are the registers that real hardware fills in, by offset."""

    def __init__(self, address, driver, clock_hz, decode, name=None, presets=None):
        self.name = name or f"{address:x}.pwm"
        self.clock_hz = clock_hz
        self._address = address
        self._driver = PLATFORM / "drivers" / driver
        self._decode = decode
        self._presets = presets or {}

    @property
    def chip(self):
        return next(PLATFORM.glob(f"devices/{self.name}/pwm/pwmchip*"))

    def bind(self, presets=None):
        self.unbind()
        with os.fdopen(os.open("/dev/mem", os.O_RDWR | os.O_SYNC), "r+b") as memory:
            self._page = mmap.mmap(memory.fileno(), 4096, offset=self._address)
        self._page[:] = bytes(4096)
        for offset, value in (self._presets | (presets or {})).items():
            self._page[offset : offset + 4] = value.to_bytes(4, "little")
        try:
            (self._driver / "bind").write_text(self.name)
        except OSError as error:
            log = hardware.run("dmesg")[-500:]
            raise AssertionError(f"{self._driver.name} refuses {self.name}:\n{log}") from error

    def unbind(self):
        with suppress(OSError):
            (self._driver / "unbind").write_text(self.name)

    def register(self, offset, size=4):
        return int.from_bytes(self._page[offset : offset + size], "little")

    def counted(self):
        divider, period, high = self._decode(self.register)
        return Counted(divider * period, divider * min(high, period))

    def times_ns(self):
        return tuple(Fraction(cycles * 10**9, self.clock_hz) for cycles in self.counted())


class Pca9685(hardware.PwmChip, Controller):
    name, clock_hz = hardware.PwmChip.NAME, 25_000_000

    def __init__(self):
        self._bus = hardware.I2cDevice(hardware.PWM)

    def bind(self):
        self.unbind()
        # The prescaler after power-on.
        self._bus.write(0xFE, 0x1E)
        super().bind()

    def counted(self):
        _, on_high, off_low, off_high = map(self._bus.read, range(6, 10))
        high = 4096 if on_high & 0x10 else bits(off_high, 0, 4) << 8 | off_low
        divider = self._bus.read(0xFE) + 1
        return Counted(divider * 4096, 0 if off_high & 0x10 else divider * high)


def bcm2835(read):
    return 1, read(0x10), read(0x14)


def imx27(read):
    return bits(read(0), 4, 12) + 1, read(0x10) + 2, read(0xC)


def imx_tpm(read):
    return 1 << bits(read(0x10), 0, 3), read(0x18) + 1, read(0x24)


def sun4i(read):
    dividers = {0: 120, 1: 180, 2: 240, 3: 360, 4: 480, 8: 12_000, 15: 1}
    return dividers[bits(read(0), 0, 4)], bits(read(4), 16, 16) + 1, bits(read(4), 0, 16)


def rk3288(read):
    return 1, read(4), read(8)


def rk2928(read):
    return 2, read(8), read(4)


def stm32(read):
    return read(0x28) + 1, read(0x2C) + 1, read(0x34)


def ehrpwm(read):
    control = read(0, 2)
    divider = max(2 * bits(control, 7, 3), 1) << bits(control, 10, 3)
    # Up to Linux 6.1 the pulse begins at the period's last tick, and not at its first.
    early = bool(bits(read(0x16, 2), 2, 2))
    return divider, read(0xA, 2) + 1, read(0x12, 2) + early


def ecap(read):
    """RAM does not load the shadow registers, which the driver uses once it runs."""
    first = 0x10 if read(0x10) else 0x8
    return 1, read(first), read(first + 4)


def mtk_disp(read):
    return bits(read(0x18), 16, 10) + 1, bits(read(0x1C), 0, 12) + 1, bits(read(0x1C), 16, 13)


def mediatek(read):
    return 1 << bits(read(0x10), 0, 3), read(0x3C) + 1, read(0x40) + 1 if read(0) & 1 else 0


def meson(read):
    """The hardware adds one to both counts."""
    high, low = bits(read(0), 16, 16) + 1, bits(read(0), 0, 16) + 1
    return bits(read(8), 8, 7) + 1, high + low, high if read(8) & 1 else 0


def rcar(read):
    control = read(0)
    shift = 2 * bits(control, 16, 4) + bits(control, 15, 1)
    return 1 << shift, bits(read(4), 16, 10), bits(read(4), 0, 10) if control & 1 else 0


def mxs(read):
    shift = (0, 1, 2, 3, 4, 6, 8, 10)[bits(read(0x20), 20, 3)]
    return 1 << shift, bits(read(0x20), 0, 16), bits(read(0x10), 16, 16)


def samsung(read):
    """It counts down, and the compare register holds the low time."""
    period, low = read(0xC) + 1, bits(read(0x10) + 1, 0, 32)
    return 1, period, period - low


def omap_dmtimer(read):
    """It counts up from the load register to the overflow."""
    return 1, 2**32 - read(0x2C), read(0x38) - read(0x2C) + 1


class Atmel(Controller):
    """RAM does not load the update register, so that is done here, as a period's end would."""

    UNWRITTEN = 0xFFFF_FFFF

    def __init__(self, address, clock_hz, period, update):
        self._period, self._update = period, update
        # The interrupt status says that every channel has begun a new period.
        presets = {0x1C: 0xF, update: self.UNWRITTEN}
        super().__init__(address, "atmel-pwm", clock_hz, self._counts, presets=presets)

    def _counts(self, read):
        if (pending := read(self._update)) != self.UNWRITTEN:
            self._page[0x204:0x208] = pending.to_bytes(4, "little")
            self._page[self._update : self._update + 4] = self.UNWRITTEN.to_bytes(4, "little")
        period = read(self._period)
        return 1 << bits(read(0x200), 0, 4), period, period - read(0x204)


class AtmelHlcdc(Controller):
    """Its driver waits for the status bit after an enable or a disable. A thread sets that bit."""

    ENABLE, DISABLE, STATUS, PWM_BIT = 0x20, 0x24, 0x28, 8
    SLOW_CLOCK_HZ = 32_768

    def __init__(self, address, clock_hz):
        super().__init__(address, "atmel-hlcdc-pwm", clock_hz, self._counts, "atmel-hlcdc-pwm")
        self._unbound = Event()

    def bind(self):
        super().bind()
        self._unbound = Event()
        Thread(target=self._follow_requests, args=[self._unbound], daemon=True).start()

    def unbind(self):
        super().unbind()
        self._unbound.set()

    def _follow_requests(self, unbound):
        while not unbound.wait(0.02):
            if self._page[self.DISABLE if self._page[self.STATUS] else self.ENABLE]:
                self._page[self.ENABLE] = self._page[self.DISABLE] = 0
                self._page[self.STATUS] ^= self.PWM_BIT

    def _counts(self, read):
        source = 1 if bits(read(0), 3, 1) else Fraction(self.clock_hz, self.SLOW_CLOCK_HZ)
        return source * 2 ** bits(read(0x18), 0, 3), 256, bits(read(0x18), 8, 8)


def all_controllers():
    """By their names in the configuration."""
    return {
        "bcm2835": Controller(0x30000000, "bcm2835-pwm", 10_000_000, bcm2835),
        "imx27": Controller(0x30001000, "pwm-imx27", 66_000_000, imx27),
        "imx-tpm": Controller(0x30002000, "imx7ulp-tpm-pwm", 24_000_000, imx_tpm, presets={4: 2}),
        "sun4i": Controller(0x30003000, "sun4i-pwm", 24_000_000, sun4i),
        "rockchip": Controller(0x30004000, "rockchip-pwm", 74_250_000, rk3288),
        "tiehrpwm": Controller(0x30005000, "ehrpwm", 100_000_000, ehrpwm),
        "tiecap": Controller(0x30006000, "ecap", 100_000_000, ecap),
        "mtk-disp": Controller(0x30007000, "mediatek-disp-pwm", 26_000_000, mtk_disp),
        "atmel": Atmel(0x30008000, 83_000_000, period=0x20C, update=0x208),
        # RAM keeps all 32 bits of the reload register, so the driver takes it for a wide timer.
        "stm32-32bit": Controller(
            0x30009000, "stm32-pwm", 208_877_930, stm32, name="30009000.timer:pwm"
        ),
        "meson": Controller(0x3000A000, "meson-pwm", 24_000_000, meson),
        "mediatek": Controller(0x3000B000, "pwm-mediatek", 26_000_000, mediatek),
        "sun4i-a10": Controller(0x3000C000, "sun4i-pwm", 24_000_000, sun4i),
        "rockchip-rk2928": Controller(0x3000D000, "rockchip-pwm", 74_250_000, rk2928),
        "atmel-sam9x60": Atmel(0x3000E000, 100_000_000, period=0x208, update=0x210),
        "pca9685": Pca9685(),
        "rcar": Controller(0x30012000, "pwm-rcar", 66_000_000, rcar),
        "mxs": Controller(0x30013000, "mxs-pwm", 24_000_000, mxs),
        "samsung": Controller(0x30014000, "samsung-pwm", 66_000_000, samsung),
        "atmel-hlcdc": AtmelHlcdc(0x30015000, 166_000_000),
        "omap-dmtimer": Controller(
            0x30016000, "omap-dmtimer-pwm", 24_000_000, omap_dmtimer, "dmtimer-pwm"
        ),
    }
