"""The rules and the design formulas for a BD6581GU or BD6583MUV-A on its board."""

from collections.abc import Iterator
from dataclasses import replace
from math import floor, sqrt

from ledbld.base.clock import MS
from ledbld.chips.bd658x import (
    CURRENT_LIMIT_MV,
    DIMMING_PINS,
    ISET_V,
    LED_PIN_PROTECTION_V,
    LED_PIN_V,
    LOGIC_HIGH_V,
    MAX_CURRENT_MA,
    MAX_DUTY,
    MAX_LOGIC_V,
    MAX_OUTPUT_V,
    MAX_SUPPLY_CURRENT_MA,
    MAX_VBAT_V,
    MIN_LED_PIN_PROTECTION_V,
    MIN_LED_PIN_V,
    MIN_OVERVOLTAGE_V,
    MIN_RSTB_V,
    MIN_SWITCHING_MHZ,
    PWMPOW_LOW_LIMIT_MS,
    RSTB_CURRENT_MA,
    RSTB_HIGH_V,
    SOFT_START_NS,
    SWITCHING_MHZ,
    Bd658x,
)
from ledbld.policy.analog import CurrentDac
from ledbld.review.design import Design, Order, Problem, Review

DIODE_V = 0.4
# The datasheets forbid a PWM on RSTB, and give no time. Soft start's is the shortest that counts.
LEAST_RESET_NS = SOFT_START_NS


def peak_coil_current_a(
    input_v: float, output_v: float, input_w: float, inductor_uh: float, switching_mhz: float
) -> float:
    slope_a_per_us = input_v / inductor_uh
    continuous_on_us = (1 - input_v / output_v) / switching_mhz
    average_a = input_w / input_v
    on_us = sqrt(2 * average_a * continuous_on_us / slope_a_per_us)
    if on_us > continuous_on_us:
        return average_a + slope_a_per_us * continuous_on_us / 2
    return slope_a_per_us * on_us


