"""The BD6581GU and BD6583MUV-A, on a board whose `fault` line tells when VOUT is unregulated."""

from math import inf

from ledbld.backend.sim.model import ChipModel, Count
from ledbld.base.clock import MS, US, Clock
from ledbld.config.schema import PanelConfig

CONTROL_PINS = ("rstb", "pwmpow", "pwmdrv", "failsel")
STOPS_THE_BOOST = {"output-short", "over-voltage", "thermal", "diode-open"}
TRIPS_THE_LATCH = STOPS_THE_BOOST | {"led-open", "led-short", "over-current"}
COLLAPSES_THE_OUTPUT = {"output-short", "diode-open", "undervoltage"}
OVERVOLTAGE_V = 44.7
LED_PIN_PROTECTION_V = 11.5
DIODE_V = 0.4
# The datasheet gives no figures for a boost that runs at its current limit.
LIMITED_SHARE, LIMITED_SAG_V = 0.5, 1
LOW_LIMIT_NS = 10 * MS


class Bd658xModel(ChipModel):
    PARTS = ("BD6581GU", "BD6583MUV-A")
    INPUTS = CONTROL_PINS

    def __init__(self, config: PanelConfig, clock: Clock) -> None:
        super().__init__(config, clock)
        self._soft_start = Count(clock, self.update)
        self._charge = Count(clock, self.update)
        self._blanking = Count(clock, self.update)
        self._starting_current = Count(clock, self.update)
        self._pwm_low = Count(clock, self._on_long_low)
        self.iset_v = (config.analog and config.analog.iset_v) or 0.6
        self._latched = self._needs_soft_start = False
        self._rstb_fell_ns = self._supply_rose_ns = -inf
        self.evolve()

    def strapped_high(self, role: str) -> bool:
        return role in ("pwmpow", "pwmdrv") and role != self.config.dimming

    def judge(self) -> None:
        now_ns = self.clock.now_ns()
        if self.rose("supply"):
            self._supply_rose_ns = now_ns
        if self.fell("rstb"):
            self._rstb_fell_ns = now_ns
        self._judge_supply(settled=now_ns - self._supply_rose_ns >= 100 * US)
        if not self.high("rstb"):
            return
        if self.rose("rstb") and now_ns - self._rstb_fell_ns < 1 * MS:
            self.violate("pwm-on-rstb", "RSTB was low for less than 1 ms, like a PWM")
        if dimming := self.config.dimming:
            other = "pwmpow" if dimming == "pwmdrv" else "pwmdrv"
            if self.high(dimming) and (self.rose("rstb") or not self.high(other)):
                self.violate("start-order", f"the PWM ran before RSTB and {other.upper()} rose")
            if self.rose(dimming) and self._needs_soft_start:
                self.violate("no-soft-start", "the light came back with no reset after a PWM off")
        fast_driver = self.config.chip == "BD6583MUV-A"
        self.judge_pulses("pwmdrv", (20 if fast_driver else 50) * US, 100, 10_000)
        self.judge_pulses("pwmpow", 50 * US, 100, 1_000)
        if self.high("failsel") and self.pins["pwmdrv"].pulsed:
            self.violate("failsel-with-pwmdrv", "FAILSEL is high while PWMDRV dims")
        if self._channel_ma > 25 + 1e-6:
            self.violate("led-current", f"ISETH asks for {self._channel_ma:.1f} mA")

    def _judge_supply(self, settled: bool) -> None:
        for role in CONTROL_PINS:
            strap = self.config.pins.get(role)
            driven = role == self.config.dimming or (strap and strap.tied is None)
            too_early = self.rose(role) and not (self.high("supply") and settled)
            if driven and (too_early or (self.high(role) and self.fell("supply"))):
                self.violate("pin-without-supply", f"{role.upper()} is high with no supply")

    def _on_long_low(self) -> None:
        self._needs_soft_start = self._charge.done
        if self.high("failsel") and not self.high("pwmpow"):
            self.violate("pwmpow-low", "PWMPOW was low for over 10 ms with FAILSEL high")
            self._latched = True
        self.update()

    @property
    def _channel_ma(self) -> float:
        if not (analog := self.config.analog):
            return 20 * 24 / self.board("riseth_kohm", 24)
        iset_ma = self.iset_v / analog.ground_kohm + (self.iset_v - self.dac_v) / analog.series_kohm
        return max(0, 800 * iset_ma)

    def evolve(self) -> None:
        enabled = self.high("supply") and self.high("rstb")
        power, driver = self.pins["pwmpow"], self.pins["pwmdrv"]
        duty = power.duty * driver.duty
        running = enabled and "undervoltage" not in self.causes
        if not enabled:
            self._latched = self._needs_soft_start = False

        # Soft start takes 1 ms of PWMPOW high, or three pulses if those are shorter.
        pace = max(power.duty, MS / (3 * power.period_ns)) if power.pulsed else power.duty
        self._soft_start.run(pace if enabled else None, 1 * MS)
        self._charge.run(duty if enabled else None, 1 * MS)
        self._blanking.run(1 if enabled else None, 1 * MS)
        self._pwm_low.run(1 if enabled and not duty else None, LOW_LIMIT_NS + 1)
        # The starting current ends at PWMDRV's second rise, one period after its first.
        self._starting_current.run(int(driver.pulsed) if enabled else None, driver.period_ns)

        if self._blanking.done and self.high("failsel") and self.causes.keys() & TRIPS_THE_LATCH:
            self._latched = True
        boosting = running and not self._latched and not self.causes.keys() & STOPS_THE_BOOST
        channels = self._follow_output(boosting, running and not self._latched)

        channel_ma = self._channel_ma * driver.duty
        if not self._starting_current.done and "risetl_kohm" in self.config.board:
            channel_ma += 0.6 / self.board("risetl_kohm", 0) * (1 - driver.duty)
        lit = boosting and self._soft_start.done
        self.led_current_ma = channels * channel_ma * power.duty if lit else 0.0

    def _follow_output(self, boosting: bool, unlatched: bool) -> float:
        """Returns how many channels' worth of current the strings take."""
        ganged = self.board("channels_per_string", 1)
        channels = self.board("strings", 6 // ganged) * ganged
        window = self.config.vout
        output_v = regulated_v = self.string_v((window.min_v + window.max_v) / 2 if window else 32)
        if "led-short" in self.causes:
            channels, output_v = ganged, max(regulated_v - LED_PIN_PROTECTION_V, 0)
        elif "led-open" in self.causes:
            channels -= ganged
            output_v = min(regulated_v + LED_PIN_PROTECTION_V, OVERVOLTAGE_V)
        if "over-current" in self.causes:
            channels, output_v = channels * LIMITED_SHARE, output_v - LIMITED_SAG_V

        # The coil and the diode conduct, whether or not the chip switches.
        fed = self.high("supply") and not self.causes.keys() & COLLAPSES_THE_OUTPUT
        resting_v = max(self.board("vin_v", 0) - DIODE_V, 0) if fed else 0
        if unlatched and "over-voltage" in self.causes:
            self.output_v = OVERVOLTAGE_V
        else:
            self.output_v = output_v if boosting and self._charge.done else resting_v
        self.outputs = {"fault": self.output_v != regulated_v}
        return channels
