"""The rules and the design formulas for a BD6581GU or BD6583MUV-A on its board."""

from collections.abc import Iterator
from math import sqrt

from ledbld.base.clock import MS
from ledbld.chips.bd658x import (
    CURRENT_LIMIT_MV,
    DIMMING_PINS,
    ISET_V,
    LED_PIN_V,
    MAX_CURRENT_MA,
    MAX_OUTPUT_V,
    MAX_SUPPLY_CURRENT_MA,
    MAX_VBAT_V,
    MIN_LED_PIN_PROTECTION_V,
    MIN_OVERVOLTAGE_V,
    MIN_RSTB_V,
    PWMPOW_LOW_LIMIT_MS,
    RSTB_CURRENT_MA,
    SOFT_START_NS,
    SWITCHING_MHZ,
    Bd658x,
)
from ledbld.review.design import Design, Problem, Review


def peak_coil_current_a(
    input_v: float, output_v: float, output_a: float, inductor_uh: float, efficiency: float
) -> float:
    slope_a_per_us = input_v / inductor_uh
    continuous_on_us = (1 - input_v / output_v) / SWITCHING_MHZ
    average_a = output_v * output_a / input_v / efficiency
    on_us = sqrt(2 * average_a * continuous_on_us / slope_a_per_us)
    if on_us > continuous_on_us:
        return average_a + slope_a_per_us * continuous_on_us / 2
    return slope_a_per_us * on_us


class Bd658xDesign(Design[Bd658x]):
    def problems(self) -> Iterator[Problem]:
        config = self.config
        if config.pwm and config.dimming not in DIMMING_PINS:
            found = f"{config.dimming!r} is not a dimming pin" if config.dimming else "missing"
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
        if not (dac := self.chip.dac):
            return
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

    def review(self) -> Review:
        review = Review({"soft_start_ms": SOFT_START_NS / MS})
        channel_ma = self._review_currents(review)
        output_v = self._review_output(review)
        spread_v = self.review_vf_spread(
            review, MIN_LED_PIN_PROTECTION_V - LED_PIN_V, "dim strings, or no-output"
        )
        self._review_rstb(review)
        if channel_ma and output_v and self.given("vin_v", "inductor_uh"):
            self._review_coil(review, output_v, channel_ma * self.value("strings") / 1000)
        if channel_ma and self.given("vin_v"):
            self._review_dissipation(review, channel_ma, spread_v)
        if self.given("vin_v") and self.value("vin_v") > MAX_VBAT_V:
            review.warnings.append(
                f"VBAT takes at most {MAX_VBAT_V} V: expect damage. Feed only the coil from "
                "vin_v, and give VBAT a supply of its own."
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
        if (dac := self.chip.dac) and dac.zero_code_ma > MAX_CURRENT_MA:
            review.warnings.append(
                f"A DAC at 0 V asks for {dac.zero_code_ma:.1f} mA. ledbld stays within "
                f"{MAX_CURRENT_MA} mA, but a bootloader may not. Raise analog.series_kohm."
            )
        channel_ma = self.chip.channel_ma
        return channel_ma and review.note("led_current_ma", channel_ma)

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
        if (vout := self.config.vout) and not vout.min_v <= output_v <= vout.max_v:
            review.warnings.append(
                f"The strings need up to {output_v:.1f} V, outside the [vout] window: expect a "
                "false no-output. Widen the window."
            )
        if self.given("vin_v") and self.value("vin_v") >= output_v:
            review.warnings.append(
                f"A boost converter cannot give {output_v:.1f} V from {self.value('vin_v'):g} V: "
                "expect LED pin protection (no-output) and heat. Put more LEDs in series."
            )
            return None
        return output_v

    def _review_rstb(self, review: Review) -> None:
        if not self.given("rstb_supply_v"):
            return
        drop_v = self.value("rstb_supply_v") - MIN_RSTB_V
        limit_kohm = drop_v / RSTB_CURRENT_MA[int(self.value("strings"))]
        review.note("rstb_series_max_kohm", limit_kohm)
        if self.given("rstb_series_kohm") and self.value("rstb_series_kohm") >= limit_kohm:
            review.warnings.append(
                "RSTB powers part of the chip and will sag: expect a chip that stays in reset "
                f"(no-output). Keep rstb_series_kohm below {limit_kohm:.2f}."
            )

    def _review_coil(self, review: Review, output_v: float, output_a: float) -> None:
        inductor_uh, efficiency = self.value("inductor_uh"), self.value("efficiency_percent") / 100
        peak_a = peak_coil_current_a(
            self.value("vin_v"), output_v, output_a, inductor_uh, efficiency
        )
        review.note("peak_coil_current_a", peak_a)
        lowest_mv, highest_mv = CURRENT_LIMIT_MV
        limit_mohm = review.note("rsense_max_mohm", lowest_mv / peak_a)
        if inductor_uh < 4.7:
            review.warnings.append(
                "A coil under 4.7 µH can oscillate: expect over-current (no-output). Raise "
                "inductor_uh."
            )
        if self.given("rsense_mohm"):
            limit_a = review.note("current_limit_a", lowest_mv / self.value("rsense_mohm"))
            review.note("current_limit_max_a", highest_mv / self.value("rsense_mohm"))
            if peak_a > limit_a:
                review.warnings.append(
                    f"The coil peaks at {peak_a:.2f} A and the limit can be {limit_a:.2f} A: "
                    f"expect over-current (no-output). Keep rsense_mohm below {limit_mohm:.0f}."
                )

    def _review_dissipation(self, review: Review, channel_ma: float, spread_v: float) -> None:
        strings = self.value("strings")
        sinks_mw = (LED_PIN_V * strings + spread_v * (strings - 1)) * channel_ma
        lost_mw = MAX_SUPPLY_CURRENT_MA * self.value("vin_v") + sinks_mw
        limit_mw = self.chip.dissipation_limit_mw
        review.note("dissipation_w", lost_mw / 1000)
        review.note("dissipation_limit_w", limit_mw / 1000)
        if lost_mw > limit_mw:
            review.warnings.append(
                f"The chip can dissipate {lost_mw:.0f} mW where {limit_mw:.0f} mW is allowed: "
                "expect thermal shutdown (no-output). Lower the current or the Vf spread."
            )
