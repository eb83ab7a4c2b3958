"""Model of the BD6581GU and BD6583MUV-A."""

from math import inf

from ledbld.backend.sim.model import ChipModel, Counter
from ledbld.base.clock import MS, US, Clock
from ledbld.config.constants import Role
from ledbld.config.schema import PanelConfig

CONTROL_PINS = (Role.RSTB, Role.PWMPOW, Role.PWMDRV, Role.FAILSEL)
BOOST_STOPPING_FAULTS = {"output-short", "over-voltage", "thermal", "diode-open"}
LATCHING_FAULTS = BOOST_STOPPING_FAULTS | {"led-open", "led-short", "over-current"}
OUTPUT_COLLAPSING_FAULTS = {"output-short", "diode-open", "undervoltage"}
OVERVOLTAGE_V = 44.7
LED_PIN_PROTECTION_V = 11.5
DIODE_V = 0.4
# Assumed values: the datasheet gives none for a boost converter at its current limit.
LIMITED_CURRENT_FRACTION, LIMITED_SAG_V = 0.5, 1
MAX_PWM_LOW_NS = 10 * MS


class Bd658xModel(ChipModel):
    """The chip, on a board whose `fault` line indicates that VOUT is out of regulation."""

    PARTS = ("BD6581GU", "BD6583MUV-A")
    INPUTS = CONTROL_PINS

    def __init__(self, config: PanelConfig, clock: Clock) -> None:
        super().__init__(config, clock)
        self._soft_start = Counter(clock, self.update)
        self._charge = Counter(clock, self.update)
        self._blanking = Counter(clock, self.update)
        self._starting_current = Counter(clock, self.update)
        self._pwm_low = Counter(clock, self._on_long_low)
        self.iset_v = (config.analog and config.analog.iset_v) or 0.6
        self._latched = self._needs_soft_start = False
        self._rstb_fell_ns = self._supply_rose_ns = -inf
        self.update_state()

    def strapped_high(self, role: Role) -> bool:
        return role in (Role.PWMPOW, Role.PWMDRV) and role != self.config.dimming

    def check_rules(self) -> None:
        now_ns = self.clock.now_ns()
        if self.rose(Role.SUPPLY):
            self._supply_rose_ns = now_ns
        if self.fell(Role.RSTB):
            self._rstb_fell_ns = now_ns
        self._check_supply(settled=now_ns - self._supply_rose_ns >= 100 * US)
        if not self.high(Role.RSTB):
            return
        if self.rose(Role.RSTB) and now_ns - self._rstb_fell_ns < 1 * MS:
            self.violate("pwm-on-rstb", "RSTB was low for less than 1 ms, like a PWM")
        if dimming := Role(self.config.dimming or Role.NONE):
            other = Role.PWMPOW if dimming == Role.PWMDRV else Role.PWMDRV
            if self.high(dimming) and (self.rose(Role.RSTB) or not self.high(other)):
                self.violate("start-order", f"the PWM ran before RSTB and {other.upper()} rose")
            if self.rose(dimming) and self._needs_soft_start:
                self.violate("no-soft-start", "the light came back with no reset after a PWM off")
        fast_driver = self.config.chip == "BD6583MUV-A"
        self.check_pulses(Role.PWMDRV, (20 if fast_driver else 50) * US, 100, 10_000)
        self.check_pulses(Role.PWMPOW, 50 * US, 100, 1_000)
        if self.high(Role.FAILSEL) and self.pins[Role.PWMDRV].pulsed:
            self.violate("failsel-with-pwmdrv", "FAILSEL is high while PWMDRV dims")
        if self._channel_ma > 25 + 1e-6:
            self.violate("led-current", f"ISETH asks for {self._channel_ma:.1f} mA")

    def _check_supply(self, settled: bool) -> None:
        """Checks that no control pin is driven high without a supply, or before it has settled."""
        for role in CONTROL_PINS:
            pin = self.config.pins.get(role)
            driven = role == self.config.dimming or (pin and pin.tied is None)
            too_early = self.rose(role) and not (self.high(Role.SUPPLY) and settled)
            if driven and (too_early or (self.high(role) and self.fell(Role.SUPPLY))):
                self.violate("pin-without-supply", f"{role.upper()} is high with no supply")

    def _on_long_low(self) -> None:
        """Handles a PWM input that has been low for longer than `MAX_PWM_LOW_NS`."""
        self._needs_soft_start = self._charge.done
        if self.high(Role.FAILSEL) and not self.high(Role.PWMPOW):
            self.violate("pwmpow-low", "PWMPOW was low for over 10 ms with FAILSEL high")
            self._latched = True
        self.update()

    @property
    def _channel_ma(self) -> float:
        """The current of one channel at 100% duty, as set by the ISETH resistor or the DAC."""
        if not (analog := self.config.analog):
            return 20 * 24 / self.board("riseth_kohm", 24)
        iset_ma = self.iset_v / analog.ground_kohm + (self.iset_v - self.dac_v) / analog.series_kohm
        return max(0, 800 * iset_ma)

    def update_state(self) -> None:
        enabled = self.high(Role.SUPPLY) and self.high(Role.RSTB)
        power, driver = self.pins[Role.PWMPOW], self.pins[Role.PWMDRV]
        duty = power.duty * driver.duty
        running = enabled and "undervoltage" not in self.faults
        if not enabled:
            self._latched = self._needs_soft_start = False

        # Soft start takes 1 ms of PWMPOW high, or three pulses if those are shorter.
        rate = max(power.duty, MS / (3 * power.period_ns)) if power.pulsed else power.duty
        self._soft_start.run(rate if enabled else None, 1 * MS)
        self._charge.run(duty if enabled else None, 1 * MS)
        self._blanking.run(1 if enabled else None, 1 * MS)
        self._pwm_low.run(1 if enabled and not duty else None, MAX_PWM_LOW_NS + 1)
        # The starting current ends at PWMDRV's second rising edge, one period after the first.
        self._starting_current.run(int(driver.pulsed) if enabled else None, driver.period_ns)

        if self._blanking.done and self.high(Role.FAILSEL) and self.faults.keys() & LATCHING_FAULTS:
            self._latched = True
        boosting = running and not self._latched and not self.faults.keys() & BOOST_STOPPING_FAULTS
        channels = self._update_output(boosting, running and not self._latched)

        channel_ma = self._channel_ma * driver.duty
        if not self._starting_current.done and "risetl_kohm" in self.config.board:
            channel_ma += 0.6 / self.board("risetl_kohm", 0) * (1 - driver.duty)
        leds_on = boosting and self._soft_start.done
        self.led_current_ma = channels * channel_ma * power.duty if leds_on else 0.0

    def _update_output(self, boosting: bool, unlatched: bool) -> float:
        """Updates VOUT and the `fault` line. Returns the total current, in units of one channel."""
        ganged = self.board("channels_per_string", 1)
        channels = self.board("strings", 6 // ganged) * ganged
        window = self.config.vout
        output_v = regulated_v = self.string_v((window.min_v + window.max_v) / 2 if window else 32)
        if "led-short" in self.faults:
            channels, output_v = ganged, max(regulated_v - LED_PIN_PROTECTION_V, 0)
        elif "led-open" in self.faults:
            channels -= ganged
            output_v = min(regulated_v + LED_PIN_PROTECTION_V, OVERVOLTAGE_V)
        if "over-current" in self.faults:
            channels, output_v = channels * LIMITED_CURRENT_FRACTION, output_v - LIMITED_SAG_V

        # The inductor and the diode conduct even when the converter is not switching.
        supplied = self.high(Role.SUPPLY) and not self.faults.keys() & OUTPUT_COLLAPSING_FAULTS
        idle_v = max(self.board("vin_v", 0) - DIODE_V, 0) if supplied else 0
        if unlatched and "over-voltage" in self.faults:
            self.output_v = OVERVOLTAGE_V
        else:
            self.output_v = output_v if boosting and self._charge.done else idle_v
        self.outputs = {Role.FAULT: self.output_v != regulated_v}
        return channels
