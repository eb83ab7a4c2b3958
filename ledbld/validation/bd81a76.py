"""Validation rules and design formulas for a BD81A76EFV-M on its board."""

from collections.abc import Iterator

from ledbld.base.clock import MS, SECOND
from ledbld.chips.bd81a76 import (
    LATCH_CLOCKS,
    LOGIC_HIGH_V,
    MAX_CURRENT_FACTOR,
    MAX_CURRENT_MA,
    MAX_LED_PIN_V,
    MAX_OUTPUT_V,
    MAX_OVP_V,
    MIN_EN_LOW_MS,
    MIN_LED_PIN_V,
    MIN_OVP_V,
    MIN_SHORT_DETECTION_V,
    MIN_VCC_V,
    MIN_VREG_V,
    OVP_V,
    PRE_BOOST_V,
    SCP_V,
    SHORTEST_PULSE_UP_TO_MA,
    SPREAD_RANGE_KHZ,
    SYNC_RANGE_KHZ,
    Bd81a76,
)
from ledbld.config.constants import Role
from ledbld.pwm.catalog import controller_for
from ledbld.validation.bd81a76_converter import Converter
from ledbld.validation.design import Design, PinRules, Problem, Review


class Bd81a76Design(Design[Bd81a76]):
    """The design review of a BD81A76EFV-M board. `Converter` covers the DC/DC converter."""

    def problems(self) -> Iterator[Problem]:
        selectable = self.chip.selectable_channels()
        if self.chip.channels not in selectable:
            yield Problem(
                "board.strings",
                f"LEDEN1 and LEDEN2, as wired, select {' or '.join(map(str, selectable))} "
                f"channels, not {self.chip.channels}; correct board.channels_per_string, or "
                "pins.leden1 and pins.leden2",
            )
        yield from self.supply_problems()
        yield from self._sync_problems()
        yield from self.pwm_delay_problems(self.chip.max_pwm_low_ms, "stops the chip")

    def _sync_problems(self) -> Iterator[Problem]:
        if not (sync := self.config.sync) or not (waveform := self.chip.sync_waveform):
            return
        if not self.given("rrt_kohm"):
            yield Problem("board.rrt_kohm", "missing; SYNC is checked against it, so add it")
            return
        low_hz, high_hz = self._sync_range_hz()
        frequency_hz, share = SECOND / waveform.period_ns, waveform.fraction
        if sync.controller:
            nominal = controller_for(sync).nominal(waveform)
            frequency_hz, share = (
                (SECOND / nominal.period.min, nominal.light.min) if nominal else (0, 0)
            )
        if not low_hz <= frequency_hz <= high_hz:
            yield Problem(
                "sync.frequency_hz",
                f"comes out as {frequency_hz:.0f} Hz, but SYNC must be within 20% of the "
                f"oscillator and within 200 to 2200 kHz; use {low_hz:.0f} to {high_hz:.0f}",
            )
        elif not 0.4 <= share <= 0.6:
            yield Problem(
                "sync.clock_hz" if sync.controller else "sync.resolution_ns",
                "too coarse for a duty of 40 to 60%; use a faster counter",
            )

    def _sync_range_hz(self) -> tuple[float, float]:
        (low_khz, high_khz), oscillator_khz = SYNC_RANGE_KHZ, self.chip.oscillator_khz
        return 1000 * max(low_khz, 0.8 * oscillator_khz), 1000 * min(high_khz, 1.2 * oscillator_khz)

    def pin_rules(self) -> PinRules:
        chip = self.chip
        discharge_ms = chip.discharge_from_ms(chip.running_output_v)
        return PinRules(
            min_reset_ns={"en-low-time": MIN_EN_LOW_MS * MS, "discharge-time": discharge_ms * MS},
            max_low_ns={"pwm-low": chip.max_pwm_low_ms * MS},
            static_pins={"leden-changed": chip.STRAP_PINS},
            sync_hz=self._sync_range_hz() if self.config.sync else None,
        )

    def review(self) -> Review:
        review = Review({"channels": self.chip.channels})
        self._review_timing(review)
        self._review_output(review)
        self._review_divider(review)
        spread_v = self.review_vf_spread(
            review, MIN_SHORT_DETECTION_V - MAX_LED_PIN_V, "a false LED short (fail2)"
        )
        self._review_led_current(review)
        Converter(self, review).review(spread_v)
        self._review_supply(review)
        self._review_pins(review)
        if self.config.vout:
            missed = self.stopped_boost_in_window(review) if self.chip.topology == "boost" else {}
            self.review_vout_window(review, (MIN_LED_PIN_V, MAX_LED_PIN_V), missed)
        return review

    def _review_led_current(self, review: Review) -> None:
        if not self.can_check(review, "led-current", "riset_kohm"):
            return
        channel_ma = self.chip.channel_ma
        review.record("led_current_ma", channel_ma * self.chip.channels_per_string)
        if (max_ma := channel_ma * MAX_CURRENT_FACTOR) > MAX_CURRENT_MA:
            review.warnings.append(
                f"A channel can carry {max_ma:.0f} mA, above the absolute maximum of "
                f"{MAX_CURRENT_MA} mA: expect damage. Raise riset_kohm."
            )
        if channel_ma > SHORTEST_PULSE_UP_TO_MA:
            review.warnings.append(
                f"The 1 µs pulse is specified up to {SHORTEST_PULSE_UP_TO_MA} mA: expect "
                "uneven light at the lowest levels, and no fault flag. Raise riset_kohm, or "
                "set brightness.floor_percent."
            )

    def _review_supply(self, review: Review) -> None:
        min_vin_v = self.supplies_v[0] if self.can_check(review, "supply-range", "vin_v") else None
        if min_vin_v and min_vin_v < MIN_VCC_V:
            review.warnings.append(
                f"VCC needs {MIN_VCC_V} V: expect a dark panel at {min_vin_v:g} V. Hold the supply "
                "up, as with a pre-boost converter."
            )
        wired = self.chip.FAULT_PINS.keys() & self.config.pins.keys()
        if not wired or self.config.board.get("fail_pull_up") == "switched":
            return
        above_vcc = min_vin_v and self.given("io_v") and self.value("io_v") >= min_vin_v
        if Role.SUPPLY in self.chip.output_pins or above_vcc:
            when = f"at {min_vin_v:g} V" if above_vcc else "while pins.supply is off"
            review.warnings.append(
                f"The FAIL pins are rated below VCC, and a pull-up to the host is above it {when}: "
                "expect damage. Pull them up to a voltage that falls with VCC, and set "
                'fail_pull_up = "switched".'
            )

    def _review_pins(self, review: Review) -> None:
        self.review_io_voltage(review, "EN, PWM and SYNC", LOGIC_HIGH_V, MIN_VREG_V)
        pins = self.config.pins
        high = [role for role, level in self.chip.straps.items() if level]
        if driven := [role for role in high if role in pins and pins[role].tied is None]:
            review.warnings.append(
                f"{' and '.join(driven)} must be high before EN rises, but is rated below VREG, "
                'which is off until then: expect damage. Strap it to VREG, and write "tied-high".'
            )
        if unstated := [role for role in high if role not in pins]:
            review.warnings.append(
                f"{self.chip.channels} channels need {' and '.join(unstated)} high. Left open, an "
                "unused channel reads as an open string (fail1 and fail2). State it under [pins]."
            )

    def _review_timing(self, review: Review) -> None:
        if self.given("rrt_kohm"):
            review.record("oscillator_khz", self.chip.oscillator_khz)
            review.record("latch_delay_ms", LATCH_CLOCKS / self.chip.switching_khz)
        if self.config.sync:
            review.record("sync_khz", self.chip.switching_khz)
        # With no capacitor, the SSCG pin is grounded and spread spectrum is off.
        if self.given("csscg_nf") and self.can_check(review, "spread-spectrum", "rrt_kohm"):
            spread_khz = 750 / (self.value("csscg_nf") * self.value("rrt_kohm"))
            low_khz, high_khz = SPREAD_RANGE_KHZ
            if not low_khz <= review.record("spread_spectrum_khz", spread_khz) <= high_khz:
                review.warnings.append(
                    f"Spread spectrum at {spread_khz:.2f} kHz is outside {low_khz} to {high_khz} "
                    "kHz: expect more noise, and no fault flag. Change csscg_nf."
                )
        if self.can_check(review, "soft-start", "css_uf") and self.given("css_uf"):
            review.record("soft_start_ms", self.chip.soft_start_ms)
            if not 0.047 <= self.value("css_uf") <= 0.47:
                review.warnings.append(
                    "Keep css_uf within 0.047 to 0.47. With less, expect overshoot at start "
                    "(fail1); with more, reverse current at power-off can damage the chip."
                )
        if self.given("cout_uf") and self.chip.discharge_ms:
            review.record("discharge_ms", self.chip.discharge_ms)
        if self.chip.topology == "boost" and self.config.timing.reset_ms is None:
            review.warnings.append(
                "The chip cannot discharge a boost board's output: expect flicker after a quick "
                "restart. Set timing.reset_ms to the time that VOUT takes to fall."
            )

    def _review_output(self, review: Review) -> None:
        if not self.can_check(review, "output-voltage", *self.output_keys):
            return
        _, output_v = self.chip.output_range_v(MIN_LED_PIN_V, MAX_LED_PIN_V)
        if review.record("output_voltage_v", output_v) > MAX_OUTPUT_V:
            review.warnings.append(
                f"The strings need {output_v:.1f} V and the chip bears {MAX_OUTPUT_V} V: expect "
                "over-voltage (fail1), or damage. Put fewer LEDs in series."
            )
        if self.given("rovp1_kohm"):
            review.record("rovp2_min_kohm", self.value("rovp1_kohm") * (output_v / MIN_OVP_V - 1))

    def _review_divider(self, review: Review) -> None:
        """Checks the resistor divider on the OVP pin."""
        divider, keys = self.chip.divider or 0, ("rovp1_kohm", "rovp2_kohm")
        if self.can_check(review, "overvoltage-limit", *keys):
            review.record("overvoltage_v", OVP_V * divider)
            if review.record("output_parts_rating_v", MAX_OVP_V * divider) > MAX_OUTPUT_V:
                review.warnings.append(
                    f"An open string can drive VOUT to {MAX_OVP_V * divider:.1f} V, past the "
                    f"{MAX_OUTPUT_V} V that the LED pins bear. Lower rovp2_kohm."
                )
        if not self.can_check(review, "false-protection", *keys, *self.output_keys):
            return
        min_v, max_v = self.chip.output_range_v(MIN_LED_PIN_V, MAX_LED_PIN_V)
        if review.record("overvoltage_margin_v", MIN_OVP_V * divider - max_v) <= 0:
            review.warnings.append(
                f"The strings need {max_v:.1f} V and over-voltage can trip at "
                f"{MIN_OVP_V * divider:.1f} V: expect a false open string (fail1 and fail2). "
                f"Raise rovp2_kohm above {review.figures['rovp2_min_kohm']:.1f}."
            )
        if min_v / divider <= SCP_V:
            review.warnings.append(
                f"The OVP pin stays under {SCP_V} V: expect a false short circuit (fail2). "
                "Lower rovp2_kohm."
            )
        boosted_v = PRE_BOOST_V * divider
        pin_v = boosted_v - (self.chip.min_string_v() or max_v - MAX_LED_PIN_V)
        if pin_v > MIN_SHORT_DETECTION_V:
            review.warnings.append(
                f"Before the first pulse the chip boosts to {boosted_v:.1f} V, which puts "
                f"{pin_v:.1f} V on the LED pins, above {MIN_SHORT_DETECTION_V} V: expect a false "
                "LED short (fail2). Lower rovp2_kohm."
            )
