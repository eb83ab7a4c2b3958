"""Models of the PWM drivers in Linux 5.10, 6.1, 6.12 and 7.3.

The glitches that a write causes and the level of a disabled channel are inferred, not measured. The
modules in `pwm` describe each controller's limitations.
"""

from fractions import Fraction
from itertools import product
from math import ceil, floor

from ledbld.backend.ports import PwmState
from ledbld.backend.sim.pwm.driver import Cycle, DriverModel, Registers, RejectedError, half_up
from ledbld.base.clock import MS, SECOND


def _partial_updates(old: Registers, new: Registers) -> list[Registers]:
    """Returns the cycles that can occur when registers are not updated atomically.

    One has the new divider with both old counts. The other has only the old high count.
    """
    return [old._replace(divider=new.divider), new._replace(active=old.active)]


def _cut_short(old: Registers) -> list[Registers]:
    """Returns the cycle that results if the current pulse is cut off after its first tick."""
    return [old._replace(active=1)] if old.active else []


class Bcm2835(DriverModel):
    """Raspberry Pi 4 and earlier."""

    DRIVER, CLOCK_HZ = "bcm2835-pwm", 10_000_000

    def program(self, period_ns: int, duty_ns: int) -> Registers:
        if self.linux < (6, 1):
            tick_ns = half_up(Fraction(SECOND, self.clock_hz))
            return Registers(1, *(half_up(Fraction(ns, tick_ns)) for ns in (period_ns, duty_ns)))
        return self.rounded(1, period_ns, duty_ns)

    def validate(self, state: PwmState) -> None:
        if self.program(state.period_ns, 0).ticks < 2:
            raise RejectedError("EINVAL")


class Rp1(DriverModel):
    """Raspberry Pi 5, with the driver in Raspberry Pi OS."""

    DRIVER, CLOCK_HZ = "rpi-pwm", 50_000_000

    def program(self, period_ns: int, duty_ns: int) -> Registers:
        tick_ns = half_up(Fraction(SECOND, self.clock_hz))
        period, duty = (half_up(Fraction(time_ns, tick_ns)) for time_ns in (period_ns, duty_ns))
        return Registers(1, period + 1, duty)


