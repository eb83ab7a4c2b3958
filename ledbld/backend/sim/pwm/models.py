"""The drivers of Linux 6.12. A cycle that a write disturbs is inferred, and was never measured."""

from fractions import Fraction
from itertools import product
from math import ceil, floor

from ledbld.backend.ports import PwmState
from ledbld.backend.sim.pwm.driver import DriverModel, RefusedError, Registers, half_up
from ledbld.base.clock import MS, SECOND


def at_once(old: Registers, new: Registers) -> list[Registers]:
    """The new divider meets the old counts, and then the old high count alone."""
    return [old._replace(divider=new.divider), new._replace(active=old.active)]


def broken_off(old: Registers) -> list[Registers]:
    """A running pulse may end after its first tick."""
    return [old._replace(active=1)] if old.active else []


class Bcm2835(DriverModel):
    DRIVER, CLOCK_HZ = "bcm2835-pwm", 10_000_000

    def program(self, period_ns: int, duty_ns: int) -> Registers:
        return self.rounded(1, period_ns, duty_ns)

    def admit(self, state: PwmState) -> None:
        if half_up(self.cycles(state.period_ns)) < 2:
            raise RefusedError("EINVAL")


class Rp1(DriverModel):
    """Raspberry Pi OS's driver."""

    DRIVER, CLOCK_HZ = "rpi-pwm", 50_000_000

    def program(self, period_ns: int, duty_ns: int) -> Registers:
        tick_ns = half_up(Fraction(SECOND, self.clock_hz))
        period, duty = (half_up(Fraction(time_ns, tick_ns)) for time_ns in (period_ns, duty_ns))
        return Registers(1, period + 1, duty)