class Bd658xDesign(Design[Bd658x]):
    def problems(self) -> Iterator[Problem]:
        config = self.config
        if config.pwm and config.dimming not in DIMMING_PINS:
            found = f"found {config.dimming!r}" if config.dimming else "missing"
            yield Problem("dimming", f'{found}; name the pin with the PWM, "pwmdrv" or "pwmpow"')
            return
        if config.dimming and not config.pwm:
            yield Problem("dimming", "needs a [pwm] table; add one, or remove this key")
        for role in DIMMING_PINS:
            pin = config.pins.get(role)
            if pin and role == config.dimming:
                yield Problem(f"pins.{role}", "this pin carries the PWM; remove the key")
            elif pin and pin.tied is False:
                yield Problem(f"pins.{role}", 'gives no light when low; use "tied-high" or a line')
        if self.chip.channels > 6:
            yield Problem("board.strings", f"takes {self.chip.channels} channels; the chip has 6")
        yield from self._failsel_problems()
        yield from self._analog_problems()

    def _failsel_problems(self) -> Iterator[Problem]:
        config = self.config
        failsel = config.pins.get("failsel")
        if config.latch_faults is not None and (not failsel or failsel.tied is not None):
            yield Problem("latch_faults", "applies only when pins.failsel is a line; remove it")
        elif self.chip.restarts_itself:
            return
        elif config.dimming == "pwmdrv":
            yield Problem(
                "latch_faults" if config.latch_faults else "pins.failsel",
                "FAILSEL high cannot be used with PWMDRV dimming; hold FAILSEL low, or dim "
                "through PWMPOW",
            )
        else:
            yield from self.pwm_delay_problems(PWMPOW_LOW_LIMIT_MS, "can trip the FAILSEL latch")

    def _analog_problems(self) -> Iterator[Problem]:
        if not self.chip.dac:
            return
        dac = self._as_measured(self.chip.dac)
        if self.given("riseth_kohm"):
            yield Problem("board.riseth_kohm", "analog.ground_kohm is that resistor; remove this")
        if dac.max_ma > MAX_CURRENT_MA:
            yield Problem(
                "analog.max_current_ma", f"the chip allows {MAX_CURRENT_MA} mA; use that or less"
            )
        elif dac.dimmest_code <= dac.brightest_code:
            yield Problem(
                "analog.min_current_ma",
                f"leaves the DAC no range: it reaches {dac.current_ma(dac.brightest_code):.3g} mA "
                f"in steps of {dac.step_ma:.3g} mA; lower it, or check the resistors and step_mv",
            )

    def _as_measured(self, dac: CurrentDac) -> CurrentDac:
        """With the configured currents, and no room for another chip's."""
        analog = self.config.analog
        assert analog
        most_ma = analog.max_current_ma or MAX_CURRENT_MA
        return replace(dac, max_ma=most_ma, min_ma=analog.min_current_ma, spread_ma=0)

    def order(self) -> Order:
        dimming, low_ns = self.config.dimming, PWMPOW_LOW_LIMIT_MS * MS
        return Order(
            least_reset_ns={"pwm-on-rstb": LEAST_RESET_NS},
            longest_low_ns={"pwmpow-low": self.chip.latches_after_low_ns},
            longest_pause_ns={"no-soft-start": low_ns},
            high_before_pwm=("rstb", *(pin for pin in DIMMING_PINS if pin != dimming)),
            need_supply=tuple(
                role
                for role in ("rstb", *Bd658x.STRAP_PINS)
                if role == dimming or ((pin := self.config.pins.get(role)) and pin.tied is None)
            ),
            low_under_pwm={"failsel-with-pwmdrv": "failsel"} if dimming == "pwmdrv" else {},
        )

    def review(self) -> Review:
        review = Review({"soft_start_ms": SOFT_START_NS / MS})
        channel_ma = self._review_currents(review)
        output_v = self._review_output(review)
        spread_v = self.review_vf_spread(
            review, MIN_LED_PIN_PROTECTION_V - LED_PIN_V, "dim strings, or no-output"
        )
        self._review_window(review)
        self._review_levels(review)
        self._review_rstb(review)
        if self.given("inductor_uh") and self.value("inductor_uh") < 4.7:
            review.warnings.append(
                "A coil under 4.7 µH can oscillate, and 3.3 µH or less is forbidden: expect "
                "over-current (no-output). Raise inductor_uh."
            )
        if channel_ma and output_v and self.given("vin_v", "inductor_uh"):
            self._review_coil(review, output_v, channel_ma * self.chip.channels / 1000)
        if channel_ma and (vbat_v := self.chip.vbat_v):
            self._review_dissipation(review, vbat_v, channel_ma, spread_v)
        if (self.chip.vbat_v or 0) > MAX_VBAT_V:
            review.warnings.append(
                f"VBAT takes at most {MAX_VBAT_V} V: expect damage. Feed only the coil from "
                "vin_v, and give VBAT a supply of its own, vbat_v."
            )
        if not self.chip.monitored and not self.chip.restarts_itself:
            review.warnings.append(
                "FAILSEL is high and the board has no sense, so a latched fault leaves the panel "
                "dark unnoticed. Add pins.fault or [vout], or hold FAILSEL low."
            )
        return review

    def _review_currents(self, review: Review) -> float | None:
        if self.given("risetl_kohm"):
            review.note("starting_current_ua", 1000 * ISET_V / self.value("risetl_kohm"))
        if dac := self.chip.dac:
            if (most_ma := dac.zero_code_ma + dac.spread_ma) > MAX_CURRENT_MA:
                review.warnings.append(
                    f"A DAC at 0 V can ask for {most_ma:.1f} mA. ledbld stays within "
                    f"{MAX_CURRENT_MA} mA, but a bootloader may not. Raise analog.series_kohm."
                )
            if dac.spread_ma:
                self._review_calibration(review, dac)
        if channel_ma := self.chip.channel_ma:
            review.note("led_current_ma", channel_ma * self.chip.channels_per_string)
        return channel_ma

    def _review_calibration(self, review: Review, dac: CurrentDac) -> None:
        gain = review.note("calibration_gain", self._as_measured(dac).range / dac.range)
        floor_ma = dac.current_ma(dac.dimmest_code)
        outcome = "so that no chip is black" if floor_ma > dac.spread_ma else "and some are black"
        review.warnings.append(
            f"The 0.6 V at ISETH differs by 0.1 V from chip to chip, or {dac.spread_ma:.1f} mA. "
            f"The DAC stops at {floor_ma:.1f} mA {outcome}. Measure that voltage and set "
            f"analog.iset_v, for {gain:.1f} times the dimming range."
        )

    def _review_output(self, review: Review) -> float | None:
        if not (output_v := self.chip.max_output_v(LED_PIN_V)):
            return None
        review.note("output_voltage_v", output_v)
        review.note("overvoltage_margin_v", MIN_OVERVOLTAGE_V - output_v)
        if output_v > MAX_OUTPUT_V:
            review.warnings.append(
                f"The strings need {output_v:.1f} V and the chip gives {MAX_OUTPUT_V} V: expect "
                "over-voltage protection (no-output). Put fewer LEDs in series."
            )
        if not self.given("vin_v"):
            return output_v
        input_v = self.value("vin_v")
        if input_v >= output_v:
            review.warnings.append(
                f"A boost converter cannot give {output_v:.1f} V from {input_v:g} V: "
                "expect LED pin protection (no-output) and heat. Put more LEDs in series."
            )
            return None
        if (duty := 1 - input_v / (output_v + DIODE_V)) > MAX_DUTY:
            review.warnings.append(
                f"The boost needs a duty of {duty:.1%}, and may stop at {MAX_DUTY:.1%}: expect "
                "dim strings, or no-output. Raise vin_v, or put fewer LEDs in series."
            )
        return output_v

    def _review_window(self, review: Review) -> None:
        if not (window := self.config.vout):
            return
        most_v, string_v = self.chip.max_output_v(LED_PIN_V), self.chip.min_string_v()
        least_v = string_v + MIN_LED_PIN_V if string_v else most_v
        if least_v and most_v and not window.min_v <= least_v <= most_v <= window.max_v:
            review.warnings.append(
                f"A healthy board gives {least_v:.1f} to {most_v:.1f} V, outside the [vout] "
                "window: expect a false no-output. Widen the window."
            )
        hidden, fixes = [], []
        if self.given("vin_v") and (stopped_v := self.value("vin_v") - DIODE_V) >= window.min_v:
            hidden.append(f"a stopped boost ({stopped_v:.1f} V)")
            fixes.append("raise vout.min_v")
        # With FAILSEL high an open string stops the boost.
        if self.chip.restarts_itself and (string_v := string_v or most_v):
            open_v = min(string_v + LED_PIN_PROTECTION_V, MIN_OVERVOLTAGE_V)
            if min(string_v + MIN_LED_PIN_PROTECTION_V, open_v) <= window.max_v:
                hidden.append(f"an open string (about {open_v:.1f} V)")
                fixes.append("lower vout.max_v")
        if hidden:
            review.warnings.append(
                f"The [vout] window can take {' and '.join(hidden)} for healthy: expect a hidden "
                f"fault. To see it, {' and '.join(fixes)}."
            )

    def _review_levels(self, review: Review) -> None:
        most_v = min(self.chip.vbat_v or MAX_LOGIC_V, MAX_LOGIC_V)
        if not self.given("rstb_supply_v"):
            self.review_io_voltage(review, "RSTB", RSTB_HIGH_V, most_v)
            return
        self.review_io_voltage(review, "PWMDRV, PWMPOW and FAILSEL", LOGIC_HIGH_V, most_v)
        if self.value("rstb_supply_v") > most_v:
            review.warnings.append(
                f"RSTB gets {self.value('rstb_supply_v'):g} V, above VBAT's {most_v:g} V, and "
                "feeds the chip through its protection diode: expect damage. Lower rstb_supply_v."
            )

    def _review_rstb(self, review: Review) -> None:
        if not self.given("rstb_supply_v"):
            return
        drop_v = self.value("rstb_supply_v") - MIN_RSTB_V
        limit_kohm = drop_v / RSTB_CURRENT_MA[self.chip.channels]
        review.note("rstb_series_max_kohm", limit_kohm)
        if self.given("rstb_series_kohm") and self.value("rstb_series_kohm") >= limit_kohm:
            review.warnings.append(
                "RSTB powers part of the chip and will sag: expect a chip that stays in reset "
                f"(no-output). Keep rstb_series_kohm below {limit_kohm:.2f}."
            )

    def _review_coil(self, review: Review, output_v: float, output_a: float) -> None:
        input_w = output_v * output_a / (self.value("efficiency_percent") / 100)
        circuit = self.value("vin_v"), output_v, input_w, self.value("inductor_uh")
        review.note("typical_coil_peak_a", peak_coil_current_a(*circuit, SWITCHING_MHZ))
        peak_a = review.note(
            "peak_coil_current_a", peak_coil_current_a(*circuit, MIN_SWITCHING_MHZ)
        )
        lowest_mv, highest_mv = CURRENT_LIMIT_MV
        limit_mohm = review.note("rsense_max_mohm", lowest_mv / peak_a)
        if self.given("rsense_mohm"):
            limit_a = review.note("current_limit_a", lowest_mv / self.value("rsense_mohm"))
            review.note("current_limit_max_a", highest_mv / self.value("rsense_mohm"))
            if peak_a > limit_a:
                review.warnings.append(
                    f"At the slowest oscillator the coil peaks at {peak_a:.2f} A, and the limit "
                    f"can be {limit_a:.2f} A: expect over-current (no-output). Keep rsense_mohm "
                    f"below {floor(limit_mohm)}."
                )

    def _review_dissipation(
        self, review: Review, vbat_v: float, channel_ma: float, spread_v: float
    ) -> None:
        channels, ganged = self.chip.channels, self.chip.channels_per_string
        sinks_mw = (LED_PIN_V * channels + spread_v * (channels - ganged)) * channel_ma
        lost_mw = MAX_SUPPLY_CURRENT_MA * vbat_v + sinks_mw
        limit_mw = self.chip.dissipation_limit_mw
        review.note("dissipation_w", lost_mw / 1000)
        review.note("dissipation_limit_w", limit_mw / 1000)
        if lost_mw > limit_mw:
            review.warnings.append(
                f"The chip can dissipate {lost_mw:.0f} mW where {limit_mw:.0f} mW is allowed: "
                "expect thermal shutdown (no-output). Lower the current or the Vf spread."
            )