class Imx27(DriverModel):
    """NXP i.MX 27 to 8M."""

    DRIVER, CLOCK_HZ = "pwm-imx27", 66_000_000
    FIFO_WORDS = 4

    def program(self, period_ns: int, duty_ns: int) -> Registers:
        registers = self.truncated(self.cycles(period_ns) // 0x10000 + 1, period_ns, duty_ns)
        return registers._replace(ticks=max(registers.ticks, 2))

    def glitches(self, old: Registers, new: Registers) -> list[Registers]:
        """Returns the old duty at the new period and divider, since only the duty is queued."""
        return [new._replace(active=old.active)] if old[:2] != new[:2] else []

    def in_use_until_ns(self, old: Registers) -> int:
        assert self.registers
        queued_ns = max((until for _, until in self.still_running()), default=self.clock.now_ns())
        return queued_ns + self.period_ns(self.registers)

    def block(self, before: PwmState) -> None:
        if not before.enabled:
            self.clock.sleep(1 * MS)
        elif len(self.still_running()) > self.FIFO_WORDS:
            self.clock.sleep(ceil(before.period_ns / MS) * MS)


class ImxTpm(DriverModel):
    """NXP i.MX 7ULP, 8ULP and 9."""

    DRIVER, CLOCK_HZ = "imx7ulp-tpm-pwm", 24_000_000
    _period_set: tuple[int, int] | None = None

    def program(self, period_ns: int, duty_ns: int) -> Registers:
        divider, ticks = self._period_for(period_ns)
        reported_ns = self._reported_ns(divider * ticks)
        ticks += self.linux < (6, 1)
        active = half_up(Fraction((ticks - 1) * duty_ns, reported_ns))
        # The driver does not write a duty that equals the one it reads back, and may then time out
        # waiting for the new count to appear.
        if (old := self.registers) and self._reported_ns(old.divider * old.active) == duty_ns:
            if active != old.active and ticks != old.ticks:
                raise RejectedError("ETIME")
            active = old.active
        return Registers(divider, ticks, active)

    def _period_for(self, period_ns: int) -> tuple[int, int]:
        """Returns the divider and the period in ticks."""
        cycles, divider = half_up(self.cycles(period_ns)), 1
        while cycles >= 0x10000 * divider:
            divider *= 2
        if divider > 128 or not cycles:
            raise RejectedError("ERANGE" if cycles else "EINVAL")
        return divider, half_up(Fraction(cycles, divider))

    def _reported_ns(self, cycles: int | Fraction) -> int:
        return half_up(Fraction(cycles) * SECOND / self.clock_hz)

    def validate(self, state: PwmState) -> None:
        period = self._period_for(state.period_ns)
        others = [each for each in self.siblings if isinstance(each, ImxTpm) and each.exported]
        if others and self._period_set != period:
            raise RejectedError("EBUSY")
        if (old := self.registers) and (
            period[0] != old.divider or state.inversed != self.state.inversed
        ):
            raise RejectedError("EBUSY")
        self._set_period(period)

    def preset(self, state: PwmState) -> None:
        super().preset(state)
        if state.period_ns:
            self._set_period(self._period_for(state.period_ns))

    def _set_period(self, period: tuple[int, int]) -> None:
        for each in (self, *self.siblings):
            if isinstance(each, ImxTpm):
                each._period_set = period

    def glitches(self, old: Registers, new: Registers) -> list[Registers]:
        return [new._replace(active=old.active)] if old.ticks != new.ticks else []

    def block(self, before: PwmState) -> None:
        if waits := self.still_running():
            self.clock.sleep(waits[-1][1] - self.clock.now_ns())


class Sun4i(DriverModel):
    """Allwinner SoCs that can bypass the prescaler."""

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
        raise RejectedError("EINVAL")

    def validate(self, state: PwmState) -> None:
        self.program(state.period_ns, 0)

    def glitches(self, old: Registers, new: Registers) -> list[Registers]:
        return _partial_updates(old, new) + _cut_short(old) if old.divider != new.divider else []

    def block(self, before: PwmState) -> None:
        if not self.state.enabled:
            self.clock.sleep(before.period_ns)


class Sun4iA10(Sun4i):
    """Allwinner A10."""

    COMPATIBLE = ("allwinner,sun4i-a10-pwm",)
    HAS_BYPASS = False


class Rockchip(DriverModel):
    """Rockchip SoCs."""

    DRIVER, CLOCK_HZ = "rockchip-pwm", 24_000_000
    DIVIDER = 1

    def program(self, period_ns: int, duty_ns: int) -> Registers:
        divide = self.truncated if self.linux >= (7, 3) else self.rounded
        return divide(self.DIVIDER, period_ns, duty_ns)


class Rk2928(Rockchip):
    """Rockchip RK2928. Not modelled: the real driver accepts a polarity and ignores it."""

    COMPATIBLE = ("rockchip,rk2928-pwm",)
    HAS_POLARITY = False
    DIVIDER = 2


class Stm32(DriverModel):
    """A 16-bit STM32MP timer."""

    DRIVER, CLOCK_HZ = "stm32-pwm", 208_877_930
    BITS = 16

    def program(self, period_ns: int, duty_ns: int) -> Registers:
        divide = self.truncated_twice if self.linux <= (6, 1) else self.truncated
        registers = divide(self.cycles(period_ns) // 2**self.BITS + 1, period_ns, duty_ns)
        if not registers.ticks:
            raise RejectedError("EINVAL")
        if any(each.registers and each.registers[:2] != registers[:2] for each in self.siblings):
            raise RejectedError("EBUSY")
        return registers

    def glitches(self, old: Registers, new: Registers) -> list[Registers]:
        """Returns a glitch if inverted on Linux 7.3, whose polarity bit change acts at once."""
        return _cut_short(old) if self.state.inversed and self.linux >= (7, 3) else []


class Stm32Wide(Stm32):
    """A 32-bit STM32MP timer."""

    BITS = 32


class TiEcap(DriverModel):
    """TI eCAP."""

    DRIVER, CLOCK_HZ = "ecap", 100_000_000

    def program(self, period_ns: int, duty_ns: int) -> Registers:
        if period_ns > SECOND:
            raise RejectedError("ERANGE")
        return self.truncated(1, period_ns, duty_ns)


class TiEhrpwm(DriverModel):
    """TI eHRPWM."""

    DRIVER, CLOCK_HZ = "ehrpwm", 100_000_000
    _held_cycles = 0

    def program(self, period_ns: int, duty_ns: int) -> Registers:
        cycles = floor(self.cycles(period_ns))
        if period_ns > SECOND:
            raise RejectedError("ERANGE")
        for each in self.siblings:
            if isinstance(each, TiEhrpwm) and each._held_cycles not in (0, cycles):
                raise RejectedError("EINVAL")
        self._held_cycles = cycles
        needed = cycles // 0xFFFF + 1 if self.linux < (6, 1) else ceil(cycles / 0x10000)
        for power, even in product(range(8), (1, 2, 4, 6, 8, 10, 12, 14)):
            if (divider := 2**power * even) >= needed:
                _, ticks, active = self.truncated(divider, period_ns, duty_ns)
                if self.linux <= (6, 1):
                    return Registers(divider, (ticks & 0xFFFF) + 1, (active & 0xFFFF) + 1)
                return Registers(divider, max(ticks, 1), active & 0xFFFF)
        raise RejectedError("EINVAL")

    def validate(self, state: PwmState) -> None:
        if not state.enabled and self.linux > (6, 1):
            self._held_cycles = 0

    def free(self) -> None:
        super().free()
        self._held_cycles = 0

    def disabled_level(self) -> bool | None:
        return False

    def glitches(self, old: Registers, new: Registers) -> list[Registers]:
        return [old._replace(divider=new.divider)] if old.divider != new.divider else []


class Meson(DriverModel):
    """Amlogic, with one parent clock. Not modelled: each write restarts the output."""

    DRIVER, CLOCK_HZ = "meson-pwm", 24_000_000

    def program(self, period_ns: int, duty_ns: int) -> Registers:
        if self.linux <= (6, 1):
            if (divider := self.cycles(period_ns) // 0xFFFF + 1) > 128:
                raise RejectedError("EINVAL")
            _, count, active = self.truncated(divider, period_ns, duty_ns)
            return Registers(divider, count + 2, active + 1)
        rates = {divider: ceil(Fraction(self.clock_hz, divider)) for divider in range(1, 129)}
        wanted_hz = 0xFFFF * SECOND // period_ns
        divider = min((each for each, rate in rates.items() if rate <= wanted_hz), default=128)
        if (count := rates[divider] * period_ns // SECOND) > 0xFFFF:
            raise RejectedError("EINVAL")
        return Registers(divider, count + 2, rates[divider] * duty_ns // SECOND + 1)

    def disabled_level(self) -> bool | None:
        return None if self.state.inversed else False


class Mediatek(DriverModel):
    """MediaTek's general-purpose PWM."""

    DRIVER, CLOCK_HZ = "pwm-mediatek", 26_000_000
    HAS_POLARITY = False

    def program(self, period_ns: int, duty_ns: int) -> Registers:
        if self.linux >= (7, 3):
            return self._rounded_down(period_ns, duty_ns)
        added = self.linux < (6, 1)
        divider, cycle_ns = 1, Fraction(10**12 // self.clock_hz, 1000)
        while (ticks := half_up(period_ns / (divider * cycle_ns))) + added > 8192:
            divider *= 2
        if divider > 128 or not ticks:
            raise RejectedError("EINVAL")
        return Registers(divider, ticks + added, half_up(duty_ns / (divider * cycle_ns)) + added)

    def _rounded_down(self, period_ns: int, duty_ns: int) -> Registers:
        if not (cycles := floor(self.cycles(period_ns))):
            raise RejectedError("EINVAL")
        divider = 1 if cycles <= 8192 else min(2 ** (cycles.bit_length() - 13), 128)
        return Registers(divider, min(cycles // divider, 8192), self.cycles(duty_ns) // divider)

    def disabled_level(self) -> bool | None:
        return False

    def glitches(self, old: Registers, new: Registers) -> list[Registers]:
        return _partial_updates(old, new) if old[:2] != new[:2] else []


class MtkDisp(Mediatek):
    """MediaTek's display PWM, on an SoC that has no commit bit."""

    DRIVER = "mediatek-disp-pwm"

    def program(self, period_ns: int, duty_ns: int) -> Registers:
        if (divider := self.cycles(period_ns) // 4096 + 1) > 1024:
            raise RejectedError("EINVAL")
        return self.truncated(divider, period_ns, duty_ns)

    def disabled_level(self) -> bool | None:
        return None


class Atmel(DriverModel):
    """Microchip SAM9 and SAMA5."""

    DRIVER, CLOCK_HZ = "atmel-pwm", 83_000_000
    BITS = 16

    def program(self, period_ns: int, duty_ns: int) -> Registers:
        if (shift := floor(self.cycles(period_ns)).bit_length() - self.BITS) > 10:
            raise RejectedError("EINVAL")
        divide = self.truncated_twice if self.linux < (6, 1) else self.truncated
        return divide(2 ** max(shift, 0), period_ns, duty_ns)

    def glitches(self, old: Registers, new: Registers) -> list[Registers]:
        return _cut_short(old) if old[:2] != new[:2] else []

    def block(self, before: PwmState) -> None:
        if before.enabled and before._replace(duty_ns=self.state.duty_ns) != self.state:
            self.clock.sleep(2 * before.period_ns)


class Sam9x60(Atmel):
    """Microchip SAM9X60."""

    COMPATIBLE = ("microchip,sam9x60-pwm",)
    BITS = 32


class Tegra(DriverModel):
    """NVIDIA Tegra. Not modelled: each write aborts the current period."""

    DRIVER, CLOCK_HZ = "tegra-pwm", 48_000_000
    HAS_POLARITY = False

    def program(self, period_ns: int, duty_ns: int) -> Registers:
        divider = self.cycles(period_ns) // 256
        if self.linux < (6, 1):
            centihertz = half_up(Fraction(100 * SECOND, period_ns))
            divider = max(half_up(Fraction(100 * (self.clock_hz // 256), centihertz)), 1)
        if not 1 <= divider <= 8192:
            raise RejectedError("EINVAL")
        return Registers(divider, 256, half_up(Fraction(256 * duty_ns, period_ns)))


class Tegra186(Tegra):
    """NVIDIA Tegra186.

    The model assumes that the clock is retuned with a power-of-two divider, the coarsest case.
    """

    COMPATIBLE = ("nvidia,tegra186-pwm",)

    def program(self, period_ns: int, duty_ns: int) -> Registers:
        if not (max_divider := self.cycles(period_ns) // 256):
            raise RejectedError("EINVAL")
        return Registers(
            1 << max_divider.bit_length() - 1, 256, half_up(Fraction(256 * duty_ns, period_ns))
        )


class Pca9685(DriverModel):
    """NXP PCA9685."""

    DRIVER, CLOCK_HZ = "pca9685-pwm", 25_000_000
    HAS_POLARITY = False
    # The power-on value of the prescaler, which all channels share.
    _divider = 31

    def program(self, period_ns: int, duty_ns: int) -> Registers:
        if self.linux >= (7, 3):
            return self._program_waveform(period_ns, duty_ns)
        divider = half_up(Fraction(period_ns, 163_840))
        if not 4 <= divider <= 256:
            raise RejectedError("EINVAL")
        if any(each.registers and each.registers.divider != divider for each in self.siblings):
            raise RejectedError("EBUSY")
        return Registers(divider, 4096, ceil(Fraction(4096 * duty_ns, period_ns)))

    def _program_waveform(self, period_ns: int, duty_ns: int) -> Registers:
        """Models Linux 7.3, which silently keeps the prescaler while a sibling is exported."""
        max_divider = min(period_ns // 163_840, 256)
        divider = (
            self._divider if any(each.exported for each in self.siblings) else max(max_divider, 4)
        )
        active = min(duty_ns // (40 * divider), 4096)
        if active and divider > max_divider:
            raise RejectedError("EINVAL")
        return Registers(divider, 4096, active)

    def apply(self, state: PwmState) -> list[Cycle]:
        glitches = super().apply(state)
        self._share_prescaler()
        return glitches

    def preset(self, state: PwmState) -> None:
        super().preset(state)
        self._share_prescaler()

    def _share_prescaler(self) -> None:
        for each in (self, *self.siblings):
            if self.registers and isinstance(each, Pca9685):
                each._divider = int(self.registers.divider)

    def validate(self, state: PwmState) -> None:
        super().validate(state)
        if self.linux < (7, 3) and not 4 <= half_up(Fraction(state.period_ns, 163_840)) <= 256:
            raise RejectedError("EINVAL")

    def glitches(self, old: Registers, new: Registers) -> list[Registers]:
        return _cut_short(old) if old.divider != new.divider else []


class Rcar(DriverModel):
    """Renesas R-Car."""

    DRIVER, CLOCK_HZ = "pwm-rcar", 66_666_666
    HAS_POLARITY = False

    def program(self, period_ns: int, duty_ns: int) -> Registers:
        divider = 1
        while self.cycles(period_ns) > 1023 * divider:
            divider *= 2
        registers = self.truncated(divider, period_ns, duty_ns)
        if self.linux < (6, 1):
            tick_ns = Fraction(100 * SECOND * divider // self.clock_hz, 100)
            registers = Registers(divider, period_ns // tick_ns & 0x3FF, duty_ns // tick_ns & 0x3FF)
        if not (registers.ticks and registers.active):
            raise RejectedError("EINVAL")
        return registers

    def disabled_level(self) -> bool | None:
        return False


class Mxs(DriverModel):
    """NXP i.MX 23 and 28.

    Like the driver, the model assumes that the period register holds the exact number of ticks.
    """

    DRIVER, CLOCK_HZ = "mxs-pwm", 24_000_000

    def program(self, period_ns: int, duty_ns: int) -> Registers:
        for shift in (0, 1, 2, 3, 4, 6, 8, 10):
            if (ticks := (self.clock_hz >> shift) * period_ns // SECOND) <= 0xFFFF:
                return Registers(2**shift, ticks, ticks * duty_ns // period_ns)
        raise RejectedError("EINVAL")


class Samsung(DriverModel):
    """Samsung S3C64xx, S5P and Exynos."""

    DRIVER, CLOCK_HZ = "samsung-pwm", 66_000_000

    def program(self, period_ns: int, duty_ns: int) -> Registers:
        tick_ns = SECOND // self.clock_hz
        if period_ns > SECOND or period_ns // tick_ns < 2:
            raise RejectedError("ERANGE")
        return Registers(1, period_ns // tick_ns, duty_ns // tick_ns or 1)

    def disabled_level(self) -> bool | None:
        return self.state.inversed


class OmapDmtimer(DriverModel):
    """TI OMAP dual-mode timer. Not modelled: a write can stretch the current cycle."""

    DRIVER, CLOCK_HZ = "omap-dmtimer-pwm", 24_000_000

    def program(self, period_ns: int, duty_ns: int) -> Registers:
        _, ticks, active = self.rounded(1, period_ns, duty_ns)
        if ticks < 2:
            raise RejectedError("EINVAL")
        return Registers(1, ticks, min(active or 1, ticks - 1))

    def disabled_level(self) -> bool | None:
        return self.state.inversed


class AtmelHlcdc(DriverModel):
    """Microchip's LCD controller."""

    DRIVER, CLOCK_HZ = "atmel-hlcdc-pwm", 166_000_000
    FIRST_SHIFT, SLOW_CLOCK_WORKS = 0, True

    def program(self, period_ns: int, duty_ns: int) -> Registers:
        slow = self.SLOW_CLOCK_WORKS and period_ns * 32_768 >= 256 * SECOND
        rate_hz = 32_768 if slow else self.clock_hz
        for shift in range(self.FIRST_SHIFT, 7):
            if 256 * SECOND // rate_hz << shift >= period_ns:
                divider = Fraction(self.clock_hz << shift, rate_hz)
                return Registers(divider, 256, min(256 * duty_ns // period_ns, 255))
        raise RejectedError("EINVAL")

    def glitches(self, old: Registers, new: Registers) -> list[Registers]:
        return _cut_short(old) if old.divider != new.divider else []


class AtmelHlcdcSama5d3(AtmelHlcdc):
    """The SAMA5D3's LCD controller, which cannot use a prescaler of 1."""

    COMPATIBLE = ("atmel,hlcdc-pwm", "atmel,sama5d3-hlcdc")
    FIRST_SHIFT = 1


class AtmelHlcdcSam9x5(AtmelHlcdc):
    """The SAM9x5's LCD controller, which cannot use the slow clock."""

    COMPATIBLE = ("atmel,hlcdc-pwm", "atmel,at91sam9x5-hlcdc")
    SLOW_CLOCK_WORKS = False


class QcomLpg(DriverModel):
    """Qualcomm's LPG. `high_resolution` selects a channel with up to 15 bits."""

    DRIVER, CLOCK_HZ = "qcom-spmi-lpg", 19_200_000
    HAS_POLARITY = False
    high_resolution = False

    def program(self, period_ns: int, duty_ns: int) -> Registers:
        sizes = [512] if self.linux <= (6, 1) else [511] if self.linux < (7, 3) else [63, 511]
        rates_hz = [1024, 32_768, 19_200_000]
        if self.high_resolution:
            sizes, rates_hz = [2**bits - 1 for bits in range(8, 16)], [*rates_hz, 76_800_000]
        best_ns, best = 0, None
        for size, rate_hz, factor in product(sizes, rates_hz, (1, 3, 5, 6)):
            if ratio := period_ns * rate_hz // (SECOND * factor * size):
                tick_ns = Fraction(SECOND * factor << min(ratio.bit_length() - 1, 7), rate_hz)
                if ceil(size * tick_ns) > best_ns:
                    best_ns, divider = ceil(size * tick_ns), tick_ns * self.clock_hz / SECOND
                    best = Registers(divider, 511 if size == 512 else size, duty_ns // tick_ns)
        if not best:
            raise RejectedError("EINVAL")
        return best

    def glitches(self, old: Registers, new: Registers) -> list[Registers]:
        return _cut_short(old) if old[:2] != new[:2] else []


class CrosEc(DriverModel):
    """A Chromebook's embedded controller. It chooses its own period, modelled as 1 ms."""

    DRIVER, CLOCK_HZ = "cros-ec-pwm", 65_535_000
    HAS_POLARITY = False

    def program(self, period_ns: int, duty_ns: int) -> Registers:
        return Registers(1, 65_535, duty_ns)

    def validate(self, state: PwmState) -> None:
        super().validate(state)
        if state.period_ns != 65_535:
            raise RejectedError("EINVAL")


class RpiTouchscreen(DriverModel):
    """Raspberry Pi's Touch Display 2. It chooses its own period, modelled as 1 ms."""

    DRIVER, CLOCK_HZ = "rpi_touchscreen_v2", 31_000
    HAS_POLARITY = False

    def program(self, period_ns: int, duty_ns: int) -> Registers:
        return Registers(1, 31, half_up(Fraction(31 * duty_ns, period_ns)))


MODELS: dict[str, type[DriverModel]] = {
    "atmel": Atmel,
    "atmel-hlcdc": AtmelHlcdc,
    "atmel-hlcdc-sam9x5": AtmelHlcdcSam9x5,
    "atmel-hlcdc-sama5d3": AtmelHlcdcSama5d3,
    "atmel-sam9x60": Sam9x60,
    "bcm2835": Bcm2835,
    "cros-ec": CrosEc,
    "imx27": Imx27,
    "imx-tpm": ImxTpm,
    "mediatek": Mediatek,
    "meson": Meson,
    "mtk-disp": MtkDisp,
    "mxs": Mxs,
    "omap-dmtimer": OmapDmtimer,
    "pca9685": Pca9685,
    "qcom-lpg": QcomLpg,
    "rcar": Rcar,
    "rockchip": Rockchip,
    "rockchip-rk2928": Rk2928,
    "rp1": Rp1,
    "rpi-touchscreen-v2": RpiTouchscreen,
    "samsung": Samsung,
    "stm32": Stm32,
    "stm32-32bit": Stm32Wide,
    "sun4i": Sun4i,
    "sun4i-a10": Sun4iA10,
    "tegra": Tegra,
    "tegra186": Tegra186,
    "tiecap": TiEcap,
    "tiehrpwm": TiEhrpwm,
}
