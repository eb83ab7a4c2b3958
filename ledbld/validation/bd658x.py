"""Validation rules and design formulas for a BD6581GU or BD6583MUV-A on its board."""

from collections.abc import Iterator
from dataclasses import replace
from math import floor, sqrt

from ledbld.base.clock import MS
from ledbld.chips.bd658x import (
    COUT_BY_INDUCTANCE,
    CURRENT_LIMIT_MV,
    DIMMING_PINS,
    ISET_V,
    LED_PIN_PROTECTION_V,
    LED_PIN_V,
    LOGIC_HIGH_V,
    MAX_CURRENT_FACTOR,
    MAX_CURRENT_MA,
    MAX_DUTY,
    MAX_LED_PIN_V,
    MAX_LOGIC_V,
    MAX_OUTPUT_V,
    MAX_OVERVOLTAGE_V,
    MAX_SUPPLY_CURRENT_MA,
    MAX_VBAT_V,
    MIN_LED_PIN_PROTECTION_V,
    MIN_LED_PIN_V,
    MIN_OVERVOLTAGE_V,
    MIN_RSTB_V,
    MIN_SWITCHING_MHZ,
    MIN_VBAT_V,
    PWMPOW_LOW_LIMIT_MS,
    RSTB_CURRENT_MA,
    RSTB_HIGH_V,
    SOFT_START_NS,
    SWITCHING_MHZ,
    Bd658x,
)
from ledbld.config.constants import Role
from ledbld.policy.curve import interpolate
from ledbld.policy.dimmer import CurrentDac
from ledbld.validation.design import DIODE_V, Design, PinRules, Problem, Review, led_pins_v

# The datasheets forbid a PWM signal on RSTB but specify no minimum low time, so the soft start
# time is used as the minimum.
_MIN_RESET_NS = SOFT_START_NS


def peak_coil_current_a(
    input_v: float, output_v: float, input_w: float, inductor_uh: float, switching_mhz: float
) -> float:
    """Returns a boost converter's peak inductor current, in continuous or discontinuous mode."""
    slope_a_per_us = input_v / inductor_uh
    continuous_on_us = (1 - input_v / output_v) / switching_mhz
    average_a = input_w / input_v
    on_us = sqrt(2 * average_a * continuous_on_us / slope_a_per_us)
    if on_us > continuous_on_us:
        return average_a + slope_a_per_us * continuous_on_us / 2
    return slope_a_per_us * on_us