class Imx27(DriverModel):
    DRIVER, CLOCK_HZ = "pwm-imx27", 66_000_000
    FIFO_WORDS = 4

    def program(self, period_ns: int, duty_ns: int) -> Registers:
        registers = self.truncated(self.cycles(period_ns) // 0x10000 + 1, period_ns, duty_ns)
        return registers._replace(ticks=max(registers.ticks, 2))

    def disturbed(self, old: Registers, new: Registers) -> list[Registers]:
        """Only the duty is queued, so an old one meets each new period and divider."""
        return [new._replace(active=old.active)] if old[:2] != new[:2] else []

    def gone_by_ns(self, old: Registers) -> int:
        assert self.registers
        queued_ns = max((until for _, until in self.still_running()), default=self.clock.now_ns())
        return queued_ns + self.period_ns(self.registers)

    def block(self, before: PwmState) -> None:
        if not before.enabled:
            self.clock.sleep(1 * MS)
        elif len(self.still_running()) > self.FIFO_WORDS:
            self.clock.sleep(ceil(before.period_ns / MS) * MS)


class ImxTpm(DriverModel):
    DRIVER, CLOCK_HZ = "imx7ulp-tpm-pwm", 24_000_000
    _period_set: tuple[int, int] | None = None

    def program(self, period_ns: int, duty_ns: int) -> Registers:
        divider, ticks = self._period_for(period_ns)
        active = half_up(Fraction((ticks - 1) * duty_ns, self._reported_ns(divider * ticks)))
        # It skips a duty that equals the one it reads back, and may then wait for it in vain.
        if (old := self.registers) and self._reported_ns(old.divider * old.active) == duty_ns:
            if active != old.active and ticks != old.ticks:
                raise RefusedError("ETIME")
            active = old.active
        return Registers(divider, ticks, active)

    def _period_for(self, period_ns: int) -> tuple[int, int]:
        cycles, divider = half_up(self.cycles(period_ns)), 1
        while cycles >= 0x10000 * divider:
            divider *= 2
        if divider > 128 or not cycles:
            raise RefusedError("ERANGE" if cycles else "EINVAL")
        return divider, half_up(Fraction(cycles, divider))

    def _reported_ns(self, cycles: int) -> int:
        return half_up(Fraction(cycles * SECOND, self.clock_hz))

    def admit(self, state: PwmState) -> None:
        period = self._period_for(state.period_ns)
        others = [each for each in self.siblings if isinstance(each, ImxTpm) and each.exported]
        if others and all(each._period_set != period for each in (self, *others)):
            raise RefusedError("EBUSY")
        if (old := self.registers) and (
            period[0] != old.divider or state.inversed != self.state.inversed
        ):
            raise RefusedError("EBUSY")
        self._period_set = period

    def disturbed(self, old: Registers, new: Registers) -> list[Registers]:
        return [new._replace(active=old.active)] if old.ticks != new.ticks else []

    def block(self, before: PwmState) -> None:
        if waits := self.still_running():
            self.clock.sleep(waits[-1][1] - self.clock.now_ns())


class Sun4i(DriverModel):
    DRIVER, CLOCK_HZ = "sun4i-pwm", 24_000_000
    HAS_BYPASS = True

    def program(self, period_ns: int, duty_ns: int) -> Registers:
        choices = [(1, half_up(self.cycles(period_ns)))] if self.HAS_BYPASS else []
        for divider in (120, 180, 240, 360, 480, 12_000, 24_000, 36_000, 48_000, 72_000):
            choices.append(
                (divider, floor(Fraction(period_ns, SECOND) * (self.clock_hz // divider)))
            )
        for divider, ticks in choices:
            if 1 <= ticks <= 0x10000:
                return Registers(
                    divider, ticks, floor(Fraction(duty_ns, period_ns) * ticks) & 0xFFFF
                )
        raise RefusedError("EINVAL")

    def admit(self, state: PwmState) -> None:
        self.program(state.period_ns, 0)

    def disturbed(self, old: Registers, new: Registers) -> list[Registers]:
        return at_once(old, new) + broken_off(old) if old.divider != new.divider else []

    def block(self, before: PwmState) -> None:
        if not self.state.enabled:
            self.clock.sleep(before.period_ns)


class Sun4iA10(Sun4i):
    COMPATIBLE = ("allwinner,sun4i-a10-pwm",)
    HAS_BYPASS = False


class Rockchip(DriverModel):
    DRIVER, CLOCK_HZ = "rockchip-pwm", 24_000_000

    def program(self, period_ns: int, duty_ns: int) -> Registers:
        return self.rounded(1, period_ns, duty_ns)


class Rk2928(Rockchip):
    """Its driver takes a polarity and ignores it, which is left out."""

    COMPATIBLE = ("rockchip,rk2928-pwm",)
    HAS_POLARITY = False

    def program(self, period_ns: int, duty_ns: int) -> Registers:
        return self.rounded(2, period_ns, duty_ns)


class Stm32(DriverModel):
    DRIVER, CLOCK_HZ = "stm32-pwm", 208_877_930
    BITS = 16

    def program(self, period_ns: int, duty_ns: int) -> Registers:
        registers = self.truncated(self.cycles(period_ns) // 2**self.BITS + 1, period_ns, duty_ns)
        if not registers.ticks:
            raise RefusedError("EINVAL")
        if any(each.registers and each.registers[:2] != registers[:2] for each in self.siblings):
            raise RefusedError("EBUSY")
        return registers


class Stm32Wide(Stm32):
    BITS = 32


class TiEcap(DriverModel):
    DRIVER, CLOCK_HZ = "ecap", 100_000_000

    def program(self, period_ns: int, duty_ns: int) -> Registers:
        if period_ns > SECOND:
            raise RefusedError("ERANGE")
        return self.truncated(1, period_ns, duty_ns)


class TiEhrpwm(DriverModel):
    DRIVER, CLOCK_HZ = "ehrpwm", 100_000_000

    def program(self, period_ns: int, duty_ns: int) -> Registers:
        cycles = floor(self.cycles(period_ns))
        if period_ns > SECOND:
            raise RefusedError("ERANGE")
        for each in self.siblings:
            if each.registers and floor(self.cycles(each.state.period_ns)) != cycles:
                raise RefusedError("EINVAL")
        for power, even in product(range(8), (1, 2, 4, 6, 8, 10, 12, 14)):
            if (divider := 2**power * even) >= ceil(cycles / 0x10000):
                registers = self.truncated(divider, period_ns, duty_ns)
                return Registers(divider, max(registers.ticks, 1), registers.active & 0xFFFF)
        raise RefusedError("EINVAL")

    def disturbed(self, old: Registers, new: Registers) -> list[Registers]:
        return [old._replace(divider=new.divider)] if old.divider != new.divider else []


class Meson(DriverModel):
    """With one parent clock. That each write restarts the output is left out."""

    DRIVER, CLOCK_HZ = "meson-pwm", 24_000_000

    def program(self, period_ns: int, duty_ns: int) -> Registers:
        rates = {divider: ceil(Fraction(self.clock_hz, divider)) for divider in range(1, 129)}
        wanted_hz = 0xFFFF * SECOND // period_ns
        divider = min((each for each, rate in rates.items() if rate <= wanted_hz), default=128)
        if (count := rates[divider] * period_ns // SECOND) > 0xFFFF:
            raise RefusedError("EINVAL")
        return Registers(divider, count + 2, rates[divider] * duty_ns // SECOND + 1)

    def disabled_level(self) -> bool | None:
        return None if self.state.inversed else False


class Mediatek(DriverModel):
    DRIVER, CLOCK_HZ = "pwm-mediatek", 26_000_000
    HAS_POLARITY = False

    def program(self, period_ns: int, duty_ns: int) -> Registers:
        divider, cycle_ns = 1, Fraction(10**12 // self.clock_hz, 1000)
        while (ticks := half_up(period_ns / (divider * cycle_ns))) > 8192:
            divider *= 2
        if divider > 128 or not ticks:
            raise RefusedError("EINVAL")
        return Registers(divider, ticks, half_up(duty_ns / (divider * cycle_ns)))

    def disturbed(self, old: Registers, new: Registers) -> list[Registers]:
        return at_once(old, new) if old[:2] != new[:2] else []


class MtkDisp(Mediatek):
    """One of the SoCs that have no commit bit."""

    DRIVER = "mediatek-disp-pwm"

    def program(self, period_ns: int, duty_ns: int) -> Registers:
        if (divider := self.cycles(period_ns) // 4096 + 1) > 1024:
            raise RefusedError("EINVAL")
        return self.truncated(divider, period_ns, duty_ns)


class Atmel(DriverModel):
    DRIVER, CLOCK_HZ = "atmel-pwm", 83_000_000
    BITS = 16

    def program(self, period_ns: int, duty_ns: int) -> Registers:
        if (shift := floor(self.cycles(period_ns)).bit_length() - self.BITS) > 10:
            raise RefusedError("EINVAL")
        return self.truncated(2 ** max(shift, 0), period_ns, duty_ns)

    def disturbed(self, old: Registers, new: Registers) -> list[Registers]:
        return broken_off(old) if old[:2] != new[:2] else []

    def block(self, before: PwmState) -> None:
        if before.enabled and before._replace(duty_ns=self.state.duty_ns) != self.state:
            self.clock.sleep(2 * before.period_ns)


class Sam9x60(Atmel):
    COMPATIBLE = ("microchip,sam9x60-pwm",)
    BITS = 32


class Tegra(DriverModel):
    """That each write abandons the running period is left out."""

    DRIVER, CLOCK_HZ = "tegra-pwm", 48_000_000
    HAS_POLARITY = False

    def program(self, period_ns: int, duty_ns: int) -> Registers:
        if not 1 <= (divider := self.cycles(period_ns) // 256) <= 8192:
            raise RefusedError("EINVAL")
        return Registers(divider, 256, half_up(Fraction(256 * duty_ns, period_ns)))


class Tegra186(Tegra):
    """Its clock is taken to be retuned by a power of two, the coarsest that a divider can be."""

    COMPATIBLE = ("nvidia,tegra186-pwm",)

    def program(self, period_ns: int, duty_ns: int) -> Registers:
        if not (most := self.cycles(period_ns) // 256):
            raise RefusedError("EINVAL")
        return Registers(
            1 << most.bit_length() - 1, 256, half_up(Fraction(256 * duty_ns, period_ns))
        )


class Pca9685(DriverModel):
    """With `waveform_driver`, it is the driver of later kernels."""

    DRIVER, CLOCK_HZ = "pca9685-pwm", 25_000_000
    HAS_POLARITY = False
    waveform_driver = False

    def program(self, period_ns: int, duty_ns: int) -> Registers:
        if self.waveform_driver:
            if period_ns < 4 * 163_840 and duty_ns >= 160:
                raise RefusedError("EINVAL")
            divider = min(max(period_ns // 163_840, 4), 256)
            registers = Registers(divider, 4096, min(duty_ns // (40 * divider), 4096))
        else:
            divider = half_up(Fraction(period_ns, 163_840))
            if not 4 <= divider <= 256:
                raise RefusedError("EINVAL")
            registers = Registers(divider, 4096, ceil(Fraction(4096 * duty_ns, period_ns)))
        if any(each.registers and each.registers.divider != divider for each in self.siblings):
            raise RefusedError("EBUSY")
        return registers

    def admit(self, state: PwmState) -> None:
        super().admit(state)
        if not self.waveform_driver and not 4 <= half_up(Fraction(state.period_ns, 163_840)) <= 256:
            raise RefusedError("EINVAL")

    def disturbed(self, old: Registers, new: Registers) -> list[Registers]:
        return broken_off(old) if old.divider != new.divider else []


MODELS: dict[str, type[DriverModel]] = {
    "atmel": Atmel,
    "atmel-sam9x60": Sam9x60,
    "bcm2835": Bcm2835,
    "imx27": Imx27,
    "imx-tpm": ImxTpm,
    "mediatek": Mediatek,
    "meson": Meson,
    "mtk-disp": MtkDisp,
    "pca9685": Pca9685,
    "rockchip": Rockchip,
    "rockchip-rk2928": Rk2928,
    "rp1": Rp1,
    "stm32": Stm32,
    "stm32-32bit": Stm32Wide,
    "sun4i": Sun4i,
    "sun4i-a10": Sun4iA10,
    "tegra": Tegra,
    "tegra186": Tegra186,
    "tiecap": TiEcap,
    "tiehrpwm": TiEhrpwm,
}