class Bd658xDesign(Design[Bd658x]):
    """The design review of a BD6581GU or BD6583MUV-A board."""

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
                yield Problem(
                    f"pins.{role}", 'keeps the LEDs off when low; use "tied-high" or a line'
                )
        if self.chip.channels > 6:
            yield Problem("board.strings", f"needs {self.chip.channels} channels; the chip has 6")
        yield from self.supply_problems()
        yield from self._failsel_problems()
        yield from self._analog_problems()

    def _failsel_problems(self) -> Iterator[Problem]:
        config = self.config
        failsel = config.pins.get(Role.FAILSEL)
        if config.latch_faults is not None and (not failsel or failsel.tied is not None):
            yield Problem("latch_faults", "applies only when pins.failsel is a line; remove it")
        elif self.chip.restarts_itself:
            return
        elif config.dimming == Role.PWMDRV:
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
        """Returns the DAC with the configured currents and no margin for chip-to-chip tolerance."""
        analog = self.config.analog
        assert analog
        max_ma = analog.max_current_ma or MAX_CURRENT_MA
        return replace(dac, max_ma=max_ma, min_ma=analog.min_current_ma, spread_ma=0)

    def pin_rules(self) -> PinRules:
        dimming, low_ns = self.config.dimming, PWMPOW_LOW_LIMIT_MS * MS
        return PinRules(
            min_reset_ns={"pwm-on-rstb": _MIN_RESET_NS},
            max_low_ns={"pwmpow-low": self.chip.latches_after_low_ns},
            max_pause_ns={"no-soft-start": low_ns},
            high_before_pwm=(Role.RSTB, *(pin for pin in DIMMING_PINS if pin != dimming)),
            need_supply=tuple(
                role
                for role in (Role.RSTB, *Bd658x.STRAP_PINS)
                if role == dimming or ((pin := self.config.pins.get(role)) and pin.tied is None)
            ),
            low_during_pwm={"failsel-with-pwmdrv": Role.FAILSEL} if dimming == Role.PWMDRV else {},
        )

    def review(self) -> Review:
        review = Review({"soft_start_ms": SOFT_START_NS / MS})
        self._review_currents(review)
        self._review_output(review)
        boosts = self._review_boost(review)
        spread_v = self.review_vf_spread(
            review, MIN_LED_PIN_PROTECTION_V - LED_PIN_V, "dim strings, or no-output"
        )
        self._review_window(review)
        self._review_vbat(review)
        self._review_logic_levels(review)
        self._review_rstb(review)
        self._review_coil_size(review)
        self._review_current_limit(review, boosts)
        self._estimate_ripple(review, boosts)
        self._review_dissipation(review, spread_v)
        if not self.chip.monitored and not self.chip.restarts_itself:
            review.warnings.append(
                "FAILSEL is high and the board has no sense, so a latched fault leaves the panel "
                "dark unnoticed. Add pins.fault or [vout], or hold FAILSEL low."
            )
        return review

    @property
    def _current_keys(self) -> tuple[str, ...]:
        """The board keys from which the output current is calculated."""
        return ("strings",) if self.chip.dac else ("riseth_kohm", "strings")

    @property
    def _vbat_key(self) -> str:
        return "vbat_v" if self.given("vbat_v") else "vin_v"

    @property
    def _output_a(self) -> float:
        return (self.chip.channel_ma or 0) * self.chip.channels / 1000

    def _review_currents(self, review: Review) -> None:
        if self.given("risetl_kohm"):
            review.record("starting_current_ua", 1000 * ISET_V / self.value("risetl_kohm"))
        if dac := self.chip.dac:
            if (max_ma := dac.zero_code_ma + dac.spread_ma) > MAX_CURRENT_MA:
                review.warnings.append(
                    f"A DAC at 0 V can ask for {max_ma:.1f} mA. ledbld stays within "
                    f"{MAX_CURRENT_MA} mA, but a bootloader may not. Raise analog.series_kohm."
                )
            if dac.spread_ma:
                self._review_calibration(review, dac)
        if channel_ma := self.chip.channel_ma:
            review.record("led_current_ma", channel_ma * self.chip.channels_per_string)

    def _review_calibration(self, review: Review, dac: CurrentDac) -> None:
        """Reports how much dimming range a measured analog.iset_v would add."""
        gain = review.record("calibration_gain", self._as_measured(dac).range / dac.range)
        floor_ma = dac.current_ma(dac.dimmest_code)
        outcome = "so that no chip is black" if floor_ma > dac.spread_ma else "and some are black"
        review.warnings.append(
            f"The 0.6 V at ISETH differs by 0.1 V from chip to chip, or {dac.spread_ma:.1f} mA. "
            f"The DAC stops at {floor_ma:.1f} mA {outcome}. Measure that voltage and set "
            f"analog.iset_v, for {gain:.1f} times the dimming range."
        )

    def _review_output(self, review: Review) -> None:
        review.record("output_parts_rating_v", MAX_OVERVOLTAGE_V)
        if not self.can_check(review, "output-voltage", *self.output_keys):
            return
        # The datasheets' limit of 42.5 V is for a typical LED pin.
        _, output_v = self.chip.output_range_v(MIN_LED_PIN_V, LED_PIN_V)
        review.record("output_voltage_v", output_v)
        review.record("overvoltage_margin_v", MIN_OVERVOLTAGE_V - output_v)
        if output_v > MAX_OUTPUT_V:
            review.warnings.append(
                f"The strings need {output_v:.1f} V and the chip gives {MAX_OUTPUT_V} V: expect "
                "over-voltage protection (no-output). Put fewer LEDs in series."
            )

    def _review_boost(self, review: Review) -> bool:
        """Checks the conversion ratio. Returns whether the output is known to exceed the supply."""
        if not self.can_check(review, "converter-ratio", *self.output_keys, "vin_v"):
            return False
        min_v, max_v = self.chip.output_range_v(MIN_LED_PIN_V, LED_PIN_V)
        min_vin_v, max_vin_v = self.supplies_v
        if max_vin_v >= min_v:
            review.warnings.append(
                f"A boost converter cannot give {min_v:.1f} V from {max_vin_v:g} V: "
                "expect LED pin protection (no-output) and heat. Put more LEDs in series."
            )
        if (duty := 1 - min_vin_v / (max_v + DIODE_V)) > MAX_DUTY:
            review.warnings.append(
                f"From {min_vin_v:g} V the boost needs a duty of {duty:.1%}, and may stop at "
                f"{MAX_DUTY:.1%}: expect dim strings, or no-output. Raise the supply, or put fewer "
                "LEDs in series."
            )
        return min_vin_v < max_v

    def _review_window(self, review: Review) -> None:
        if not (window := self.config.vout):
            return
        missed = self.stopped_boost_in_window(review)
        string_v = self.chip.min_string_v() or self.chip.max_output_v(LED_PIN_V)
        # With FAILSEL high an open string stops the boost.
        if self.chip.restarts_itself and string_v:
            open_v = min(string_v + LED_PIN_PROTECTION_V, MIN_OVERVOLTAGE_V)
            if min(string_v + MIN_LED_PIN_PROTECTION_V, open_v) <= window.max_v:
                missed[f"an open string (about {open_v:.1f} V)"] = "lower vout.max_v"
        self.review_vout_window(review, (MIN_LED_PIN_V, MAX_LED_PIN_V), missed)

    @property
    def _min_vbat_v(self) -> float | None:
        return (
            self.supplies_v[0]
            if self._vbat_key == "vin_v" and self.given("vin_v")
            else self.chip.vbat_v
        )

    def _review_vbat(self, review: Review) -> None:
        if not self.can_check(review, "supply-range", self._vbat_key):
            return
        if self.value(self._vbat_key) > MAX_VBAT_V:
            review.warnings.append(
                f"VBAT takes at most {MAX_VBAT_V} V: expect damage. Feed only the coil from "
                "vin_v, and give VBAT a supply of its own, vbat_v."
            )
        if (self._min_vbat_v or MIN_VBAT_V) < MIN_VBAT_V:
            review.warnings.append(
                f"VBAT needs {MIN_VBAT_V} V: expect a dark panel at vin_min_v. Give VBAT a supply "
                "of its own, vbat_v."
            )

    def _review_logic_levels(self, review: Review) -> None:
        max_v = min(self._min_vbat_v or MAX_LOGIC_V, MAX_LOGIC_V)
        if not self.given("rstb_supply_v"):
            self.review_io_voltage(review, "RSTB", RSTB_HIGH_V, max_v)
            return
        self.review_io_voltage(review, "PWMDRV, PWMPOW and FAILSEL", LOGIC_HIGH_V, max_v)
        if self.value("rstb_supply_v") > max_v:
            review.warnings.append(
                f"RSTB gets {self.value('rstb_supply_v'):g} V, above VBAT's {max_v:g} V, and "
                "feeds the chip through its protection diode: expect damage. Lower rstb_supply_v."
            )

    def _review_rstb(self, review: Review) -> None:
        # If RSTB has no supply of its own, a GPIO line of the host drives it.
        supply_key = "rstb_supply_v" if self.given("rstb_supply_v") else "io_v"
        can_check = self.can_check(
            review, "rstb-resistor", supply_key, "rstb_series_kohm", "strings"
        )
        if not self.given(supply_key) or (drop_v := self.value(supply_key) - MIN_RSTB_V) <= 0:
            return
        limit_kohm = drop_v / RSTB_CURRENT_MA[self.chip.channels]
        review.record("rstb_series_max_kohm", limit_kohm)
        if can_check and self.value("rstb_series_kohm") >= limit_kohm:
            review.warnings.append(
                "RSTB powers part of the chip and will sag: expect a chip that stays in reset "
                f"(no-output). Keep rstb_series_kohm below {limit_kohm:.2f}."
            )

    def _review_coil_size(self, review: Review) -> None:
        has_capacitor = self.can_check(review, "output-capacitor", "inductor_uh", "cout_uf")
        if not self.can_check(review, "loop-stability", "inductor_uh"):
            return
        coil_uh = self.value("inductor_uh")
        (min_uh, _), *_, (max_uh, _) = COUT_BY_INDUCTANCE
        if coil_uh < min_uh:
            review.warnings.append(
                f"A coil under {min_uh} µH can oscillate, and 3.3 µH or less is forbidden: "
                "expect over-current (no-output). Raise inductor_uh."
            )
        elif coil_uh > max_uh:
            review.warnings.append(
                f"A larger coil takes away the converter's phase margin, and the datasheet covers "
                f"none above {max_uh} µH: expect an output that oscillates. Lower inductor_uh."
            )
        else:
            min_uf = review.record("cout_min_uf", interpolate(COUT_BY_INDUCTANCE, coil_uh))
            if has_capacitor and self.value("cout_uf") < round(min_uf, 6):
                review.warnings.append(
                    f"A coil of {coil_uh:g} µH needs an output capacitor of {min_uf:.1f} µF: "
                    "expect an output that oscillates. Raise cout_uf."
                )

    def _review_current_limit(self, review: Review, boosts: bool) -> None:
        min_mv, max_mv = CURRENT_LIMIT_MV
        keys = *self.output_keys, *self._current_keys, "vin_v", "inductor_uh", "efficiency_percent"
        can_check = self.can_check(review, "current-limit", *keys, "rsense_mohm")
        if self.given("rsense_mohm"):
            review.record("current_limit_a", min_mv / self.value("rsense_mohm"))
            max_a = review.record("current_limit_max_a", max_mv / self.value("rsense_mohm"))
            review.record("switch_rating_a", max_a)
            review.record("sense_resistor_rating_w", max_a * max_mv / 1000)
        if not (boosts and self._output_a and self.given("inductor_uh")):
            return
        _, output_v = self.chip.output_range_v(MIN_LED_PIN_V, LED_PIN_V)
        input_w = output_v * self._output_a / (self.value("efficiency_percent") / 100)
        # The peak current falls as the supply rises, so the minimum supply is the worst case.
        circuit = self.supplies_v[0], output_v, input_w, self.value("inductor_uh")
        review.record("typical_coil_peak_a", peak_coil_current_a(*circuit, SWITCHING_MHZ))
        peak_a = peak_coil_current_a(*circuit, MIN_SWITCHING_MHZ)
        review.record("peak_coil_current_a", peak_a)
        limit_mohm = review.record("rsense_max_mohm", min_mv / peak_a)
        if can_check and peak_a > (limit_a := review.figures["current_limit_a"]):
            review.warnings.append(
                f"At {circuit[0]:g} V and the slowest oscillator the coil peaks at {peak_a:.2f} A, "
                f"and the limit can be {limit_a:.2f} A: expect over-current (no-output). Keep "
                f"rsense_mohm below {floor(limit_mohm)}."
            )

    def _estimate_ripple(self, review: Review, boosts: bool) -> None:
        """Estimates the ripple from the charge drawn per cycle. The datasheets have no formula."""
        if boosts and self._output_a and self.given("cout_uf"):
            review.record(
                "output_ripple_v", self._output_a / MIN_SWITCHING_MHZ / self.value("cout_uf")
            )

    def _review_dissipation(self, review: Review, spread_v: float) -> None:
        keys = *self._current_keys, self._vbat_key, "vf_tolerance_v", "ambient_c", "layers"
        if not self.can_check(review, "heat", *keys):
            return
        channels, ganged = self.chip.channels, self.chip.channels_per_string

        def loss_mw(led_pin_v: float, channel_ma: float) -> float:
            sinks_mw = led_pins_v(led_pin_v, spread_v, channels, ganged) * channel_ma
            return MAX_SUPPLY_CURRENT_MA * self.value(self._vbat_key) + sinks_mw

        channel_ma, limit_mw = self.chip.channel_ma or 0, self.chip.dissipation_limit_mw
        worst_mw = loss_mw(MAX_LED_PIN_V, channel_ma * MAX_CURRENT_FACTOR[self.config.chip])
        review.record("dissipation_w", loss_mw(LED_PIN_V, channel_ma) / 1000)
        review.record("worst_dissipation_w", worst_mw / 1000)
        review.record("dissipation_limit_w", limit_mw / 1000)
        if worst_mw > limit_mw:
            review.warnings.append(
                f"The chip can dissipate {worst_mw:.0f} mW where {limit_mw:.0f} mW is allowed: "
                "expect thermal shutdown (no-output). Lower the current or the Vf spread."
            )
